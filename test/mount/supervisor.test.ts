// The supervisor: restarts, the watchdog, giving up, and `bucketmount restart`.
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mount as mountFromProgram } from '../../dist/index.js';
import { BUCKETMOUNT, run, signal, start } from '../support/cli.js';
import { cli, exitOf, isRunning, mount, mountsUnder, scratchDirectory } from '../support/mount.js';
import { asUser, canUnshare, createNamespace } from '../support/namespaces.js';
import { modelBucket, WRITES } from './model-mounts.js';
import { rescuedBy } from './outside.js';
import { python } from './python.js';
import { childrenOf, crash, killServer, linesOf, serverOf, statusOf } from './restarts/servers.js';

const ROOT = join(import.meta.dirname, '../..');
const PATIENCE = { timeout: 30_000 };

function localBucket() {
  const directory = scratchDirectory('bucket');
  return { url: `local://${directory}`, text: (name) => fs.readFile(join(directory, name), 'utf8') };
}

async function writingTo(mounted) {
  const program = python();
  await program(
    `fd = os.open(${JSON.stringify(mounted.path('held'))}, os.O_WRONLY | os.O_CREAT); os.write(fd, b'one')`,
  );
  return () => program(`os.write(fd, b' two'); os.close(fd)`);
}

async function foreground(bucket, ...args) {
  const directory = scratchDirectory('mount');
  const flags = [...(bucket.args ?? []), '--foreground', '--cache-dir', scratchDirectory(), ...args];
  const daemon = start(BUCKETMOUNT, ['mount', bucket.url, directory, ...flags], { timeout: 120_000 });
  onTestFinished(() => void daemon.child.kill('SIGKILL'));
  await expect.poll(() => daemon.output.stderr, PATIENCE).toContain('"Mounted"');
  const path = (name) => join(directory, name);
  return { ...daemon, directory, path, pid: daemon.child.pid, log: () => daemon.output.stderr };
}

test('status, the metrics and the log show each restart and its cause, and an unmount leaves no process', async () => {
  const bucket = await modelBucket({ a: 'one' });
  const mounted = await mount(bucket, { args: ['--listen=127.0.0.1:0'] });
  const { url } = linesOf(mounted).find((line) => line.url);
  const first = await statusOf(mounted);
  expect(first).toMatchObject({ pid: mounted.pid, serverPid: await serverOf(mounted), restarts: { count: 0 } });

  await killServer(mounted, 'SIGBUS');
  await fs.statfs(mounted.directory);
  // A restart does not need the store.
  bucket.s3.inject('hang');
  await killServer(mounted);
  const [metrics, status] = await Promise.all([fetch(`${url}/metrics`).then((page) => page.text()), statusOf(mounted)]);
  bucket.s3.heal();
  const last = { cause: 'killed', reason: 'it was ended by SIGKILL' };
  expect(status).toMatchObject({ pid: mounted.pid, since: first.since, restarts: { count: 2, last } });
  for (const cause of ['crashed', 'killed'])
    expect(metrics).toContain(`bucketmount_restarts_total{cause="${cause}"} 1\n`);
  expect(linesOf(mounted).flatMap(({ cause }) => cause ?? [])).toEqual(['crashed', 'killed']);
  expect((await cli(['status', mounted.directory])).stdout).toContain(`pid ${status.serverPid}, 2 restarts`);

  await fs.stat(mounted.path('a'));
  await cli(['refresh', mounted.directory]);
  const family = [status.serverPid, ...childrenOf(status.serverPid)];
  expect(family).toHaveLength(2);
  await mounted.unmount();
  for (const pid of family) await exitOf(pid);
});

test('a server that stops answering is restarted, and one that waits for the store is not', async () => {
  const [bucket, slow] = [localBucket(), await modelBucket()];
  const [stuck, waiting] = await Promise.all([mount(bucket), mount(slow, { args: ['--timeout=5m'] })]);
  slow.s3.inject('hang', WRITES);
  const upload = waiting.sh('echo late > late').catch(String);
  await expect.poll(async () => (await statusOf(waiting)).pending.changes, PATIENCE).toBe(1);

  const finish = await writingTo(stuck);
  signal(await serverOf(stuck), 'SIGSTOP');
  expect([await finish(), await bucket.text('held')]).toEqual([null, 'one two']);
  expect((await statusOf(stuck)).restarts).toMatchObject({ count: 1, last: { cause: 'unresponsive' } });
  expect((await statusOf(waiting)).restarts.count).toBe(0);
  await waiting.kill();
  await upload;
});

