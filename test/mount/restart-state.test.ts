// What programs have on a mount carries on when its server is killed.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { cli, mount, scratchDirectory } from '../support/mount.js';
import { canUnshare, createNamespace } from '../support/namespaces.js';
import { modelBucket, ownFiles, WRITES } from './model-mounts.js';
import { objectsIn, putAll, rescuedBy } from './outside.js';
import { python } from './python.js';
import { crash, killServer, statusOf } from './restarts/servers.js';

const PATIENCE = { timeout: 30_000 };

async function pythonIn({ directory }) {
  const run = python();
  await run(`import mmap; os.chdir(${JSON.stringify(directory)})`);
  return run;
}

describe.skipIf(!(await available('minio')))('after kill -9 of the server', () => {
  test('handles, unflushed writes, mappings, locks and numbers are as they were', async () => {
    const bucket = await createBucket('minio');
    await putAll(bucket, { 'd/gone': 'unlinked bytes', 'd/patched': '0123456789', 'd/mapped': 'abcd', 'd/locked': '' });
    await putAll(bucket, { 'd/pinned': 'old version', 'd/source': '' });
    const mounted = await mount(bucket, { args: ['--hard-links=copy', '--metadata-ttl=0'] });
    const [program, rival] = [await pythonIn(mounted), await pythonIn(mounted)];
    const facts = `result = [[s.st_ino, s.st_size, s.st_mode, s.st_nlink, str(s.st_mtime_ns)]
      for s in map(os.stat, ['/proc/self/cwd/..', 'new', 'empty', 'patched', 'link', gone, temporary])]`.replace(
      '\n',
      '',
    );
    const before = await program(`
os.chmod('.', 0o711); os.chdir('d')
new = os.open('new', os.O_RDWR | os.O_CREAT, 0o600); os.write(new, b'never flushed'); os.utime(new, (5, 5))
empty = os.open('empty', os.O_WRONLY | os.O_CREAT)
patched = os.open('patched', os.O_RDWR); os.pwrite(patched, b'x', 3); os.ftruncate(patched, 8); os.pwrite(patched, b'y', 5)
gone = os.open('gone', os.O_RDONLY); os.unlink('gone')
temporary = os.open('temporary', os.O_RDWR | os.O_CREAT); os.unlink('temporary'); os.write(temporary, b'nameless')
mapping = mmap.mmap(os.open('mapped', os.O_RDWR), 0); mapping[0:1] = b'A'
pinned = os.open('pinned', os.O_RDONLY)
locked = os.open('locked', os.O_RDWR); flock(locked, LOCK_EX); lockf(locked, LOCK_EX, 5, 10)
os.link('source', 'link'); os.rename('../d', '../e')
${facts}`);
    await bucket.client.put('e/pinned', 'NEW VERSION');
    await rival(`fd = os.open('e/locked', os.O_RDWR)`);

    await crash(mounted);
    await crash(mounted);

    expect(await program(facts)).toEqual(before);
    expect(await program('result = os.getcwd()')).toBe(mounted.path('e'));
    const uncached = (fd) =>
      program(`os.posix_fadvise(${fd}, 0, 0, os.POSIX_FADV_DONTNEED); result = os.pread(${fd}, 99, 0)`);
    expect([
      await uncached('new'),
      await uncached('patched'),
      await uncached('gone'),
      await uncached('temporary'),
    ]).toEqual(['never flushed', '012x4y67', 'unlinked bytes', 'nameless']);
    expect(await uncached('pinned'), 'never the other version').toBe('ESTALE');
    expect(await rival('flock(fd, LOCK_EX | LOCK_NB)')).toBe('EAGAIN');
    expect(await rival('result = probe(fd, F_WRLCK)')).toEqual([1, 10, 5, program.child.pid]);

    const waiting = rival('flock(fd, LOCK_EX); result = "granted"');
    await expect
      .poll(() => fs.readFile(`/proc/${rival.child.pid}/wchan`, 'utf8'), PATIENCE)
      .toBe('request_wait_answer');
    await crash(mounted);
    expect(await program(`mapping[3:4] = b'D'; mapping.flush(); mapping.close(); os.write(new, b'!')`)).toBe(null);
    expect(await program('for fd in new, empty, patched, gone, temporary, pinned, locked: os.close(fd)')).toBe(null);
    expect(await waiting).toBe('granted');
    for (const { child, finished } of [program, rival]) await (child.stdin.end(), finished);

    await mounted.unmount();
    expect(await objectsIn(bucket, 'e/')).toEqual({
      ...{ new: 'never flushed!', empty: '', patched: '012x4y67', mapped: 'AbcD' },
      ...{ locked: '', source: '', link: '', pinned: 'NEW VERSION' },
    });
    expect([await rescuedBy(mounted), await ownFiles(mounted, /staging\/./)]).toEqual([[], []]);
  });

  test('a lock across hosts is still held, and its release still stores what was written', async () => {
    const bucket = await createBucket('minio');
    await bucket.client.put('counter', '1');
    const hosts = await Promise.all([0, 1].map(() => mount(bucket, { args: ['--locks=bucket'] })));
    const [holder, other] = [await pythonIn(hosts[0]), await pythonIn(hosts[1])];
    for (const run of [holder, other]) await run(`fd = os.open('counter', os.O_RDWR)`);
    await holder(`flock(fd, LOCK_EX); os.pwrite(fd, b'2', 0)`);
    await crash(hosts[0]);
    expect(await other('flock(fd, LOCK_EX | LOCK_NB)')).toBe('EAGAIN');
    expect(await holder('flock(fd, LOCK_UN)')).toBe(null);
    expect(await other('flock(fd, LOCK_EX | LOCK_NB); result = os.pread(fd, 9, 0); flock(fd, LOCK_UN)')).toBe('2');
    expect(await bucket.client.keys()).toEqual(['counter']);
  });
});

