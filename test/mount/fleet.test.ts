// Several hosts on one bucket, each with a mount of its own. FLEET_TESTS=all runs the full size, on each kind of store.
import { spawn } from 'node:child_process';
import fs from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB } from '../../src/support/units.js';
import { available, createBucket } from '../support/buckets.js';
import { bytesFetched, bytesUploaded, countKinds, createProxiedBucket } from '../support/fault-proxy.js';
import { mount } from '../support/mount.js';

const IS_FULL = process.env.FLEET_TESTS === 'all';
const PATIENCE = { timeout: 60_000 };
const CASES = (IS_FULL ? ['minio', 'fake-gcs', 'azurite'] : ['minio']).flatMap((server) =>
  IS_FULL
    ? [false, true].map((mode) => ({ server, lines: 100, writeBack: [mode, mode, mode, mode] }))
    : [{ server, lines: 25, writeBack: [false, false, false, true] }],
);

for (const { server, lines, writeBack } of CASES) {
  test.skipIf(!(await available(server)))(
    `four hosts each append ${lines} lines to one log on ${server}, with write-back on ${writeBack.filter(Boolean).length}`,
    { timeout: 600_000 },
    async () => {
      const bucket = await createBucket(server);
      const hosts = await Promise.all(writeBack.map((on) => mount(bucket, { args: on ? ['--write-back'] : [] })));
      // Long enough that some lines cross a page.
      const lineOf = (host, number) => `${host} ${number} ${'.'.repeat(50)}`;
      await Promise.all(
        hosts.map(async (host, name) => {
          await host.sh(`for n in $(seq ${lines}); do /bin/echo ${lineOf(name, '$n')} >>log; done`, {
            timeout: 500_000,
          });
          await host.sync();
        }),
      );
      const log = String(await bucket.client.get('log'));
      const stored = log.split('\n').slice(0, -1);
      expect([await bucket.client.keys(), stored.length]).toEqual([['log'], 4 * lines]);
      for (const [name, host] of hosts.entries()) {
        const own = Array.from({ length: lines }, (_, index) => lineOf(name, index + 1));
        expect(stored.filter((line) => line.startsWith(`${name} `))).toEqual(own);
        await expect.poll(() => host.sh('cat log'), PATIENCE).toBe(log);
      }
      await Promise.all(hosts.map((host) => host.kill()));
    },
  );
}

describe.skipIf(!(await available('minio')))('two hosts', () => {
  let bucket, here, there;

  beforeAll(async () => {
    bucket = await createProxiedBucket('minio');
    [here, there] = await Promise.all([
      mount(bucket, { args: ['--metadata-ttl', '10m', '--flush-every', '200ms'] }),
      mount(bucket, { args: ['--metadata-ttl', '0'] }),
    ]);
  });
  afterAll(() => Promise.all([bucket.empty(), bucket.proxy.close()]));

  function tail(flag, path) {
    const child = spawn('tail', [flag, '-s', '0.05', path], { stdio: ['ignore', 'pipe', 'ignore'] });
    onTestFinished(() => child.kill('SIGKILL'));
    let seen = '';
    child.stdout.on('data', (chunk) => (seen += chunk));
    return (text) => expect.poll(() => seen, PATIENCE).toBe(text);
  }

  test('tail follows a log that another host keeps open, and with -F its rotation too', async () => {
    await here.sh('mkdir logs; echo one >>logs/app');
    const [byHandle, byName] = ['-f', '-F'].map((flag) => tail(flag, there.path('logs/app')));
    await Promise.all([byHandle('one\n'), byName('one\n')]);
    await using service = await fs.open(here.path('logs/app'), 'a');
    await service.write('two\n');
    await Promise.all([byHandle('one\ntwo\n'), byName('one\ntwo\n')]);
    await here.sh('mv logs/app logs/app.1; echo a fresh and longer log >logs/app');
    await byName('one\ntwo\na fresh and longer log\n');
    await byHandle('one\ntwo\n');
  });

  test("no page of the kernel's shows an append where it did not land", async () => {
    await here.sh('echo start >>paged; cat paged');
    await using service = await fs.open(here.path('paged'), 'a+');
    for (const round of ['1', '2']) {
      await there.sh(`echo theirs ${round} >>paged`);
      await service.write(round.repeat(9 * KiB));
      await service.sync();
      expect(await here.sh('cat paged')).toBe(String(await bucket.client.get('paged')));
    }
    expect(await here.sh('cat paged')).toMatch(/^start\ntheirs 1\n1{9216}theirs 2\n2{9216}$/);
  });

  test('a line onto a large log fetches nothing, and sends little more than itself', async () => {
    await here.sh(`head -c ${12 * MiB} /dev/zero >large; echo first >>large`);
    bucket.proxy.takeRequests();
    await here.sh('for n in 1 2 3; do echo line >>large; done');
    const requests = bucket.proxy.takeRequests();
    expect([countKinds(requests).GET, bytesFetched(requests)]).toEqual([undefined, 0]);
    expect(bytesUploaded(requests)).toBeLessThan(64 * KiB);
    expect(String((await bucket.client.get('large')).subarray(12 * MiB))).toBe('first\nline\nline\nline\n');
  });

  test('an append whose reply is lost happens once, though the daemon is killed and another host appends', async () => {
    const victim = await mount(bucket, { args: ['--write-back', '--timeout', '10m'] });
    await there.sh('echo start >>crash');
    bucket.proxy.inject('stall', { kind: 'PUT', key: 'crash', times: 1 });
    await victim.sh('echo tick >>crash');
    await expect.poll(async () => String(await bucket.client.get('crash')), PATIENCE).toBe('start\ntick\n');
    await victim.sh('echo later >>crash');
    await victim.kill();
    await there.sh('echo tick >>crash');
    await (await victim.remount()).sync();
    expect(String(await bucket.client.get('crash'))).toBe('start\ntick\ntick\nlater\n');
  });

  test('an empty lock file is in the bucket once it is closed', async () => {
    const take = 'if (set -C; : >job.lock) 2>/dev/null; then echo won; fi';
    expect([await here.sh(take), await there.sh(take)]).toEqual(['won\n', '']);
  });

  test("a directory's mtime shows a module that another host added", async () => {
    await here.sh('mkdir -p app/lib; echo >app/lib/one.py');
    const [before, again] = [await there.sh('ls app/lib; stat -c %y app/lib'), await there.sh('stat -c %y app/lib')];
    expect(before).toBe(`one.py\n${again}`);
    await here.sh('echo >app/lib/two.py');
    await expect.poll(() => there.sh('stat -c %y app/lib'), PATIENCE).not.toBe(again);
  });

  test('files keep their mtimes on another host when their directory is moved', async () => {
    const times = await here.sh('mkdir p; echo 1 >p/out; echo 2 >p/in; mv p q; stat -c %y q/in q/out');
    expect(await there.sh('stat -c %y q/in q/out')).toBe(times);
  });
});