test('repeated crashes back off, and end in an unmount that leaves no caller waiting', async () => {
  const [bucket, plugin] = [localBucket(), join(scratchDirectory(), 'plugin.mjs')];
  writeFileSync(plugin, '');
  const daemon = await foreground(bucket, '--plugin', plugin);
  const finish = await writingTo(daemon);
  writeFileSync(plugin, 'throw new Error("broken on purpose")');
  await killServer(daemon);
  expect(await finish()).toMatch(/^(ENOTCONN|ECONNABORTED)$/);
  expect((await daemon.finished).code).toBe(1);
  expect(mountsUnder(daemon.directory)).toEqual([]);
  expect(linesOf(daemon).flatMap(({ delay }) => delay ?? [])).toEqual([0, 0, 0, 100, 200, 400, 800, 1600, 3000]);
  expect(linesOf(daemon).at(-1).msg).toMatch(/failed 10 times in a row.*broken on purpose.*no longer served/);
});

test('if the supervisor is killed its server goes too, and the journal holds as before', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  bucket.s3.inject('hang', WRITES);
  const finish = await writingTo(mounted);
  await crash(mounted);
  await mounted.sh('echo whole > closed');
  const server = await serverOf(mounted);
  await mounted.kill();
  await exitOf(server);
  expect(await finish()).toBe('ENOTCONN');
  bucket.s3.heal();
  await mounted.remount();
  await cli(['sync', mounted.directory]);
  expect(bucket.texts()).toEqual({ closed: 'whole\n' });
  expect((await rescuedBy(mounted)).map(({ path, bytes }) => [path, String(bytes)])).toEqual([['held', 'one']]);
});

test('no other mount takes the journal between two servers', async () => {
  const bucket = localBucket();
  const mounted = await mount(bucket);
  const finish = await writingTo(mounted);
  signal(mounted.pid, 'SIGSTOP');
  await killServer(mounted);
  const other = await mount(bucket, { cacheDir: mounted.cacheDir });
  signal(mounted.pid, 'SIGCONT');
  expect([await finish(), await bucket.text('held'), await rescuedBy(other)]).toEqual([null, 'one two', []]);
});

test('a stop and a reload outlast the server that heard of them', async () => {
  const [bucket, config] = [localBucket(), join(scratchDirectory(), 'config.toml')];
  writeFileSync(config, '[defaults]\nmemory = "64MiB"\n');
  const daemon = await foreground(bucket, '--config', config);
  writeFileSync(config, '[defaults]\nmemory = "96MiB"\n');
  daemon.child.kill('SIGHUP');
  await expect.poll(daemon.log, PATIENCE).toContain('Reloaded');
  writeFileSync(config, 'broken');
  const finish = await writingTo(daemon);
  // As Ctrl-C does. Heard twice, it would stop the mount at once.
  signal(-daemon.pid, 'SIGINT');
  await expect.poll(daemon.log, PATIENCE).toContain('Serving on');
  await crash(daemon);
  expect((await statusOf(daemon)).memory.budget).toBe(96 * 2 ** 20);
  expect(await finish()).toBe(null);
  expect([(await daemon.finished).code, await bucket.text('held')]).toEqual([0, 'one two']);
});

test('an unmount whose server is killed while it drains still waits for the bucket', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  bucket.s3.inject('hang', WRITES);
  await mounted.sh('echo whole > file');
  const unmounting = cli(['unmount', mounted.directory]);
  await expect.poll(async () => (await statusOf(mounted)).state, PATIENCE).toBe('draining');
  await killServer(mounted);
  bucket.s3.heal();
  expect([(await unmounting).code, bucket.texts()]).toEqual([0, { file: 'whole\n' }]);
  await exitOf(mounted.pid);
});

test("a program's mount keeps its credentials and its events", async () => {
  const { url, s3 } = await modelBucket();
  const credentials = () => ({ accessKeyId: 'lent', secretAccessKey: 'secret' });
  const handle = await mountFromProgram(url, scratchDirectory('mount'), {
    endpoint: s3.endpoint,
    credentials,
    cacheDir: scratchDirectory(),
  });
  const events = [];
  handle.on('stored', ({ path }) => events.push(path)).on('close', (error) => events.push(error ?? 'closed'));
  await crash(handle);
  await handle.restart();
  expect((await handle.status()).restarts.causes).toMatchObject({ killed: 1, requested: 1 });
  await fs.writeFile(join(handle.directory, 'file'), 'text');
  await handle.unmount();
  expect(events).toEqual(['file', 'closed']);
});

