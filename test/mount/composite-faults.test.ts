// Tiers, a mirror and a pool under real mounts, while a member refuses, goes down or loses a reply.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available } from '../support/buckets.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { layered, ROLES } from '../support/layered.js';
import { cli, mount, scratchDirectory } from '../support/mount.js';
import { objectsIn } from './outside.js';

async function storeOf(type, keys) {
  const members = await Promise.all(ROLES[type].map(() => createProxiedBucket('ceph')));
  onTestFinished(() => Promise.all(members.map(({ proxy }) => proxy.close())));
  const media = layered(type, Object.fromEntries(ROLES[type].map((role, index) => [role, members[index]])), keys);
  return [media, ...members];
}

/** The next PUT takes effect with no reply, and the member answers nothing after it. */
function dieAfterPut({ proxy }) {
  const lost = proxy.inject('reset-after', { method: 'PUT', times: 1 });
  proxy.inject('reset-before', { when: () => lost.hits > 0 });
}

describe.skipIf(!(await available('ceph')))('through a mount', () => {
  test('a backup that refuses new objects keeps the files of a renamed directory', async () => {
    const [media, , backup] = await storeOf('mirror');
    const mounted = await mount(media);
    await mounted.sh('mkdir d; echo 1 > d/a; echo 2 > d/b');
    await mounted.sync();
    backup.proxy.inject('deny', { method: 'PUT' });
    await mounted.sh('mv d e');
    expect(await cli(['sync', mounted.directory])).toMatchObject({ code: 1 });
    expect(await objectsIn(backup)).toMatchObject({ 'd/a': '1\n', 'd/b': '2\n' });
    backup.proxy.heal();
    await mounted.unmount();
    expect(await objectsIn(backup)).toEqual({ 'e/': '', 'e/a': '1\n', 'e/b': '2\n' });
  });

  test('an append to a file that the backup lacks outlasts an outage of the primary', async () => {
    const [media, primary] = await storeOf('mirror');
    await primary.client.put('log', 'old\n');
    const mounted = await mount(media, { args: ['--write-back', '--timeout', '2s'] });
    const file = await fs.open(mounted.path('log'), 'a');
    await file.write('new\n');
    primary.proxy.outage();
    await file.close();
    expect(await cli(['sync', mounted.directory])).toMatchObject({ code: 1 });
    await expect(fs.stat(mounted.path('log'))).resolves.toMatchObject({ size: 8 });
    primary.proxy.heal();
    await mounted.unmount();
    expect(await objectsIn(primary)).toEqual({ log: 'old\nnew\n' });
  });

  test("the backup's old bytes are not served for a write whose reply was lost", async () => {
    const [media, primary, backup] = await storeOf('mirror');
    const mounted = await mount(media, { args: ['--metadata-ttl', '0', '--timeout', '2s'] });
    await mounted.sh('echo old > f');
    await mounted.sync();
    backup.proxy.inject('deny', { method: 'PUT' });
    primary.proxy.inject('reset-after', { method: 'PUT', times: 1 });
    await fs.writeFile(mounted.path('f'), 'newer');
    primary.proxy.outage();
    await expect(fs.readFile(mounted.path('f'))).rejects.toMatchObject({ code: 'EIO' });
    for (const { proxy } of [primary, backup]) proxy.heal();
    expect(await mounted.sh('cat f')).toBe('newer');
  });

  test.skipIf(process.getuid() !== 0)('a mirror drains a state disk that is full', async () => {
    const [media, primary, backup] = await storeOf('mirror');
    const cacheDir = scratchDirectory('full');
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'none', cacheDir]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', cacheDir]));
    const mounted = await mount(media, { cacheDir, args: ['--write-back', '--metadata-ttl', '1h'] });
    await mounted.sh('ls');
    const denial = primary.proxy.inject('reset-before', { method: 'PUT' });
    await mounted.sh('for n in $(seq 100); do echo $n > f$n; done');
    await expect(fs.writeFile(join(cacheDir, 'filler'), Buffer.alloc(8 << 20))).rejects.toMatchObject({
      code: 'ENOSPC',
    });
    denial.times = 0;
    await mounted.sync();
    expect(await backup.client.keys()).toHaveLength(100);
  });

  test('a file is not reported deleted while a member of its pool may hold it', async () => {
    const [media, one, two] = await storeOf('pool', { weights: [1, 0] });
    const mounted = await mount(media, { args: ['--timeout', '2s', '--metadata-ttl', '1h'] });
    await mounted.sh('ls');
    dieAfterPut(one);
    await fs.writeFile(mounted.path('lock'), 'x');
    expect([await objectsIn(one), await objectsIn(two)]).toEqual([{ lock: 'x' }, { lock: 'x' }]);
    await expect(fs.unlink(mounted.path('lock'))).rejects.toMatchObject({ code: 'EIO' });
    one.proxy.heal();
    await mounted.sh('rm -f lock');
    await mounted.unmount();
    expect([await objectsIn(one), await objectsIn(two)]).toEqual([{}, {}]);
  });

  test('a cold file that is renamed onto a name being created becomes a conflict copy', async () => {
    const [media, hot, cold] = await storeOf('tiered', { 'hot-for': '1d' });
    await cold.client.put('f', 'precious');
    const mounted = await mount(media);
    const held = cold.proxy.inject('reset-before', { method: 'PUT' });
    const renaming = fs.rename(mounted.path('f'), mounted.path('x')).catch(() => {});
    await expect.poll(() => held.hits, { timeout: 20_000 }).toBeGreaterThan(0);
    await hot.client.put('x', 'theirs');
    cold.proxy.heal();
    await renaming;
    expect(await (await mount(media)).sh('cat x; echo; cat x.conflict-*')).toBe('theirs\nprecious');
  });

  test('a sweep between two spellings of one bucket fails, and keeps the file', async () => {
    const [, hot] = await storeOf('tiered');
    const cold = {
      ...hot,
      options: { ...hot.options, endpoint: hot.options.endpoint.replace('127.0.0.1', 'localhost') },
    };
    await hot.client.put('f', 'precious');
    const { args } = layered('tiered', { hot, cold }, { 'hot-for': '0' });
    expect(await cli(['tier', 'sweep', 'media', ...args])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('overlaps itself'),
    });
    expect(await objectsIn(hot)).toEqual({ f: 'precious' });
  });
});
