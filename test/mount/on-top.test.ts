// What is built on a mount: file handles as nfsd uses them, bind mounts, working directories and hard links.
import fs from 'node:fs/promises';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { FRONT_ENDS } from '../fuse/front-ends.js';
import { available, createBucket } from '../support/buckets.js';
import { cli, runOrThrow } from '../support/cli.js';
import { mount, mountsUnder, scratchDirectory } from '../support/mount.js';
import { modelBucket } from './model-mounts.js';
import { python } from './python.js';

const IS_ROOT = process.getuid() === 0;
const PATIENCE = { timeout: 30_000 };

const HANDLES = `
import ctypes
libc = ctypes.CDLL(None, use_errno=True)
def handle_of(path):
    handle = ctypes.create_string_buffer((128).to_bytes(4, 'little'), 136)
    assert libc.name_to_handle_at(-100, path.encode(), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    return handle
def by_handle(top, handle, use):
    root = os.open(top, os.O_RDONLY)
    fd = libc.open_by_handle_at(root, handle, 0)
    os.close(root)
    if fd < 0: raise OSError(ctypes.get_errno(), '')
    try: return use(fd)
    finally: os.close(fd)
`;

async function bindOver(path) {
  const source = `${scratchDirectory()}/source`;
  await fs.writeFile(source, 'bound');
  await runOrThrow('mount', ['--bind', source, path]);
  onTestFinished(() => runOrThrow('umount', ['--lazy', path]).catch(() => {}));
}

test.runIf(IS_ROOT)('a file handle outlives the mount, and is stale for another file or another cache', async () => {
  const bucket = await modelBucket({ 'a/b/f': 'data', 'a/b/gone': 'x' });
  const mounted = await mount(bucket);
  const nfsd = python();
  await nfsd(`${HANDLES}\ntop = '${mounted.directory}'`);
  await nfsd("f, b, gone = (handle_of(top + '/a/b' + name) for name in ['/f', '', '/gone'])");
  await mounted.sh('mv a/b/f a/moved; rm a/b/gone; echo other > a/b/gone');
  await mounted.remount();
  const read = (handle) => nfsd(`result = by_handle(top, ${handle}, lambda fd: os.read(fd, 9))`);
  // The kernel must find a directory's parents too.
  expect(await nfsd('result = by_handle(top, b, lambda fd: os.readlink(f"/proc/self/fd/{fd}"))')).toBe(
    mounted.path('a/b'),
  );
  expect([await read('f'), await read('gone')]).toEqual(['data', 'ESTALE']);

  await mounted.unmount();
  await mount(bucket, { directory: mounted.directory }).then((fresh) => fresh.sh('ls -lR'));
  expect(await read('f')).toBe('ESTALE');
});

test.runIf(IS_ROOT)('a bind mount on a file survives refresh', async () => {
  const mounted = await mount(await modelBucket({ 'd/f': 'data' }));
  await bindOver(mounted.path('d/f'));
  expect((await cli(['refresh', mounted.directory])).code).toBe(0);
  expect(await mounted.sh('cat d/f')).toBe('bound');
});

test('an outage leaves no mark on working directories, open files and bind mounts', async () => {
  const bucket = await modelBucket({ 'd/e/f': 'data', 'd/g': 'x'.repeat(1 << 20), 'd/point': '' });
  const mounted = await mount(bucket, { args: ['--metadata-ttl', '0', '--timeout', '3s'] });
  const worker = python();
  await worker(`os.chdir('${mounted.path('d/e')}'); fd = os.open('../g', os.O_RDONLY); d = os.open('.', os.O_RDONLY)`);
  if (IS_ROOT) await bindOver(mounted.path('d/point'));
  // The root's own attributes stay available, so that the lookup below it is what fails.
  bucket.s3.inject('error', { when: ({ key, query }) => key || query.get('prefix') });
  const failing = [fs.stat(mounted.path('d/e/f')).catch(({ code }) => code), worker('os.pread(fd, 1, 900000)')];
  expect([...(await Promise.all(failing)), await worker('os.listdir(d)')]).toEqual(['EIO', 'EIO', 'EIO']);
  bucket.s3.heal();
  expect(await worker('result = [os.getcwd(), os.pread(fd, 1, 900000), os.listdir(d)]')).toEqual([
    mounted.path('d/e'),
    'x',
    ['f'],
  ]);
  expect(mountsUnder(mounted.directory)).toHaveLength(IS_ROOT ? 2 : 1);
});

test('a handled signal ends a buffered read, and does not kill a process that waits for a mapped page', async () => {
  const bucket = await modelBucket({ f: 'x'.repeat(4 << 20), g: 'y'.repeat(4 << 20) });
  const mounted = await mount(bucket);
  const [reader, mapper] = [python(), python()];
  const pids = [
    await reader(`fd = os.open('${mounted.path('f')}', os.O_RDONLY); result = os.getpid()`),
    await mapper(`import mmap; m = mmap.mmap(os.open('${mounted.path('g')}', 0), 0, prot=1); result = os.getpid()`),
  ];
  await mapper('signal.signal(signal.SIGINT, lambda *_: None)');
  let resume;
  const until = new Promise((resolve) => (resume = resolve));
  const holds = ['f', 'g'].map((key) => bucket.s3.inject('hold', { method: 'GET', key, until }));
  const [read, fault] = [reader('os.pread(fd, 1, 3 << 20)'), mapper('result = chr(m[3 << 20])')];
  await expect.poll(() => holds.every(({ hits }) => hits > 0), PATIENCE).toBe(true);
  for (const pid of pids.toReversed()) process.kill(pid, 'SIGINT');
  expect(await read).toBe('interrupted');
  resume();
  expect([await fault, await reader('result = os.pread(fd, 1, 3 << 20)')]).toEqual(['y', 'x']);
});