describe('bucketmount restart', () => {
  /** Another installation, in which `edit` has changed the bundle. Gives its command. */
  function install(edit) {
    const root = scratchDirectory('release');
    for (const path of ['bin', 'package.json', 'dist/bundle', 'dist/fuse/kernel'])
      cpSync(join(ROOT, path), join(root, path), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
    const chunks = readdirSync(join(root, 'dist/bundle')).map((name) => join(root, 'dist/bundle', name));
    for (const chunk of chunks) writeFileSync(chunk, edit(readFileSync(chunk, 'utf8')));
    return join(root, 'bin/bucketmount');
  }

  test("hands over to the command's own release, unless that cannot take over", async () => {
    const bucket = localBucket();
    const mounted = await mount(bucket);
    const [finish, old] = [await writingTo(mounted), await serverOf(mounted)];

    const unreadable = install((code) => code.replace(/format !== (1|STATE_FORMAT)\b/, 'format !== 99'));
    const broken = install((code) => code.replace('async function runServer(', 'throw new Error("bad"); $&'));
    for (const [command, reason] of [
      [unreadable, "The mount's state has format 1"],
      [broken, 'it exited with code 1'],
    ]) {
      const stderr = expect.stringContaining(`so the old one carries on: ${reason}`);
      expect(await run(command, ['restart', mounted.directory])).toMatchObject({ code: 1, stderr });
    }
    expect(childrenOf(mounted.pid)).toEqual([old]);

    const upgrade = install((code) => code.replace('Serving again', 'Serving anew'));
    const { code, stdout } = await run(upgrade, ['restart', mounted.directory]);
    expect([code, stdout, isRunning(old)]).toEqual([
      0,
      expect.stringContaining(`(pid ${await serverOf(mounted)})`),
      false,
    ]);
    await crash(mounted);
    expect([await finish(), await bucket.text('held')]).toEqual([null, 'one two']);
    expect(mounted.log().match(/Serving a\w+/g)).toEqual(['Serving anew', 'Serving anew']);
  });

  test.each([
    ['--no-supervise', localBucket, ['--no-supervise']],
    ['the native front end', localBucket, ['--fuse=native']],
    ['mem://', () => ({ url: 'mem://' }), []],
  ])('is refused with %s, which has no supervisor', async (_, bucketOf, args) => {
    const mounted = await mount(bucketOf(), { args });
    expect(await statusOf(mounted)).toMatchObject({ pid: mounted.pid, serverPid: mounted.pid, supervised: false });
    const stderr = expect.stringContaining('has no supervisor');
    expect(await cli(['restart', mounted.directory])).toMatchObject({ code: 1, stderr });
  });
});

describe.skipIf(!canUnshare())('for a user who is not root', () => {
  // The checkout may lie in root's home.
  const NOBODY = [...asUser(65534).slice(0, -1), '--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'];
  const DEVICES = 'mount -t tmpfs dev /dev; mknod -m 666 /dev/null c 1 3; mknod -m 666 /dev/fuse c 10 229';
  const SCRIPT = `
    "$@" "$BUCKETMOUNT" mount "local://$BUCKET" "$PLACE" --foreground --cache-dir "$CACHE" 2> "$CACHE/log" & daemon=$!
    exec 7>&-
    until grep -qs Mounted "$CACHE/log"; do kill -0 $daemon; sleep 0.05; done
    "$@" python3 -ISc 'import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT); os.write(fd, b"one")
os.kill(int(sys.argv[2]), 9); os.write(fd, b" two"); os.close(fd)' "$MOUNT/held" $(< /proc/$daemon/task/$daemon/children)
    kill $daemon; wait $daemon; grep -c "Serving again" "$CACHE/log"`;
  const PRIVILEGED = `exec 7<>/dev/fuse; PLACE=/dev/fd/7
    mount -i -t fuse.bucketmount -o fd=7,rootmode=40000,user_id=65534,group_id=65534 bucket "$MOUNT"`;

  test.each([
    ['a directory', 'PLACE=$MOUNT'],
    ['/dev/fd/N', PRIVILEGED],
  ])('a mount on %s outlives its server', async (_, setUp) => {
    const [MOUNT, BUCKET, CACHE] = ['mount', 'bucket', 'cache'].map((name) => scratchDirectory(name));
    for (const directory of [MOUNT, BUCKET, CACHE]) await fs.chown(directory, 65534, 65534);
    const namespace = await createNamespace(`${DEVICES}; ln -s /proc/self/fd /dev/fd`);
    onTestFinished(() => namespace.close());
    const env = { BUCKETMOUNT, MOUNT, BUCKET, CACHE };
    const { finished } = namespace.start(['bash', '-ec', `${setUp}\n${SCRIPT}`, 'bash', ...NOBODY], { env });
    expect(await finished).toEqual({ code: 0, stdout: '1\n', stderr: '' });
    expect(await fs.readFile(join(BUCKET, 'held'), 'utf8')).toBe('one two');
  });
});
