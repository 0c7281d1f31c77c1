// `status`, /healthz and /metrics, checked against what a proxy in front of Ceph RGW sees.
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { findAddress } from '../../src/daemon/control/address.js';
import { ask, dial, subscribe } from '../../src/daemon/control/client.js';
import { FAMILIES } from '../../src/daemon/monitoring/metrics.js';
import { available } from '../support/buckets.js';
import { run, runOrThrow, signal, start } from '../support/cli.js';
import { bytesFetched, bytesUploaded, createProxiedBucket } from '../support/fault-proxy.js';
import { cli, exitOf, mount, mountsUnder, scratchDirectory } from '../support/mount.js';
import { waitFor, which } from '../support/servers/tools.js';

const MEMORY = { url: 'mem://' };
const NOBODY = 65534;

const connect = ({ directory }) => dial(findAddress(directory));
const statusOf = async (mounted) => ask(await connect(mounted), 'status');
const monitorOf = (mounted) => /"url":"(http:[^"]+)"/.exec(mounted.log())[1];

async function get(mounted, path, options) {
  const response = await fetch(monitorOf(mounted) + path, options);
  return [response.status, await response.text()];
}

describe.skipIf(!(await available('ceph')))('a watched mount', () => {
  let bucket, proxy, mounted;

  beforeAll(async () => {
    ({ proxy } = bucket = await createProxiedBucket('ceph'));
    await bucket.client.put('data/input', 'x'.repeat(5000));
    const args = ['--listen=0', '--write-back', '--metadata-ttl=10m', '--disk-cache=8MiB'];
    mounted = await mount(bucket, { args });
  });
  afterAll(() => proxy.close());

  test('counts the requests and bytes that the store sees, by price and by program', async () => {
    const before = (await statusOf(mounted)).store;
    proxy.takeRequests();
    await mounted.sh('sha1sum data/input; echo hello > data/output; mv data/output data/moved');
    await mounted.sync();
    await mounted.sh('rm data/moved');
    await mounted.sync();
    const { store, members } = JSON.parse((await cli(['status', mounted.directory, '--json'])).stdout);

    const seen = proxy.takeRequests();
    const countOf = (...kinds) => seen.filter(({ kind }) => kinds.includes(kind)).length;
    const [B, free] = [countOf('GET', 'HEAD'), countOf('DELETE', 'DELETE_MANY')];
    const added = (price) => store.requests[price] - before.requests[price];
    expect(['A', 'B', 'free'].map(added)).toEqual([seen.length - B - free, B, free]);
    expect(store.bytes).toEqual({ download: bytesFetched(seen), upload: bytesUploaded(seen) });
    expect(store.bytes.download).toBe(5000);
    expect(store.programs.sha1sum.B).toBeGreaterThan(0);
    expect(members).toMatchObject([{ source: bucket.url, health: 'up', errors: 0 }]);
  });

  test('shows pending uploads, errors and conflicts, to subscribers too', async () => {
    const [socket, events] = [await connect(mounted), []];
    const { ended } = await subscribe(socket, (event) => events.push(event));
    ended.catch(() => undefined);
    onTestFinished(() => void socket.destroy());

    proxy.inject('throttle', { method: 'PUT' });
    await mounted.sh('echo precious > data/report');
    await waitFor('an error', async () => (await statusOf(mounted)).store.lastError);
    expect((await cli(['status', mounted.path('data')])).stdout).toMatch(
      /: serving\n.*write-back[^]*Pending +1 change, 9 B\n[^]*sha1sum: \d class A[^]*Errors +\d+ throttled\n/,
    );
    expect((await get(mounted, '/metrics'))[1]).toContain('\nbucketmount_pending_bytes 9\n');

    await bucket.client.put('data/report', 'theirs');
    proxy.heal();
    await cli(['sync', mounted.path('data')]);
    const [keptAs] = await bucket.client.keys('data/report.conflict-');
    const conflict = { path: 'data/report', keptAs };
    expect(await statusOf(mounted)).toMatchObject({ pending: { changes: 0 }, conflicts: [conflict] });
    await expect.poll(() => events).toContainEqual(expect.objectContaining({ kind: 'conflict', ...conflict }));
  });

  test('passes promtool, and names no file', async ({ skip }) => {
    skip(!(await available('promtool')));
    const [, text] = await get(mounted, '/metrics');
    const { child, finished } = start(which('promtool'), ['check', 'metrics'], { stdio: 'pipe' });
    child.stdin.end(text);
    expect(await finished).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(text).toMatch(/^bucketmount_store_request_duration_seconds_count\{operation="read"\} 1$/m);
    expect(text).toContain('\nbucketmount_conflicts_total 1\n');
    expect(text).not.toMatch(/data\/|^(?!#|bucketmount_)./m);
  });

  test('listens on loopback, and serves two pages that change nothing', async () => {
    expect(monitorOf(mounted)).toMatch(/^http:\/\/127\.0\.0\.1:/);
    expect((await get(mounted, '/status'))[0]).toBe(404);
    expect((await get(mounted, '/metrics', { method: 'POST' }))[0]).toBe(405);
  });

  test('a port that is taken is named, and nothing is mounted', async () => {
    const [directory, { port }] = [scratchDirectory(), new URL(monitorOf(mounted))];
    const { code, stderr } = await cli(['mem://', directory, '--listen', port, '--cache-dir', scratchDirectory()]);
    expect(stderr).toMatch(new RegExp(`^bucketmount: Cannot listen on 127.0.0.1:${port} \\(EADDRINUSE\\).*\n$`));
    expect([code, mountsUnder(directory)]).toEqual([1, []]);
  });

  test.skipIf(process.getuid() !== 0)('gives another user nothing: mount, cache, journal or socket', async () => {
    proxy.inject('throttle', { method: 'PUT' });
    onTestFinished(() => proxy.heal());
    await mounted.sh('echo confidential > data/staged');
    const files = fs
      .readdirSync(mounted.cacheDir, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name));
    for (const text of ['confidential', 'x'.repeat(5000)]) {
      expect(files.some((file) => fs.readFileSync(file).includes(text))).toBe(true);
    }

    const { socket } = findAddress(mounted.directory);
    const asNobody = (...words) => run('env', ['LC_ALL=C', ...words], { uid: NOBODY, gid: NOBODY, cwd: '/' });
    const log = findAddress(mounted.directory).readRecord().logFile;
    const paths = [mounted.directory, mounted.path('data/input'), ...files, log, socket.replace(/sock$/, 'json')];
    expect(await asNobody('cat', ...paths)).toEqual({
      code: 1,
      stdout: '',
      stderr: paths.map((path) => `cat: ${path}: Permission denied\n`).join(''),
    });
    const dialling = 'import socket, sys; socket.socket(socket.AF_UNIX).connect(sys.argv[1])';
    expect((await asNobody('/usr/bin/python3', '-c', dialling, socket)).stderr).toContain('Permission denied');
  });

  test('is healthy while the store is down, at no request, and is not once unmounted', async () => {
    await mounted.sync();
    proxy.outage();
    proxy.takeRequests();
    expect(await get(mounted, '/healthz')).toEqual([200, 'ok\n']);
    expect(proxy.takeRequests()).toEqual([]);

    proxy.heal();
    proxy.inject('throttle', { method: 'PUT' });
    const holder = start(
      'bash',
      ['-ec', 'exec 3> "$0"; echo open; read -r; echo last >&3', mounted.path('data/last')],
      {
        stdio: 'pipe',
      },
    );
    await waitFor('the file to be open', () => holder.output.stdout);
    await runOrThrow('fusermount3', ['-uz', mounted.directory]);
    const health = () => expect.poll(() => get(mounted, '/healthz'), { timeout: 30_000 });
    await health().toEqual([503, 'not mounted\n']);
    holder.child.stdin.end('\n');
    await health().toEqual([503, 'draining\n']);
    expect((await cli(['status'])).stdout).toContain(`${bucket.url} on ${mounted.directory}: draining\n`);

    proxy.heal();
    await exitOf(mounted.pid);
    expect(String(await bucket.client.get('data/last'))).toBe('last\n');
  });
});

test.concurrent('status tells a stopped daemon from a dead one and from none', async () => {
  const [stopped, dead] = await Promise.all([mount(MEMORY), mount(MEMORY)]);
  signal(stopped.pid, 'SIGSTOP');
  await dead.kill();
  const directories = [stopped.directory, dead.directory, scratchDirectory()];
  expect(await Promise.all(directories.map((directory) => cli(['status', directory])))).toMatchObject([
    { code: 1, stdout: expect.stringContaining(`does not answer. If that lasts, kill it`) },
    { code: 1, stdout: expect.stringContaining('its daemon has died') },
    { code: 1, stderr: expect.stringContaining('No bucket is mounted on') },
  ]);
});

test.concurrent('a mount ends with the connection that owns it, and with no other', async () => {
  const mounted = await mount(MEMORY);
  for (const owner of [false, true]) {
    const socket = await connect(mounted);
    const { ended } = await subscribe(socket, () => undefined, { owner });
    expect(mounted.log()).not.toContain('Stopping');
    socket.destroy();
    await expect(ended).rejects.toThrow();
  }
  await exitOf(mounted.pid);
  expect(mountsUnder(mounted.directory)).toEqual([]);
});

test.skipIf(process.getuid() !== 0).concurrent('/healthz asks whatever programs find at the mount point', async () => {
  const [watched, cover] = await Promise.all([mount(MEMORY, { args: ['--listen=0'] }), mount(MEMORY)]);
  await runOrThrow('mount', ['--bind', cover.directory, watched.directory]);
  await cover.kill();
  const verdict = await get(watched, '/healthz').finally(() => runOrThrow('umount', ['-il', watched.directory]));
  expect(verdict).toEqual([503, 'the mount is dead\n']);
  await waitFor('a new verdict', async () => (await get(watched, '/healthz'))[0] === 200, 30_000);
});

test('the manual lists every metric', () => {
  const manual = fs.readFileSync(join(import.meta.dirname, '../../docs/monitoring.md'), 'utf8');
  expect(FAMILIES.map(({ name }) => name).filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
