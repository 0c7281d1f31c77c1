// Changes that meet an upload, a rename or a deletion halfway.
import fs from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { deferred } from '../../src/support/promises.js';
import { start } from '../support/cli.js';
import { mount } from '../support/mount.js';
import { reportOf } from '../support/reports.js';
import { waitFor } from '../support/servers/tools.js';
import { modelBucket, MODES, ownFiles } from './model-mounts.js';

/** Holds back the requests that fit, until the function that it gives is called. */
function holdBack(s3, requests) {
  const { promise, resolve } = deferred();
  return { rule: s3.inject('hold', { ...requests, until: promise }), release: resolve };
}

test.each(['closed', 'still open'])(
  'with --on-conflict overwrite, a refused rename keeps the old log though the new one is %s',
  async (state) => {
    const bucket = await modelBucket({ log: 'precious' });
    const mounted = await mount(bucket, { args: ['--write-back', '--on-conflict', 'overwrite'] });
    // The copy starts with a look at its source. Once that is held, it cannot be refused before the new log exists.
    await fs.stat(mounted.path('log'));
    const { release } = holdBack(bucket.s3, { kind: 'HEAD', key: 'log' });
    bucket.s3.inject('deny', { kind: 'COPY' });
    await fs.rename(mounted.path('log'), mounted.path('log.1'));
    const log = await fs.open(mounted.path('log'), 'w');
    await log.write('new');
    if (state === 'closed') await log.close();
    release();
    await waitFor('the refusal', () => mounted.log().includes('log.1: '), 20_000);
    // Either the close or the report tells of the conflict.
    const heard = await log.close().catch(({ code }) => code);

    const conflict = ['log', expect.stringContaining('this version is kept as log.conflict-')];
    const refusal = ['log.1', expect.stringMatching(/denied/i)];
    expect(await reportOf('unmount', mounted)).toEqual({
      code: 1,
      failed: heard === 'ESTALE' ? [refusal] : [conflict, refusal],
      unsent: [],
    });
    expect(Object.entries(bucket.texts())).toEqual([
      ['log', 'precious'],
      [expect.stringMatching(/^log\.conflict-/), 'new'],
    ]);
  },
);

test('a mode, an attribute and a time that are set during an earlier upload are stored', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  const { rule, release } = holdBack(bucket.s3, { kind: 'PUT' });
  await fs.writeFile(mounted.path('file'), 'one');
  await waitFor('the first upload', () => rule.hits > 0, 20_000);

  // Node has no setxattr, and a child that shared our descriptor would flush the file.
  const script = `
import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND)
os.write(fd, b' two'); os.fchmod(fd, 0o600); os.setxattr(fd, 'user.colour', b'blue'); os.utime(fd, (1e9, 1e9))
print('edited', flush=True); sys.stdin.read(); os.close(fd)`;
  const editor = start('python3', ['-c', script, mounted.path('file')], { stdio: 'pipe' });
  await waitFor('the edits', () => editor.output.stdout, 20_000);
  release();
  await mounted.sync();
  expect(bucket.texts()).toEqual({ file: 'one' });
  editor.child.stdin.end();
  expect(await editor.finished).toMatchObject({ code: 0 });

  await mounted.unmount();
  expect(bucket.texts()).toEqual({ file: 'one two' });
  expect(bucket.metadata('file', 'mode')).toBe(String(0o100600));
  expect(Number(bucket.metadata('file', 'mtime'))).toBe(1e9);
  expect(decodeURIComponent(bucket.metadata('file', 'xattr'))).toContain(btoa('blue'));
});

describe.each(MODES)('$mode', ({ args }) => {
  test('a file that is renamed over another before its close takes its bytes along', async () => {
    const bucket = await modelBucket({ conf: 'old' });
    const mounted = await mount(bucket, { args });
    await mounted.sh('touch tmp');
    await mounted.sync();
    const file = await fs.open(mounted.path('tmp'), 'r+');
    await file.write('new');
    await fs.rename(mounted.path('tmp'), mounted.path('conf'));
    // No program is started meanwhile, since it would flush the file as it closed its copy of the descriptor.
    await waitFor('the rename', () => !('tmp' in bucket.texts()), 20_000);
    expect(bucket.texts()).toEqual({ conf: 'new' });
    await file.close();
    await mounted.unmount();
    expect(bucket.texts()).toEqual({ conf: 'new' });
  });
});

test('the upload of a huge file ends with its deletion, and is not left open', async () => {
  const bucket = await modelBucket();
  const mounted = await mount(bucket, { args: ['--write-back'] });
  const parts = bucket.s3.inject('hang', { kind: 'PUT_PART' });
  await mounted.sh('truncate -s 100G x');
  await waitFor('a part', () => parts.hits > 0, 20_000);
  const openUploads = async () => (await fetch(`${bucket.s3.endpoint}/files?uploads`)).text();
  expect(await openUploads()).toContain('<Key>x</Key>');

  await mounted.sh('rm x');
  await mounted.unmount();
  expect(bucket.texts()).toEqual({});
  expect(await openUploads()).not.toContain('<Upload>');
  expect(await ownFiles(mounted, /\/(staging|recovered)\/./)).toEqual([]);
});
