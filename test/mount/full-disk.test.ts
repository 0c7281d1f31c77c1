// The disk that holds the journal, the staged bytes and the log has not one block free.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Site } from '../compatibility/site.js';
import { runOrThrow } from '../support/cli.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { CLEAN, failing, reportOf } from '../support/reports.js';
import { crashAfter, modelBucket, MODES, ownFiles } from './model-mounts.js';
import { rescuedBy } from './outside.js';

async function smallDisk(cacheDir = scratchDirectory('small-disk')) {
  await runOrThrow('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', cacheDir]);
  const filler = join(cacheDir, 'filler');
  return {
    cacheDir,
    // The log must share the disk, as it does by default.
    logFile: join(cacheDir, 'mount.log'),
    fill: () => expect(fs.appendFile(filler, Buffer.alloc(9 * 2 ** 20))).rejects.toThrow('ENOSPC'),
    makeRoom: () => fs.rm(filler),
  };
}

/** So that a mount gains no room by throwing them away. */
async function remove(disk, pattern) {
  for (const path of await ownFiles(disk, pattern)) await fs.rm(path, { recursive: true, force: true });
}
const CACHES = /^cache$/;
const CACHES_AND_BALLAST = /^cache$|\/ballast$/;

// Mounting a tmpfs takes root.
describe.runIf(process.getuid() === 0)('on a full state disk', () => {
  test.each(MODES)('a refusal ends fsync, close and sync, and its bytes are kept, $mode', async ({ args }) => {
    const [bucket, disk] = [await modelBucket(), await smallDisk()];
    const mounted = await mount(bucket, { args, cacheDir: disk.cacheDir });
    const file = await fs.open(mounted.path('note'), 'w');
    await file.write('precious');
    await remove(disk, /\/ballast$/);
    await disk.fill();
    const denial = bucket.s3.inject('deny', { kind: 'PUT' });
    const ending = args.length > 0 ? file.sync().finally(() => file.close().catch(() => {})) : file.close();
    await expect(ending).rejects.toThrow('EACCES');

    const report = await reportOf('sync', mounted);
    expect(report).toEqual(failing({ note: /denied.* kept in \S+, and moves to \S+ when the disk has room/i }));
    expect(await fs.readFile(/kept in (\S+),/.exec(report.failed[0][1])[1], 'utf8')).toBe('precious');

    await disk.makeRoom();
    expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
    expect((await rescuedBy(mounted)).map(({ path, bytes }) => [path, String(bytes)])).toEqual([['note', 'precious']]);
    expect([denial.hits, bucket.texts()]).toEqual([1, {}]);
  });

  test.each([
    ['its ballast', CACHES],
    ['no ballast', CACHES_AND_BALLAST],
  ])('a mount starts and drains a journal with %s, and the next finds nothing to tell', async (_, removed) => {
    const [bucket, disk] = [await modelBucket({ old: 'old', doomed: 'doomed', log: 'one' }), await smallDisk()];
    const mounted = await mount(bucket, { ...disk, args: ['--write-back', '--timeout', '4s'] });
    await crashAfter(bucket, mounted, 'printf new > new; printf " two" >> log; mv old moved; rm doomed');
    await remove(disk, removed);
    await disk.fill();

    for (let mounts = 0; mounts < 2; mounts++) {
      await mounted.remount();
      expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
      expect(bucket.texts()).toEqual({ new: 'new', log: 'one two', moved: 'old' });
      await disk.fill();
    }
  });

  test('a mount starts and drains though not even an empty log can be made', async () => {
    const [bucket, disk] = [await modelBucket(), await smallDisk()];
    const mounted = await mount(bucket, { cacheDir: disk.cacheDir, args: ['--write-back', '--timeout', '4s'] });
    await crashAfter(bucket, mounted, 'printf new > new');
    await disk.fill();
    const { files, ffree } = await fs.statfs(disk.cacheDir);
    await runOrThrow('mount', ['-o', `remount,nr_inodes=${files - ffree}`, disk.cacheDir]);
    await expect(fs.writeFile(disk.logFile, '')).rejects.toThrow('ENOSPC');

    const next = await mount(bucket, { ...disk, args: ['--timeout', '4s'] });
    expect(await reportOf('unmount', next)).toEqual(CLEAN);
    expect(bucket.texts()).toEqual({ new: 'new' });
  });

  test('a mount starts and drains a journal of format 1', async () => {
    const site = await Site.start('journal');
    onTestFinished(() => site.s3.close());
    await site.load(join(import.meta.dirname, '../compatibility/4740bfd/journal'));
    const state = join(scratchDirectory(), 'state');
    await fs.rename(site.stateDir, state);
    const disk = await smallDisk(site.cacheDir);
    await runOrThrow('cp', ['-a', '--sparse=always', state, site.stateDir]);
    await disk.fill();

    const mounted = await mount(site, { ...disk, args: ['--timeout', '4s'] });
    expect(await reportOf('unmount', mounted)).toEqual(failing({ drafted: /unflushed writes.* is kept in/ }));
    const texts = site.texts('files');
    expect(texts).toMatchObject({
      appended: 'stored appended\none\ntwo\nthree\n',
      drafted: 'stored drafted\n',
      'new-name': 'stored old-name\n',
      last: 'last\n',
    });
    expect(Object.keys(texts).filter((key) => /^(old-|deleted)|conflict/.test(key))).toEqual([]);
  });

  test('mounts with no journal yet start, serve, and take a journal each', async () => {
    const [bucket, disk] = [await modelBucket({ old: 'old', doomed: 'doomed' }), await smallDisk()];
    await disk.fill();
    const options = { ...disk, args: ['--write-back'] };
    const mounts = await Promise.all([mount(bucket, options), mount(bucket, options)]);
    mounts.push(await mount(bucket, options));
    expect(await ownFiles(disk, /\/journal\.db$/)).toHaveLength(3);

    // With no journal to keep them, changes are in the bucket when their calls return.
    expect(await mounts[0].sh('cat old; mv old moved; rm doomed')).toBe('old');
    expect(bucket.texts()).toEqual({ moved: 'old' });
    await expect(fs.writeFile(mounts[1].path('big'), 'bytes')).rejects.toThrow('ENOSPC');
    await fs.rm(mounts[1].path('big'), { force: true });
    for (const mounted of mounts) expect(await reportOf('sync', mounted)).toEqual(CLEAN);

    await disk.makeRoom();
    for (const [n, mounted] of mounts.entries()) await crashAfter(bucket, mounted, `printf ${n} > ${n}`);
    for (const mounted of mounts) await mounted.remount();
    for (const mounted of mounts) expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
    expect(bucket.texts()).toEqual({ moved: 'old', 0: '0', 1: '1', 2: '2' });
  });
});
