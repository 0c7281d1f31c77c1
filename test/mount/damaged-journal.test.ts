// Journals that a power cut or a bad disk has harmed.
import fs from 'node:fs/promises';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { start } from '../support/cli.js';
import { mount } from '../support/mount.js';
import { CLEAN, failing, reportOf, setAside } from '../support/reports.js';
import { waitFor } from '../support/servers/tools.js';
import { crashAfter, modelBucket, ownFiles, WRITES } from './model-mounts.js';
import { rescuedBy } from './outside.js';

const WAL = /journal\.db-wal$/;
const WAL_HEADER = 32;
const FRAME_HEADER = 24;

/** The length of the log up to the end of the first commit that holds `text`. */
function endOfCommitWith(wal, text) {
  const frame = FRAME_HEADER + wal.readUInt32BE(8);
  expect(wal.includes(text)).toBe(true);
  let at = WAL_HEADER + Math.floor((wal.indexOf(text) - WAL_HEADER) / frame) * frame;
  // Only a commit's last frame gives the size of the database.
  while (wal.readUInt32BE(at + 4) === 0) at += frame;
  return at + frame;
}

test('an old deletion that a cut log brings back spares the same bytes written since', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket);
  await mounted.sh('printf precious > file; rm file');
  expect(bucket.texts()).toEqual({});
  await fs.writeFile(mounted.path('file'), 'precious', { flush: true });
  // Staging files are removed in the background. One that outlived its record would rightly be reported too.
  await expect.poll(() => ownFiles(mounted, /\/staging\/./), { timeout: 20_000 }).toEqual([]);
  await mounted.kill();
  const [wal] = await ownFiles(mounted, WAL);
  await fs.truncate(wal, endOfCommitWith(await fs.readFile(wal), '"intent":"delete"'));

  await mounted.remount({ args: ['--timeout', '2s'] });
  expect(await reportOf('unmount', mounted)).toEqual(failing({ file: /it was not deleted/ }));
  expect(bucket.texts()).toEqual({ file: 'precious' });
});

test('staged files whose records a bad bit has taken are kept and named', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  await crashAfter(bucket, mounted, 'for n in 1 2 3; do printf "precious $n" > $n; done');
  const staged = (await ownFiles(mounted, /\/staging\/./)).map((path) => basename(path));
  const [wal] = await ownFiles(mounted, WAL);
  const bytes = await fs.readFile(wal);
  bytes[WAL_HEADER + FRAME_HEADER + 50] ^= 1;
  await fs.writeFile(wal, bytes);

  await mounted.remount();
  const nameless = setAside('the journal has lost the name');
  expect(await reportOf('sync', mounted)).toEqual(failing(Object.fromEntries(staged.map((id) => [id, nameless]))));
  const rescued = (await rescuedBy(mounted)).map(({ bytes }) => String(bytes));
  expect(rescued.sort()).toEqual(['precious 1', 'precious 2', 'precious 3']);
  expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
  expect(bucket.texts()).toEqual({});
});

test('a kill leaves nothing to tell of files that were open and had no name', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  bucket.s3.inject('hang', WRITES);
  const script = `
import os, sys
os.chdir(sys.argv[1])
early, late = (os.open(name, os.O_RDWR | os.O_CREAT) for name in ('early', 'late'))
os.unlink('early'); os.write(early, b'scratch'); os.write(late, b'scratch'); os.unlink('late')
print('written', flush=True); sys.stdin.read()`;
  const program = start('python3', ['-c', script, mounted.directory], { stdio: 'pipe' });
  await waitFor('the writes', () => program.output.stdout, 20_000);
  expect(await ownFiles(mounted, /\/staging\/./)).toHaveLength(2);
  await mounted.kill();
  program.child.stdin.end();
  await program.finished;

  bucket.s3.heal();
  await mounted.remount();
  expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
  expect(await ownFiles(mounted, /\/(staging|recovered)\/./)).toEqual([]);
  expect(bucket.texts()).toEqual({});
});

test('a journal that cannot be read is kept whole, and sync says where', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  await crashAfter(bucket, mounted, 'printf precious > file');
  for (const path of await ownFiles(mounted, /journal\.db/)) await fs.writeFile(path, Buffer.alloc(8192, 'noise'));

  await mounted.remount();
  const report = await reportOf('sync', mounted);
  expect(report).toEqual(failing({ '.': /The journal is damaged.* in \S+\/recovered\/\S+$/ }));
  const staging = join(report.failed[0][1].split(' ').at(-1), 'staging');
  const kept = await Promise.all((await fs.readdir(staging)).map((id) => fs.readFile(join(staging, id), 'utf8')));
  expect(kept).toEqual(['precious']);

  await mounted.sh('printf later > other');
  expect(await reportOf('unmount', mounted)).toEqual(CLEAN);
  expect(bucket.texts()).toEqual({ other: 'later' });
});
