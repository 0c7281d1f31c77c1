// `--disk-cache`, `warm` and `refresh`, judged by what a proxy in front of Ceph RGW sees.
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { KiB, MiB } from '../../src/support/units.js';
import { available } from '../support/buckets.js';
import { BUCKETMOUNT, signal, start } from '../support/cli.js';
import { bytesFetched, createProxiedBucket } from '../support/fault-proxy.js';
import { cli, FRONT_ENDS, mount, scratchDirectory } from '../support/mount.js';
import { waitFor } from '../support/servers/tools.js';
import { childrenOf, serverOf } from './restarts/servers.js';

const CAPACITY = 8 * MiB;
const TREE = { 'tree/a': 3 * MiB + 1, 'tree/deep/b': 20 * KiB, 'tree/empty': 0 };
const OTHERS = { large: 20 * MiB, slow: 1 * KiB, secret: 1 * KiB };

const refusal = (text) => ({ code: 1, stdout: '', stderr: expect.stringMatching(new RegExp(`^.*${text}.*\n$`)) });

describe.skipIf(!(await available('ceph')))('a mount with a disk cache', () => {
  const digests = {};
  let bucket, proxy, mounted;

  const blockFiles = () =>
    fs
      .readdirSync(mounted.cacheDir, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && /\/data\/\w+$/.test(entry.parentPath))
      .map((entry) => join(entry.parentPath, entry.name));
  const bytesOnDisk = () => blockFiles().reduce((sum, file) => sum + fs.statSync(file).size, 0);

  /** Reads the files, checks their bytes, and gives how many came from the bucket. */
  async function fetchedToRead(keys) {
    proxy.takeRequests();
    expect(await mounted.sh(`sha1sum ${keys.join(' ')}`)).toBe(keys.map((key) => `${digests[key]}  ${key}\n`).join(''));
    return bytesFetched(proxy.takeRequests());
  }

  beforeAll(async () => {
    ({ proxy } = bucket = await createProxiedBucket('ceph'));
    for (const [key, size] of Object.entries({ ...TREE, ...OTHERS })) {
      const bytes = randomBytes(size);
      digests[key] = createHash('sha1').update(bytes).digest('hex');
      await bucket.client.put(key, bytes);
    }
    mounted = await mount(bucket, { args: [`--disk-cache=${CAPACITY}`, '--metadata-ttl=forever'] });
  });
  afterAll(() => Promise.all([proxy.close(), bucket.empty()]));

  test('warm fetches a tree once, and a read after a remount fetches no data', async () => {
    const size = 3 * MiB + 1 + 20 * KiB;
    expect(await mounted.sh(`cd tree; '${BUCKETMOUNT}' warm .`)).toBe('The disk cache has .: 3 files, 3.0 MiB\n');
    expect([bytesFetched(proxy.takeRequests()), bytesOnDisk()]).toEqual([size, size]);
    await mounted.remount();
    expect(await fetchedToRead(Object.keys(TREE))).toBe(0);
  });

  test('a block that is damaged, cut short or missing is fetched again, and no other is', async () => {
    await mounted.unmount();
    const largest = Math.max(...blockFiles().map((file) => fs.statSync(file).size));
    const [damaged, short, missing] = blockFiles().filter((file) => fs.statSync(file).size === largest);
    const bytes = fs.readFileSync(damaged);
    bytes[1000] ^= 1;
    fs.writeFileSync(damaged, bytes);
    fs.truncateSync(short, 1000);
    fs.rmSync(missing);

    await mounted.remount();
    expect(await fetchedToRead(Object.keys(TREE))).toBe(3 * largest);
    expect(mounted.log()).toContain('A cached block of tree/a is damaged');
  });

  test('refresh drops the blocks of its path alone, from the disk, from memory and from the kernel', async () => {
    expect(await fetchedToRead(Object.keys(TREE))).toBe(0);
    expect(await cli(['refresh', mounted.path('tree/deep')])).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(await fetchedToRead(Object.keys(TREE))).toBe(20 * KiB);
  });

  test.each(FRONT_ENDS)("refresh shows another writer's changes at once, with --fuse %s", async (fuse) => {
    const live = await mount({ ...bucket, url: `${bucket.url}/${fuse}` }, { fuse, args: ['--metadata-ttl=forever'] });
    const look = () =>
      live.sh(
        'ls; stat -c %s changed; cat changed; cat added gone 2>/dev/null || true; ls -d d/sub 2>/dev/null || true',
      );
    await live.sh('echo old > changed; echo gone > gone; mkdir -p d/sub');
    const before = 'changed\nd\ngone\n4\nold\ngone\nd/sub\n';
    expect(await look()).toBe(before);

    await bucket.client.put(`${fuse}/changed`, 'newer\n');
    await bucket.client.put(`${fuse}/added`, 'added\n');
    for (const key of ['gone', 'd/sub/']) await bucket.client.delete(`${fuse}/${key}`);
    expect(await look()).toBe(before);
    await cli(['refresh', live.directory]);
    expect(await look()).toBe('added\nchanged\nd\n6\nnewer\nadded\n');
  });

  test('refresh reaches the kernel after the process that writes its notices was killed', async () => {
    await cli(['refresh', mounted.path('tree/deep')]);
    await fetchedToRead(['tree/deep/b']);
    const [writer] = childrenOf(await serverOf(mounted));
    expect(fs.readFileSync(`/proc/${writer}/cmdline`, 'utf8')).toContain('invalidation-writer');
    signal(writer, 'SIGKILL');
    await cli(['refresh', mounted.path('tree/deep')]);
    expect(await fetchedToRead(['tree/deep/b'])).toBe(20 * KiB);
  });

  test('warm draws a bar on a terminal', async () => {
    proxy.inject('throttle', { kind: 'GET', key: 'slow' });
    const line = `'${BUCKETMOUNT}' warm '${mounted.path('slow')}'`;
    const { output, finished } = start('script', ['-qec', line, '/dev/null'], { stdio: 'pipe' });
    await waitFor('the bar', () => /\[\.+\] 0 B of 1\.0 KiB, 0 of 1 file/.test(output.stdout), 20_000);
    proxy.heal();
    expect(await finished).toMatchObject({ code: 0 });
  });

  test('warm names what it cannot do', async () => {
    proxy.inject('deny', { kind: 'GET', key: 'secret' });
    const paths = [...['secret', 'large', 'absent'].map((name) => mounted.path(name)), scratchDirectory()];
    expect(await Promise.all(paths.map((path) => cli(['warm', path])))).toEqual([
      refusal('Not fetched: secret: '),
      refusal('needs 20MiB, and the disk cache holds 8MiB'),
      refusal('absent'),
      refusal('nor is it in a mounted bucket'),
    ]);
    proxy.heal();
  });

  test('the cache stays within its bound, and shrinks to a smaller one', async () => {
    await fetchedToRead(['large']);
    await mounted.unmount();
    expect(bytesOnDisk()).toBeGreaterThan(CAPACITY / 2);
    expect(bytesOnDisk()).toBeLessThanOrEqual(CAPACITY);

    await mounted.remount({ args: ['--disk-cache=2MiB'] });
    await mounted.unmount();
    expect(bytesOnDisk()).toBeLessThanOrEqual(2 * MiB);
  });
});

test('warm says how to turn the disk cache on', async () => {
  const mounted = await mount({ url: 'mem://' });
  expect(await cli(['warm', mounted.directory])).toEqual(refusal('Mount it with --disk-cache'));
});
