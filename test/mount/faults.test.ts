// Mounts of Ceph RGW behind a proxy that breaks the network, and on a staging disk that fills up.
import { createHash } from 'node:crypto';
import fs from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { KiB, MiB } from '../../src/support/units.js';
import { available } from '../support/buckets.js';
import { runOrThrow, start } from '../support/cli.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { Pattern } from '../support/model-s3/content.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { CLEAN, DENIED, failing, reportOf } from '../support/reports.js';
import { waitFor } from '../support/servers/index.js';

const MODES = [
  { mode: 'by default', writeBack: false, args: [] },
  { mode: 'with --write-back', writeBack: true, args: ['--write-back'] },
];
const TWO_PARTS = 9 * MiB;

const noise = (name, size) => new Pattern(name, size).bytes();
const hash = (bytes) => createHash('sha256').update(bytes).digest('hex');
const hashes = (files) => Object.fromEntries(Object.entries(files).map(([key, bytes]) => [key, hash(bytes)]));

/** Gives the errno of the first call that fails, and that call's name. */
async function writeAndClose(path, bytes, { fsync = false } = {}) {
  try {
    await fs.writeFile(path, bytes, { flush: fsync });
  } catch (error) {
    const { code, syscall } = error.errors?.[0] ?? error;
    return { code, syscall };
  }
}

