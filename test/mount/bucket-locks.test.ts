// `--locks bucket`, through separate mounts. With FULL_LOCK_RUNS=1 the programs run at full size, on all three stores.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { cli, runOrThrow, signal } from '../support/cli.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { python } from './python.js';

const IS_FULL = process.env.FULL_LOCK_RUNS === '1';
const [INCREMENTS, ROWS] = IS_FULL ? [200, 100] : [6, 4];
const LONG = { timeout: IS_FULL ? 900_000 : 55_000 };
const LOCKS = ['--locks', 'bucket', '--metadata-ttl', 'forever'];
const LEASES = '.bucketmount.d/locks/v1/file.';
const PATIENCE = { timeout: 30_000 };

/** One host in each write mode. */
async function twoHosts(server, args = []) {
  const bucket = await createBucket(server);
  const modes = [[], ['--write-back']];
  return {
    bucket,
    hosts: await Promise.all(modes.map((mode) => mount(bucket, { args: [...LOCKS, ...args, ...mode] }))),
  };
}

const servers = [];
for (const name of IS_FULL ? ['minio', 'fake-gcs', 'azurite'] : ['minio'])
  if (await available(name)) servers.push(name);

describe.each(servers)('two hosts on %s', (server) => {
  let bucket, hosts;
  beforeAll(async () => {
    ({ bucket, hosts } = await twoHosts(server));
    await hosts[0].sh('mkdir counter beside sqlite claims');
  });
  const onBoth = (script) => Promise.all(hosts.map((host, index) => host.sh(`host=${index}; ${script}`, LONG)));

  test.each([
    ['counter', 'n'],
    ['beside', 'lock'],
  ])('count under flock, in %s', LONG, async (directory, lock) => {
    const add = `flock ${lock} sh -c 'echo $(($(cat n 2>/dev/null) + 1)) > n'`;
    await onBoth(`cd ${directory}; for i in $(seq ${INCREMENTS}); do ${add}; done`);
    for (const host of hosts) await host.sync();
    expect(String(await bucket.client.get(`${directory}/n`))).toBe(`${2 * INCREMENTS}\n`);
    expect(await bucket.client.keys(`${directory}/n`)).toEqual([`${directory}/n`]);
    expect(await bucket.client.keys(LEASES)).toEqual([]);
  });

  test('insert into one SQLite database', LONG, async () => {
    const inserts = `for i in $(seq ${ROWS}); do echo "INSERT INTO t VALUES ($host, $i, randomblob(2000));"; done`;
    const table = 'CREATE TABLE IF NOT EXISTS t (host, n, filler);';
    await onBoth(`{ echo '${table}'; ${inserts}; } | sqlite3 -bail -cmd '.timeout 600000' sqlite/db`);
    const copy = join(scratchDirectory(), 'db');
    await fs.writeFile(copy, await bucket.client.get('sqlite/db'));
    const check = 'PRAGMA integrity_check; SELECT count(*), count(DISTINCT n) FROM t GROUP BY host';
    expect(await runOrThrow('sqlite3', [copy, check])).toBe(`ok\n${ROWS}|${ROWS}\n${ROWS}|${ROWS}\n`);
    expect(await bucket.client.keys('sqlite/d')).toEqual(['sqlite/db']);
  });

  test('have one winner for O_EXCL, mkdir and symlink', async () => {
    const claims = ['(set -C; : > f$i)', 'mkdir d$i', 'ln -sT x l$i'];
    const race = claims.map((claim, kind) => `if ${claim} 2>/dev/null; then echo ${kind}$i; fi`).join('; ');
    const won = await onBoth(`cd claims; ls > /dev/null; for i in 1 2 3; do ${race}; done`);
    expect(won.join('').trim().split('\n').sort()).toEqual(['01', '02', '03', '11', '12', '13', '21', '22', '23']);
    await hosts[0].sh('cd claims; rm f1; rmdir d1');
    await hosts[1].sh("cd claims; set -C; mkdir d1; python3 -ISc \"open('f1', 'x')\"");
    expect(await bucket.client.keys('claims/')).toHaveLength(10);
    for (const host of hosts) await host.sync();
  });
});