test('with --metadata-ttl 0, a read asks once for each name in its path, and still sees each change', async () => {
  const bucket = await modelBucket({ 'a/b/c/f': 'x' });
  const mounted = await mount(bucket, { args: ['--metadata-ttl', '0'] });
  const cat = () => runOrThrow('cat', [mounted.path('a/b/c/f')]);
  bucket.s3.takeRequests();
  expect(await cat()).toBe('x');
  const requests = bucket.s3.takeRequests().map(({ method, key, query }) => `${method} ${key || query.get('prefix')}`);
  const untilOpen = requests.slice(0, requests.indexOf('GET a/b/c/f'));
  const names = ['a', 'a/b', 'a/b/c', 'a/b/c/f'];
  expect(untilOpen.sort()).toEqual(names.flatMap((name) => [`HEAD ${name}`, `GET ${name}/`]).sort());
  expect(requests.length).toBeLessThanOrEqual(13);
  bucket.s3.bucket('files').delete('a/b/c/f');
  await expect(cat()).rejects.toThrow('No such file');
});

const servers = await Promise.all(['minio', 'azurite'].map(async (name) => [name, await available(name)]));

test.each(servers.filter(([, is]) => is))(
  'on %s, a name that the store could never hold is not found',
  async (server) => {
    const bucket = await createBucket(server);
    const deep = `${'d'.repeat(200)}/`.repeat(4);
    await bucket.client.put(`${deep}f`, 'x');
    const mounted = await mount(bucket, { args: ['--metadata-ttl', '0'] });
    const names = [
      deep + 'n'.repeat(255),
      'line\nbreak',
      'back\\slash',
      'dot.',
      '\u0001',
      '.bucketmount.d',
      '.bucketmount',
    ];
    const paths = [...names.map((name) => mounted.path(name)), Buffer.from([...Buffer.from(mounted.path('n')), 0xff])];
    const codeOf = (call) => call.then(String, ({ code }) => code);
    expect(await Promise.all(paths.map((path) => codeOf(fs.stat(path))))).toEqual(paths.map(() => 'ENOENT'));
    expect(await codeOf(fs.writeFile(paths.at(-1), ''))).toBe('EILSEQ');
    expect(await codeOf(fs.writeFile(paths[0], ''))).toBe('ENAMETOOLONG');
  },
);

describe.runIf(await available('minio')).each(FRONT_ENDS.slice(0, 2))('--hard-links copy on $name', ({ fuse, env }) => {
  let bucket, mounted;
  beforeAll(async () => {
    bucket = await createBucket('minio');
    mounted = await mount(bucket, { fuse, env, args: ['--hard-links', 'copy', '--write-back'] });
  });

  test('a link is in the bucket when it returns, with the bytes and attributes of its source', async () => {
    await mounted.sh('mkdir d; echo small > d/a; head -c 3M /dev/urandom > d/b; chmod 640 d/?; touch -d @1000 d/?');
    await mounted.sh('ln d/a d/a2; ln d/b d/b2');
    for (const name of ['d/a', 'd/b']) {
      expect((await bucket.client.get(`${name}2`)).equals(await fs.readFile(mounted.path(name)))).toBe(true);
      // fuse-native sets no times.
      const mtime = fuse === 'kernel' ? '1000' : expect.any(String);
      expect((await bucket.client.head(`${name}2`)).metadata).toMatchObject({ mtime, mode: String(0o100640) });
    }
    expect(await mounted.sh('echo more >> d/a2; cat d/a')).toBe('small\n');
  });

  test.each([1, 3 << 20])('a link of %i bytes fails if another host has the name', async (size) => {
    await mounted.sh(`mkdir e${size}; head -c ${size} /dev/zero > e${size}/ours`);
    await bucket.client.put(`e${size}/lock`, '');
    await expect(mounted.sh(`ln e${size}/ours e${size}/lock`)).rejects.toThrow('File exists');
    await mounted.sync();
    expect(await bucket.client.keys(`e${size}/lock`)).toEqual([`e${size}/lock`]);
    expect(await bucket.client.get(`e${size}/lock`)).toHaveLength(0);
  });

  test.runIf(fuse === 'kernel')('a lock file passes the checks of its maker, until one name changes', async () => {
    expect(await mounted.sh("echo 1 > mine; ln mine lock; stat -c '%i %h' mine lock")).toMatch(/^(\d+) 2\n\1 2\n$/);
    expect(await mounted.sh("echo 2 > mine; stat -c '%i %h' mine lock")).toMatch(/^(\d+) 1\n(?!\1 )\d+ 1\n$/);
  });

  test.runIf(fuse === 'kernel')('git clone --local works', async () => {
    const git = 'git -c user.name=a -c user.email=a@example.com -c init.templateDir= -c init.defaultBranch=main';
    const script = `${git} init -q r; echo text > r/f; ${git} -C r add f; ${git} -C r commit -qm one`;
    expect(await mounted.sh(`${script}; ${git} clone -q --local r c; git -C c fsck; cat c/f`)).toBe('text\n');
  });
});