describe.skipIf(!(await available('ceph'))).each(MODES)('$mode', ({ writeBack, args }) => {
  let bucket, proxy, client, patient, hasty;

  beforeAll(async () => {
    bucket = await createProxiedBucket('ceph');
    ({ proxy, client } = bucket);
    // With no time to live, each mount sees at once what a test has put in the bucket.
    const timingOut = (timeout) => mount(bucket, { args: [...args, '--metadata-ttl', '0', '--timeout', timeout] });
    [patient, hasty] = await Promise.all([timingOut('60s'), timingOut('2s')]);
  });
  afterEach(() => proxy.heal());
  afterAll(() => Promise.all([bucket.empty(), proxy.close()]));

  /** Every file below the prefix, so that a conflict copy or a leftover shows too. */
  async function storedHashes(prefix) {
    const keys = (await client.keys(prefix)).filter((key) => !key.endsWith('/'));
    return Object.fromEntries(await Promise.all(keys.map(async (key) => [key, hash(await client.get(key))])));
  }

  /** With --write-back it takes an fsync to hear from the bucket. */
  const save = (path, bytes) => writeAndClose(path, bytes, { fsync: writeBack });
  const reportingCall = writeBack ? 'fsync' : 'close';

  test('with a tenth of requests failing and a tenth of bodies cut, a tree goes in and out intact', async () => {
    const files = { 'tree/large': noise('large', 2 * TWO_PARTS), 'tree/empty': Buffer.alloc(0) };
    for (let i = 0; i < 60; i++) files[`tree/d${i % 4}/f${i}`] = noise(`f${i}`, 1 + i * 7 * KiB);
    const local = scratchDirectory();
    for (const [key, bytes] of Object.entries(files)) {
      await fs.mkdir(dirname(join(local, key)), { recursive: true });
      await fs.writeFile(join(local, key), bytes);
    }
    const failures = ['error', 'throttle', 'reset-before', 'reset-after'].map((fault) =>
      proxy.inject(fault, { rate: 0.03 }),
    );
    const cuts = proxy.inject('cut', { rate: 0.12 });

    const writer = await mount(bucket, { args });
    await writer.sh(`cp -a ${local}/tree .`);
    await writer.unmount();
    expect(await storedHashes('tree/')).toEqual(hashes(files));

    const reader = await mount(bucket, { args });
    await reader.sh(`cp -r tree ${local}/back; diff -r ${local}/tree ${local}/back`);
    await reader.unmount();
    expect(failures.reduce((sum, { hits }) => sum + hits, 0)).toBeGreaterThan(5);
    expect(cuts.hits).toBeGreaterThan(5);
  });

  const EVERY_KIND = ['LIST', 'GET', 'PUT', 'COPY', /^DELETE/, 'START_UPLOAD', 'PUT_PART', 'COMPLETE_UPLOAD'];

  test.each([
    { fault: 'error', kinds: EVERY_KIND },
    { fault: 'throttle', kinds: EVERY_KIND },
    { fault: 'reset-before', kinds: EVERY_KIND },
    { fault: 'reset-after', kinds: EVERY_KIND },
    { fault: 'cut', kinds: EVERY_KIND },
    // Each stall costs a share of the timeout.
    { fault: 'stall', kinds: ['GET', 'PUT', 'COMPLETE_UPLOAD'], timeout: '4s' },
  ])('programs never notice one $fault in each kind of request', async ({ fault, kinds, timeout }) => {
    const mounted = timeout ? await mount(bucket, { args: [...args, '--timeout', timeout] }) : patient;
    const key = (name) => `${fault}/${name}`;
    const [old, small, large] = [noise('old', MiB), noise('small', KiB), noise('large', TWO_PARTS)];
    await client.put(key('old'), old);
    const rules = kinds.map((kind) => proxy.inject(fault, { kind, times: 1 }));

    expect(hash(await fs.readFile(mounted.path(key('old'))))).toBe(hash(old));
    await fs.writeFile(mounted.path(key('small')), small);
    await fs.writeFile(mounted.path(key('large')), large);
    await fs.rename(mounted.path(key('old')), mounted.path(key('renamed')));
    await mounted.sync();

    expect(rules.filter(({ hits }) => hits === 0)).toEqual([]);
    const expected = { [key('small')]: small, [key('large')]: large, [key('renamed')]: old };
    expect(await storedHashes(key(''))).toEqual(hashes(expected));
  });

  test('an outage shorter than the timeout only delays programs', async () => {
    const [old, fresh] = [noise('old', MiB), noise('new', TWO_PARTS)];
    await client.put('outage/old', old);
    const [reading, writing] = [
      await fs.open(patient.path('outage/old')),
      await fs.open(patient.path('outage/new'), 'w'),
    ];

    const outage = proxy.outage();
    const read = reading.readFile().finally(() => reading.close());
    const written = writing.writeFile(fresh).finally(() => writing.close());
    await waitFor('retries', () => outage.hits >= 6);
    proxy.heal();

    expect(hash(await read)).toBe(hash(old));
    await written;
    await patient.sync();
    expect(await storedHashes('outage/')).toEqual(hashes({ 'outage/old': old, 'outage/new': fresh }));
  });

  test('a read that keeps failing gives EIO, fails alone, and leaves nothing in the cache', async () => {
    const bytes = noise('read', MiB);
    for (const name of ['broken', 'sound']) await client.put(`reads/${name}`, bytes);
    proxy.inject('error', { kind: 'GET', key: 'reads/broken' });

    const failure = fs.readFile(hasty.path('reads/broken')).catch(({ code }) => code);
    expect(hash(await fs.readFile(hasty.path('reads/sound')))).toBe(hash(bytes));
    expect(await failure).toBe('EIO');

    proxy.heal();
    expect(hash(await fs.readFile(hasty.path('reads/broken')))).toBe(hash(bytes));
  });

  test('a write that times out fails alone, stays in the journal and is sent later', async () => {
    await hasty.sh('mkdir late');
    const hang = proxy.inject('hang', { method: 'PUT', key: 'late/stuck' });

    const failure = save(hasty.path('late/stuck'), 'kept');
    await waitFor('the upload', () => hang.hits > 0);
    expect(await save(hasty.path('late/other'), 'sent')).toBeUndefined();
    expect(await failure).toEqual({ code: 'EIO', syscall: reportingCall });
    expect(await storedHashes('late/')).toEqual(hashes({ 'late/other': 'sent' }));
    expect(await fs.readFile(hasty.path('late/stuck'), 'utf8')).toBe('kept');
    await expect(hasty.sync()).rejects.toThrow('late/stuck');

    proxy.heal();
    await waitFor('the mount to send it by itself', () => client.head('late/stuck'), 30_000);
    await hasty.sync();
    expect(await storedHashes('late/')).toEqual(hashes({ 'late/other': 'sent', 'late/stuck': 'kept' }));
  });

  test.each([
    ['small', KiB],
    ['large', TWO_PARTS],
  ])('a denied %s write gives EACCES, is not retried, and the old contents show again', async (name, size) => {
    const key = `denied/${name}`;
    await client.put(key, 'as it was');
    const denial = proxy.inject('deny', { method: ['PUT', 'POST'], key });

    expect(await save(patient.path(key), noise(name, size))).toMatchObject({ code: 'EACCES' });
    const attempts = denial.hits;
    expect(await fs.readFile(patient.path(key), 'utf8')).toBe('as it was');
    expect(await reportOf('sync', patient)).toEqual(failing({ [key]: DENIED }));
    expect(await reportOf('sync', patient)).toEqual(CLEAN);
    expect(denial.hits).toBe(attempts);
    expect(String(await client.get(key))).toBe('as it was');
  });

  test.runIf(writeBack)('a denial that no fsync has heard of fails the next sync', async () => {
    proxy.inject('deny', { method: 'PUT', key: 'unheard' });
    await fs.writeFile(patient.path('unheard'), 'refused');
    expect(await reportOf('sync', patient)).toEqual(failing({ unheard: DENIED }));
    expect(await client.head('unheard')).toBeUndefined();
  });

  test('a file rewritten 20 times a second gets through a store that answers 429', async () => {
    const [rewrites, restMs] = [writeBack ? 20 : 5, 400];
    let [puts, accepted, acceptedAt] = [0, 0, -Infinity];
    function tooSoon() {
      // The second PUT is refused however late it comes, so that a slow machine meets the limit too.
      if (++puts === 2 || performance.now() - acceptedAt < restMs) return true;
      [accepted, acceptedAt] = [accepted + 1, performance.now()];
      return false;
    }
    await patient.sh('mkdir busy');
    const throttling = proxy.inject('throttle', { status: 429, method: 'PUT', key: 'busy/status', when: tooSoon });

    for (let i = 1; i <= rewrites; i++) {
      await fs.writeFile(patient.path('busy/status'), `state ${i}`);
      await sleep(50);
    }
    await patient.sync();

    expect(await storedHashes('busy/')).toEqual(hashes({ 'busy/status': `state ${rewrites}` }));
    expect(throttling.hits).toBeGreaterThan(0);
    expect(throttling.hits, 'it backs off').toBeLessThanOrEqual(4 * accepted);
    if (writeBack) expect(accepted, 'superseded versions merge').toBeLessThan(rewrites);
    else expect(accepted, 'each close waits for its own version').toBe(rewrites);
  });

  test('a program that waits on a throttled store can be interrupted', async () => {
    const throttling = proxy.inject('throttle', { status: 429, method: 'PUT', key: 'interrupted' });
    const operands = ['if=/dev/zero', 'count=1', `of=${patient.path('interrupted')}`, 'conv=fsync'];
    const { child, finished } = start('dd', operands, { timeout: 15_000 });
    await waitFor('the upload', () => throttling.hits > 0, 10_000);
    child.kill('SIGTERM');
    expect((await finished).code).toBe('SIGTERM');
    proxy.heal();
    await patient.sync();
  });

  // Mounting a tmpfs takes root.
  describe.runIf(process.getuid() === 0)('on a staging disk of 24 MiB', () => {
    let cramped;

    beforeAll(async () => {
      const cacheDir = scratchDirectory('small-disk');
      await runOrThrow('mount', ['-t', 'tmpfs', '-o', 'size=24m', 'tmpfs', cacheDir]);
      cramped = await mount(bucket, { args, cacheDir });
    });

    test('a larger file arrives whole or gives ENOSPC, and never holds invented bytes', async () => {
      const [large, other] = [noise('large', 48 * MiB), noise('other', 16 * MiB)];
      await client.put('cramped/other', other);
      const [failure, readMeanwhile] = await Promise.all([
        writeAndClose(cramped.path('cramped/large'), large),
        fs.readFile(cramped.path('cramped/other')),
      ]);
      await cramped.sync();

      expect(hash(readMeanwhile)).toBe(hash(other));
      const stored = (await client.get('cramped/large')) ?? Buffer.alloc(0);
      if (failure) expect(failure.code).toBe('ENOSPC');
      expect(hash(stored)).toBe(hash(failure ? large.subarray(0, stored.length) : large));
    });

    test('files that fill it only together slow the writer down', async () => {
      const files = Object.fromEntries(Array.from({ length: 10 }, (_, i) => [`queued/${i}`, noise(`${i}`, 4 * MiB)]));
      await cramped.sh('mkdir queued');
      proxy.inject('delay', { method: 'PUT', ms: writeBack ? 500 : 0 });
      for (const [key, bytes] of Object.entries(files)) await fs.writeFile(cramped.path(key), bytes);
      await cramped.sync();
      expect(await storedHashes('queued/')).toEqual(hashes(files));
    });
  });
});