describe.runIf(await available('minio'))('between two hosts', () => {
  let bucket, hosts;
  beforeAll(async () => {
    ({ bucket, hosts } = await twoHosts('minio'));
    for (const name of ['flock', 'lockf', 'cached', 'append', 'timer', 'moving'])
      await bucket.client.put(`${name}/f`, 'one');
  });

  async function openOnBoth(name, flags = 'os.O_RDWR') {
    const both = [python(), python()];
    await Promise.all(both.map((each, index) => each(`fd = os.open('${hosts[index].path(name)}', ${flags})`)));
    return both;
  }

  test.each(['flock', 'lockf'])('%s is shared or exclusive', async (call) => {
    const [here, there] = await openOnBoth(`${call}/f`);
    expect(await here(`${call}(fd, LOCK_EX)`)).toBeNull();
    expect(await there(`${call}(fd, LOCK_SH | LOCK_NB)`)).toBe('EAGAIN');
    expect(await there('result = probe(fd, F_RDLCK)')).toEqual([1, 0, 0, 0]);
    await here(`${call}(fd, LOCK_SH)`);
    expect(await there(`${call}(fd, LOCK_SH | LOCK_NB)`)).toBeNull();
    expect(await there(`${call}(fd, LOCK_EX | LOCK_NB)`)).toBe('EAGAIN');
    const waiting = there(`${call}(fd, LOCK_EX)`);
    await here('os.close(fd)');
    expect(await waiting).toBeNull();
  });

  test('a lock drops cached pages, and an unlock stores mapped ones', async () => {
    const [here, there] = await openOnBoth('cached/f');
    expect(await here('import mmap; m = mmap.mmap(fd, 3); result = m[:] + os.pread(fd, 9, 0)')).toBe('oneone');
    await there('import mmap; lockf(fd, LOCK_EX); m = mmap.mmap(fd, 3); m[:] = b"two"; lockf(fd, LOCK_UN)');
    expect(String(await bucket.client.get('cached/f'))).toBe('two');
    expect(await here('lockf(fd, LOCK_SH); result = m[:] + os.pread(fd, 9, 0)')).toBe('twotwo');
  });

  test('an append under the lock begins at the true end, and can be read back', async () => {
    const [here, there] = await openOnBoth('append/f', 'os.O_RDWR | os.O_APPEND');
    const add = (text) =>
      `flock(fd, LOCK_EX); os.write(fd, b'${text}'); result = os.pread(fd, 99, 0); flock(fd, LOCK_UN)`;
    expect([await here(add(' a')), await there(add(' b')), await here(add(' c'))]).toEqual([
      'one a',
      'one a b',
      'one a b c',
    ]);
  });

  test('a waiter that is interrupted leaves the queue', async () => {
    const [here, there] = await openOnBoth('timer/f');
    await here('flock(fd, LOCK_EX)');
    const alarm = 'signal.signal(signal.SIGALRM, signal.default_int_handler); signal.setitimer(0, 0.3)';
    expect(await there(`${alarm}; flock(fd, LOCK_EX)`)).toBe('interrupted');
    await here('flock(fd, LOCK_UN)');
    await expect.poll(() => bucket.client.keys(LEASES), PATIENCE).toEqual([]);
  });

  test('a locked file that is renamed is locked under its new name', async () => {
    const [here, there] = await openOnBoth('moving/f');
    await here('flock(fd, LOCK_EX)');
    await hosts[0].sh('mv moving/f moving/g');
    const path = hosts[1].path('moving/g');
    expect(await there(`flock(os.open('${path}', os.O_CREAT), LOCK_EX | LOCK_NB)`)).toBe('EAGAIN');
    expect(await hosts[1].sh('ls -A')).not.toContain('.bucketmount.d');
  });
});

describe.each(servers)('a holder on %s', (server) => {
  /** The write-back host has written under the lock, when `interrupt` is done to its daemon. */
  async function overtaken(interrupt) {
    const { bucket, hosts } = await twoHosts(server, ['--lease-time', '1s']);
    const [next, late] = hosts;
    await next.sh('echo 1 > n');
    await cli(['refresh', late.directory]);
    const holder = python();
    await holder(`path = '${late.path('n')}'; fd = os.open(path, os.O_RDWR); flock(fd, LOCK_EX); os.write(fd, b'9')`);
    await holder("journal = os.open(path + '-journal', os.O_CREAT | os.O_WRONLY); os.write(journal, b'stale')");
    await interrupt(late);
    await next.sh(`flock n sh -c 'echo $(($(cat n) + 1)) > n'`);
    async function expectNoHarm() {
      expect((await cli(['sync', late.directory])).stderr).toContain('n-journal');
      expect(await late.sh(`flock n sh -c 'echo $(($(cat n) + 1)) > n'; flock n cat n`)).toBe('3\n');
      await expect.poll(() => bucket.client.keys(), PATIENCE).toEqual(['n']);
    }
    return { late, holder, expectNoHarm };
  }

  test('that is killed harms nothing', async () => {
    const { late, holder, expectNoHarm } = await overtaken((host) => host.kill());
    holder.child.kill('SIGKILL');
    await holder.finished;
    await late.remount();
    await expectNoHarm();
  });

  test('that is stopped past its lease gets errors, and harms nothing', async () => {
    let pids;
    const { holder, expectNoHarm } = await overtaken(async (host) => {
      pids = [host.pid, JSON.parse((await cli(['status', '--json', host.directory])).stdout).serverPid];
      for (const pid of pids) signal(pid, 'SIGSTOP');
    });
    for (const pid of pids) signal(pid, 'SIGCONT');
    expect(await holder('os.close(journal)')).toBe('EIO');
    expect(await holder('os.write(fd, b"9")')).toBe('EIO');
    expect(await holder('flock(fd, LOCK_UN)')).toBe('EIO');
    await expectNoHarm();
  });
});

describe('the option is refused by name', () => {
  const refusalOf = async (source, options) => mount(source, options).catch(({ message }) => message);

  test('on the native front end', async () => {
    expect(await refusalOf({ url: 'mem://' }, { fuse: 'native', args: LOCKS })).toMatch(
      /--locks bucket needs the kernel/,
    );
  });

  test('on a store that ignores conditions', async ({ skip }) => {
    skip(!(await available('minio-2024')));
    const bucket = await createBucket('minio-2024');
    expect(await refusalOf(bucket, { args: LOCKS })).toMatch(/--locks bucket needs conditional writes/);
    expect(await bucket.client.keys()).toEqual([]);
  });
});