test('a listing goes on where it was, while its entries are being removed', async () => {
  const names = Array.from({ length: 2500 }, (_, n) => `f${n}`);
  const mounted = await mount(await modelBucket(Object.fromEntries(names.map((name) => [name, '']))), {
    args: ['--write-back'],
  });
  const program = await pythonIn(mounted);
  await program(`listing = os.scandir(); seen = [next(listing).name for _ in range(1100)]`);
  await program('for name in seen[::50]: os.unlink(name)');
  await crash(mounted);
  await program('seen += [next(listing).name for _ in range(1000)]');
  await crash(mounted);
  expect(await program('result = sorted(seen + [entry.name for entry in listing])')).toEqual(names.toSorted());
});

test('an open file that is being removed keeps its bytes, though its download was cut short', async () => {
  const text = 'x'.repeat(2 ** 21);
  const bucket = await modelBucket({ large: text });
  const mounted = await mount(bucket);
  const program = await pythonIn(mounted);
  await program(`fd = os.open('large', os.O_RDONLY)`);
  bucket.s3.inject('hang', { method: 'GET', key: 'large' });
  expect(await program(`os.unlink('large')`)).toBe(null);
  await killServer(mounted);
  bucket.s3.heal();
  await mounted.sync();
  expect(bucket.texts()).toEqual({});
  expect(await program(`result = os.pread(fd, 3, ${text.length - 2})`)).toBe('xx');
});

test('a handle whose staged bytes are lost gets an error, and no other does', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket);
  const program = await pythonIn(mounted);
  await program(`lost = os.open('lost', os.O_RDWR | os.O_CREAT); os.write(lost, b'half and half')`);
  const [staged] = await ownFiles(mounted, /staging\/./);
  await program(`kept = os.open('kept', os.O_RDWR | os.O_CREAT); os.write(kept, b'whole')`);
  await fs.truncate(staged, 4);
  await crash(mounted);
  expect([await program(`os.write(lost, b'!')`), await program('os.close(lost)')]).toEqual(['EIO', 'EIO']);
  expect(await program('os.close(kept)')).toBe(null);
  expect(bucket.texts()).toEqual({ kept: 'whole' });
  expect((await rescuedBy(mounted)).map(({ path, bytes }) => [path, String(bytes)])).toEqual([['lost', 'half']]);
  expect(await cli(['sync', mounted.directory])).toMatchObject({ code: 1, stderr: expect.stringContaining('lost') });
});

test.skipIf(!canUnshare())('a bind mount in another mount namespace works after a kill', async () => {
  const mounted = await mount(await modelBucket({ 'd/a': 'one' }));
  const place = scratchDirectory();
  // A namespace drops its copies of our mounts, but not one that is bound in later.
  const namespace = await createNamespace(':');
  onTestFinished(() => namespace.close());
  const bind = `
import ctypes, os, sys
libc = ctypes.CDLL(None, use_errno=True)
tree = libc.syscall(428, -100, sys.argv[1].encode(), 1)
assert tree >= 0 and libc.setns(os.open(sys.argv[3], os.O_RDONLY), 0) == 0
assert libc.syscall(429, tree, b'', -100, sys.argv[2].encode(), 4) == 0`;
  await mounted.sh(`python3 -Ic "$BIND" "$PWD/d" ${place} /proc/${namespace.pid}/ns/mnt`, { env: { BIND: bind } });
  await killServer(mounted);
  const { stdout } = await namespace.start(['sh', '-ec', `cd ${place}; echo ' two' >> a; cat a`]).finished;
  expect([stdout, await fs.readdir(place)]).toEqual(['one two\n', []]);
});

