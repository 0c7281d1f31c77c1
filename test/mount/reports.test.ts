// `sync` and `unmount` name what was not stored, whatever happened in between.
import { describe, expect, test } from 'vitest';
import { runOrThrow } from '../support/cli.js';
import { exitOf, mount } from '../support/mount.js';
import { CLEAN, DENIED, failing, reportOf } from '../support/reports.js';
import { waitFor } from '../support/servers/tools.js';
import { crashAfter, modelBucket, MODES } from './model-mounts.js';
import { rescuedBy } from './outside.js';

describe.each(MODES)('a denied write whose close a shell ignores, $mode', ({ args }) => {
  async function unmountFromOutside(mounted) {
    await runOrThrow('fusermount3', ['-u', mounted.directory]);
    await exitOf(mounted.pid);
    await mounted.remount();
  }
  const crash = (mounted) => mounted.kill().then(() => mounted.remount());

  test.each([
    ['sync', 'at once', undefined],
    ['unmount', 'at once', undefined],
    ['sync', 'after a kill -9', crash],
    ['unmount', 'after fusermount3 -u', unmountFromOutside],
  ])('is named once, by %s %s', async (command, _, interlude) => {
    const bucket = await modelBucket();
    const mounted = await mount(bucket, { args });
    bucket.s3.inject('deny', { kind: 'PUT' });
    await mounted.sh('echo precious > note');
    await waitFor('the refusal', () => mounted.log().includes('What was written is kept'), 20_000);
    bucket.s3.heal();
    await interlude?.(mounted);

    const report = await reportOf(command, mounted);
    expect(report).toEqual(failing({ note: DENIED }));
    const rescued = await rescuedBy(mounted);
    expect(rescued.map(({ path, bytes }) => [path, String(bytes)])).toEqual([['note', 'precious\n']]);
    expect(report.failed[0][1]).toContain(rescued[0].directory);

    if (command === 'unmount') await mounted.remount();
    expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
    expect(bucket.texts()).toEqual({});
  });
});

test('of two crashed mounts, each takes its own journal, and the one that is left over is named', async () => {
  const bucket = await modelBucket();
  const first = await mount(bucket, { args: ['--write-back'] });
  const second = await mount(bucket, { args: ['--write-back'], cacheDir: first.cacheDir });
  await crashAfter(bucket, first, 'printf 1 > first');
  await crashAfter(bucket, second, 'printf 2 > second');
  const waiting = (path, journal, { directory }) => [
    path,
    expect.stringContaining(`/${journal}, which the mount at ${directory} left`),
  ];
  const [firstWaits, secondWaits] = [waiting('first', 'journal-1', first), waiting('second', 'journal-2', second)];

  const reader = await mount(bucket, { args: ['--read-only'], cacheDir: first.cacheDir });
  for (const command of ['sync', 'unmount']) {
    expect(await reportOf(command, reader)).toEqual({ code: 1, failed: [], unsent: [firstWaits, secondWaits] });
  }
  expect(bucket.texts()).toEqual({});

  await second.remount();
  for (const command of ['sync', 'unmount']) {
    expect(await reportOf(command, second)).toEqual({ code: 1, failed: [], unsent: [firstWaits] });
  }
  expect(bucket.texts()).toEqual({ second: '2' });

  await first.remount();
  expect(await reportOf('unmount', first)).toEqual(CLEAN);
  expect(bucket.texts()).toEqual({ first: '1', second: '2' });
});
