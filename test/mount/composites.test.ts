// Tiers, a mirror and a pool under real mounts, with their commands, on Ceph RGW and Azurite.
import fs from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MiB } from '../../src/support/units.js';
import { expectSameBytes, noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { createLayered, layered } from '../support/layered.js';
import { cli, mount } from '../support/mount.js';
import { digest, objectsIn } from './outside.js';

const HAS_SERVERS = (await available('ceph')) && (await available('azurite'));
const filesOf = async ({ client }) => (await client.keys()).filter((key) => !key.endsWith('/'));
const statusOf = async ({ directory }) => JSON.parse((await cli(['status', directory, '--json'])).stdout);
const healthIn = (status) => Object.fromEntries([status].flat()[0].members.map(({ name, health }) => [name, health]));

async function readAt(file, position, length) {
  const bytes = Buffer.alloc(length);
  for (let at = 0, bytesRead = 1; at < length && bytesRead > 0; at += bytesRead) {
    ({ bytesRead } = await file.read(bytes, at, length - at, position + at));
  }
  return bytes;
}

describe.skipIf(!HAS_SERVERS)('tiers', () => {
  let media, mounted;
  const tier = (...args) => cli(['tier', ...args, ...media.args]);
  const tierOf = (path) => mounted.sh(`getfattr --only-values -n user.bucketmount.tier ${path}`);

  beforeAll(async () => {
    media = await createLayered('tiered');
    mounted = await mount(media, { args: ['--metadata-ttl', '0'] });
  });
  afterAll(() => media?.empty());

  test('a sweep changes nothing for a reader, a writer or a second machine', async () => {
    const bytes = noise(12 * MiB);
    await media.buckets.hot.client.put('d/large', bytes);
    await mounted.sh('cd d; echo one > log; echo kept > kept; echo x > odd; chmod 600 odd; ln -s odd link');
    await mounted.sh('setfattr -n user.note -v hello d/odd; touch -d 2001-02-03 d/odd');
    const attributes = (on) => on.sh('stat -c "%N %s %a %Y" d/{large,odd,link,kept}; getfattr -d d/odd');
    const before = await attributes(mounted);
    expect(await tier('keep', mounted.path('d/kept'), 'forever')).toMatchObject({
      code: 0,
      stdout: 'Holding 1 file on the hot store\n',
    });

    await using reader = await fs.open(mounted.path('d/large'));
    await using writer = await fs.open(mounted.path('d/log'), 'a');
    expect(await tier('sweep', 'media')).toMatchObject({
      code: 0,
      stderr: '',
      stdout: 'Moved 4 files (12.0 MiB) to the cold store; 1 kept hot\n',
    });
    expect(await filesOf(media.buckets.hot)).toEqual(['d/kept']);
    expect(await mounted.sh('ls d')).toBe('kept\nlarge\nlink\nlog\nodd\n');
    expectSameBytes(await readAt(reader, 0, bytes.length), bytes);
    await writer.write('two\n');
    await writer.sync();
    expect(await objectsIn(media.buckets.hot, 'd/')).toEqual({ kept: 'kept\n', log: 'one\ntwo\n' });
    expect(await filesOf(media.buckets.cold)).toEqual(['d/large', 'd/link', 'd/odd']);
    expect([await tierOf('d/log'), await tierOf('d/odd')]).toEqual(['hot', 'cold']);
    expect(await attributes(await mount(media))).toBe(before);
  });

  test('`tier move` brings a file back, and bad input is refused by name', async () => {
    await media.buckets.cold.client.put('old/file', 'bytes');
    const results = await Promise.all([
      tier('move', 'media:old', 'hot', '-v'),
      tier('move', 'media:old', 'warm'),
      tier('move', 'media:nothing', 'cold'),
      tier('keep', 'media:old', 'soon'),
      tier('sweep', 'hot'),
      tier('sweep', 'medai'),
    ]);
    expect(results.map(({ code, stdout, stderr }) => `${code} ${stdout}${stderr}`)).toEqual([
      '0 moved media:old/file\nMoved 1 file (5 B) to the hot store\n',
      expect.stringMatching(/^1 .*"warm" is not a tier/),
      expect.stringMatching(/^1 .*no file at or below media:nothing/),
      expect.stringMatching(/^1 .*"soon" is not a duration/),
      expect.stringMatching(/^1 .*hot is not in a tiered store/),
      expect.stringMatching(/^1 .*media/),
    ]);
    expect(await objectsIn(media.buckets.hot, 'old/')).toEqual({ file: 'bytes' });
  });
});

describe.skipIf(!HAS_SERVERS)('a mirror', () => {
  let primary, backup, media, mounted;
  const check = (...args) => cli(['mirror', 'check', 'media', ...args, ...media.args, '--cache-dir', mounted.cacheDir]);
  const expectEqual = async () =>
    expect(await objectsIn(backup, '', digest)).toEqual(await objectsIn(primary, '', digest));

  beforeAll(async () => {
    [primary, backup] = await Promise.all(['ceph', 'ceph'].map((server) => createProxiedBucket(server)));
    media = layered('mirror', { primary, backup });
    mounted = await mount(media, { args: ['--metadata-ttl', '0'] });
  });
  afterAll(() => Promise.all([media?.empty(), primary?.proxy.close(), backup?.proxy.close()]));

  test('gives a reader the right bytes when the primary stops', async () => {
    const bytes = noise(24 * MiB);
    await primary.client.put('large', bytes);
    await backup.client.put('extra', 'x');
    expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining('media:large: not on the backup') });
    expect(await check('--repair')).toMatchObject({ code: 1, stderr: expect.stringContaining('would delete 1 of') });
    expect(await check('--repair', '--force')).toMatchObject({ code: 0 });
    await expectEqual();

    await using reader = await fs.open(mounted.path('large'));
    const start = await readAt(reader, 0, 1000);
    primary.proxy.outage();
    backup.proxy.takeRequests();
    expectSameBytes(Buffer.concat([start, await readAt(reader, 1000, bytes.length - 1000)]), bytes);
    expect(backup.proxy.takeRequests().some(({ kind }) => kind === 'GET')).toBe(true);
    expect(await mounted.sh('ls')).toBe('large\n');
    expect(healthIn(await statusOf(mounted))).toEqual({ primary: 'down', backup: 'up' });
    primary.proxy.heal();
  });

  test('catches up after the backup was stopped and the daemon killed, and `sync` waits for it', async () => {
    await mounted.remount({ args: ['--timeout', '3s'] });
    backup.proxy.outage();
    await mounted.sh('mkdir d; echo one > d/a; echo two > b; mv b d/c; rm -f large');
    expect(await cli(['sync', mounted.directory])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('d/c: the backup of media lacks it'),
    });
    await mounted.kill();
    backup.proxy.heal();
    await mounted.remount({ args: [] });
    await mounted.sync();
    expect(await objectsIn(backup)).toEqual({ 'd/': '', 'd/a': 'one\n', 'd/c': 'two\n' });
    await expectEqual();
    expect(await check()).toMatchObject({ code: 0, stdout: 'Compared 3 objects: no differences\n' });
  });
});

test.skipIf(!HAS_SERVERS)('a pool goes on while a member is down, and its files give an error', async () => {
  const [one, two] = [await createProxiedBucket('ceph'), await createBucket('azurite')];
  await one.client.put('theirs', 'on one');
  const mounted = await mount(layered('pool', { one, two }), { args: ['--timeout', '2s', '--metadata-ttl', '0'] });
  await mounted.sh('ls');
  one.proxy.outage();
  expect(await mounted.sh('mkdir d; echo a > d/a; echo b > d/b; ls . d')).toBe('.:\nd\ntheirs\n\nd:\na\nb\n');
  expect(await filesOf(two)).toEqual(['d/a', 'd/b']);
  await expect(fs.readFile(mounted.path('theirs'))).rejects.toMatchObject({ code: 'EIO' });
  await expect(fs.readFile(mounted.path('missing'))).rejects.toMatchObject({ code: 'ENOENT' });
  expect(healthIn(await statusOf(mounted))).toEqual({ one: 'down', two: 'up' });
  one.proxy.heal();
  expect(await mounted.sh('cat theirs')).toBe('on one');
  await one.proxy.close();
});
