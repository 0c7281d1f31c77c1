import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { IS_ROOT } from '../fuse/shared-mount.js';
import { createBucket } from '../support/buckets.js';
import { run, runOrThrow } from '../support/cli.js';
import { mountsUnder, scratchDirectory } from '../support/mount.js';
import { staleSqlite, standIns, withoutLibfuse2 } from './broken-install.js';

const START = fileURLToPath(new URL('../../scripts/start', import.meta.url));

/** Runs as someone whose home, and working directory, is new. */
function newUser(env = {}) {
  const home = scratchDirectory('a home');
  const options = { cwd: home, env: { HOME: home, XDG_CACHE_HOME: undefined, XDG_STATE_HOME: undefined, ...env } };
  return {
    home,
    options,
    start: (...args) => runOrThrow(START, args, options),
    type: (lines) => runOrThrow('bash', ['-ec', lines.join('\n')], options),
  };
}

const unmountLine = (printed) => /^To unmount: (.*)$/m.exec(printed)[1];

test('with no arguments it mounts a sample, once, and the commands that it suggests work', async () => {
  const { home, start, type } = newUser();
  const printed = await start();
  expect(await start()).toContain('already mounted');
  expect(mountsUnder(home)).toHaveLength(1);

  expect(await type(printed.match(/^ {2}\S.*/gm))).toContain('Hello from a bucket.');
  await type([unmountLine(printed)]);
  expect(mountsUnder(home)).toEqual([]);
  expect(readFileSync(join(home, 'bucketmount-sample/bucket/docs/new.txt'), 'utf8')).toBe('A new object\n');
});

test('it mounts a source on a directory that it makes, with options', async () => {
  const bucket = await createBucket('local');
  await bucket.client.put('a', 'mine');
  const { home, start, type } = newUser();
  const printed = await start(bucket.url, 'new/mount point', '--read-only');
  expect(mountsUnder(home)).toMatchObject([{ options: expect.arrayContaining(['ro']) }]);
  expect(await type(['cat "new/mount point/a"', unmountLine(printed)])).toBe('mine');
});

test('it shows its usage when DIR is missing', async () => {
  expect(await run(START, ['mem://'])).toMatchObject({ code: 1, stderr: expect.stringMatching(/^Usage: /) });
});

test('after a switch of Node version it rebuilds the SQLite addon, once, and mounts', async () => {
  const { addon, env } = await staleSqlite();
  const { PATH, calls } = standIns({ npm: `[ "$1" != rebuild ] || rm '${addon}'` });
  const { home, start, type } = newUser({ ...env, PATH });
  await start();
  const printed = await start();
  expect(calls()).toEqual(['npm rebuild better-sqlite3']);
  expect(mountsUnder(home)).toHaveLength(1);
  await type([unmountLine(printed)]);
});

test('it stops, and says why, if a rebuild does not help', async () => {
  const { start } = newUser({ ...(await staleSqlite()).env, PATH: standIns({ npm: '' }).PATH });
  await expect(start()).rejects.toThrow(/still does not load: .*NODE_MODULE_VERSION 108/s);
});

test.runIf(IS_ROOT && process.arch === 'x64').each([
  { fuse: 'native', installs: [expect.stringMatching(/ libfuse2$/)] },
  { fuse: 'kernel', installs: [] },
])('with no libfuse 2, it installs what --fuse $fuse needs', async ({ fuse, installs }) => {
  const { launcher, restore } = await withoutLibfuse2();
  const { PATH, calls } = standIns({ 'apt-get': `[ "$1" != install ] || ${restore}` });
  const { options } = newUser({ PATH, BUCKETMOUNT_FUSE_BINDING: 'fuse-native' });
  const session = `"$0" mem:// mnt --fuse ${fuse} >&2; stat -f -c %T mnt; "\${0%/*}/../bin/bucketmount" unmount mnt >&2`;
  expect(await runOrThrow(launcher[0], [...launcher.slice(1), 'bash', '-ec', session, START], options)).toMatch(
    /^fuse/,
  );
  expect(calls().filter((call) => call.startsWith('apt-get install'))).toEqual(installs);
});