describe('a call that has taken effect when the server dies', () => {
  async function trapped(bucket, moment, args) {
    const TRAP = join(scratchDirectory(), 'trap');
    await fs.writeFile(`${TRAP}.log`, '');
    const plugin = join(import.meta.dirname, 'restarts/die-at-reply.js');
    const mounted = await mount(bucket, { env: { TRAP }, args: ['--plugin', plugin, '--hard-links=copy', ...args] });
    await fs.writeFile(TRAP, moment);
    const calls = async () => (await fs.readFile(`${TRAP}.log`, 'utf8')).match(/[a-z]+/g);
    return { mounted, program: await pythonIn(mounted), calls };
  }

  test('is neither repeated nor reported as failed', { timeout: 180_000 }, async () => {
    const bucket = await modelBucket({ old: 'replaced', doomed: '', log: 'one,', 'empty/': '' });
    const { mounted, program, calls } = await trapped(bucket, 'before', ['--write-back']);
    const result = await program(`
os.link('log', 'copy'); os.mkdir('d'); os.symlink('target', 'd/link'); os.mkfifo('d/pipe')
new = os.open('d/new', os.O_WRONLY | os.O_CREAT | os.O_EXCL); os.close(new)
log = os.open('log', os.O_WRONLY | os.O_APPEND); os.write(log, b'two'); os.close(log)
os.setxattr('d/new', 'user.a', b'1', os.XATTR_CREATE); os.removexattr('d/new', 'user.a')
os.rename('d/new', 'old'); os.rename('d', 'e'); os.unlink('doomed'); os.rmdir('empty'); os.chdir('/')`);
    expect(result).toBe(null);
    expect((await calls()).join(' ')).toBe(
      'link mkdir symlink mknod create open write setxattr removexattr rename rename unlink rmdir',
    );
    await expect.poll(async () => (await statusOf(mounted)).counters.openFiles, PATIENCE).toBe(0);
    await mounted.unmount();
    expect(bucket.texts()).toEqual({
      copy: 'one,',
      log: 'one,two',
      old: '',
      'e/': '',
      'e/link': 'target',
      'e/pipe': '',
    });
  });

  test('is not made again if its reply had gone', async () => {
    const bucket = await modelBucket({ log: 'one,' });
    const { program, calls } = await trapped(bucket, 'after', []);
    expect(await program(`fd = os.open('log', os.O_WRONLY | os.O_APPEND); os.write(fd, b'two'); os.close(fd)`)).toBe(
      null,
    );
    expect([await calls(), bucket.texts()]).toEqual([['open', 'write'], { log: 'one,two' }]);
  });

  test('still fails if the store refused it', async () => {
    const bucket = await modelBucket({ kept: 'one' });
    const { program, calls } = await trapped(bucket, 'before', []);
    bucket.s3.inject('deny', WRITES);
    expect([await program(`os.unlink('kept')`), await program(`os.rename('kept', 'moved')`)]).toEqual([
      'EACCES',
      'EACCES',
    ]);
    expect([await calls(), await program('result = os.listdir()')]).toEqual([['unlink', 'rename'], ['kept']]);
  });

  test('still waits for the bucket in write-through mode', async () => {
    const bucket = await modelBucket({ doomed: '', 'd/a': 'one' });
    const mounted = await mount(bucket);
    const programs = [await pythonIn(mounted), await pythonIn(mounted)];
    bucket.s3.inject('hang', WRITES);
    const answers = [
      programs[0](`os.unlink('doomed')`).then((result) => [result, 'doomed' in bucket.texts()]),
      programs[1](`os.rename('d/a', 'd/b')`).then((result) => [result, 'd/a' in bucket.texts()]),
    ];
    await expect.poll(async () => (await statusOf(mounted)).pending.changes, PATIENCE).toBeGreaterThan(0);
    await killServer(mounted);
    bucket.s3.heal();
    expect(await Promise.all(answers)).toEqual([
      [null, false],
      [null, false],
    ]);
  });
});
