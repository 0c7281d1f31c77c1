// What only the kernel front end does: caching, references, notices and the pool of buffers.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { findMount, prepareMountPoint } from '../../src/fuse/index.js';
import { runOrThrow, start } from '../support/cli.js';
import { KERNEL } from './front-ends.js';
import { scriptedMount } from './scripted-mount.js';

const PATIENCE = { timeout: 10_000 };
const entryNotice = (name) => ({ kind: 'entry', parent: 1, name });
const manyFiles = (count) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`file-é-${i}`, '']));

function childThreadStates(pid) {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  const threads = children.flatMap((child) => fs.readdirSync(`/proc/${child}/task`));
  return threads.map((thread) => /^State:\s+(\w)/m.exec(fs.readFileSync(`/proc/${thread}/status`, 'utf8'))[1]);
}

test('a listing answers the stats after it, and notices in bulk win back every reference', async () => {
  const files = manyFiles(5000);
  const mount = await scriptedMount(KERNEL, { files });
  expect(fs.readdirSync(mount.directory).sort()).toEqual(Object.keys(files).sort());
  await mount.ask('takeCalls');
  expect(Object.keys(files).map((name) => fs.statSync(mount.path(name)).ino)).toEqual(mount.nodes);
  expect(await mount.ask('takeCalls')).not.toContain('lookup');
  expect(await mount.state()).toMatchObject({ references: 5000 });

  await mount.ask('invalidate', Object.keys(files).map(entryNotice));
  await expect.poll(mount.state, PATIENCE).toMatchObject({ references: 0, misuses: [], logged: [] });
});

test('an absent name is remembered until a notice', async () => {
  const mount = await scriptedMount(KERNEL);
  expect(fs.existsSync(mount.path('a'))).toBe(false);
  await mount.ask('put', { a: 'one' });
  expect(fs.existsSync(mount.path('a'))).toBe(false);
  await mount.ask('invalidate', [entryNotice('a')]);
  await expect.poll(() => fs.existsSync(mount.path('a')), PATIENCE).toBe(true);
});

test('pages outlive an open and an attribute notice, but not a data notice', async () => {
  const mount = await scriptedMount(KERNEL, { files: { a: 'one' } });
  const callsOfRead = () => fs.readFileSync(mount.path('a')) && mount.ask('takeCalls');
  const callsOfStat = () => fs.statSync(mount.path('a')) && mount.ask('takeCalls');
  const [node] = mount.nodes;
  expect(await callsOfRead()).toContain('read');
  await callsOfRead();
  expect(await callsOfRead()).toEqual(['open']);
  await mount.ask('invalidate', [{ kind: 'attributes', node }]);
  // The notice may land in the middle of a read, so one system call waits for it.
  await expect.poll(callsOfStat, PATIENCE).toEqual(['getattr']);
  expect(await callsOfRead()).toEqual(['open']);
  await mount.ask('invalidate', [{ kind: 'data', node }]);
  await expect.poll(callsOfRead, PATIENCE).toContain('read');
});

test('a write of 1 MiB is one call, with no question before it', async () => {
  const mount = await scriptedMount(KERNEL, { files: { a: '' } });
  await runOrThrow('dd', ['if=/dev/zero', `of=${mount.path('a')}`, 'bs=1M', 'count=3', 'conv=notrunc']);
  const calls = await mount.ask('takeCalls');
  expect(calls.slice(calls.indexOf('write'))).toEqual(['write', 'write', 'write', 'flush']);
});

test('more waiting writes than buffers keep their bytes, and other calls go on', async () => {
  const names = Object.keys(manyFiles(20));
  const mount = await scriptedMount(KERNEL, { files: manyFiles(20) });
  await mount.ask('hold', 'write');
  const writers = names.map((name) => runOrThrow('sh', ['-c', 'printf %s "$0" >> "$1"', name, mount.path(name)]));
  await expect.poll(() => mount.ask('held', 'write'), PATIENCE).toBe(20);
  expect(fs.statfsSync(mount.directory).blocks).toBe(2 ** 40);
  await mount.ask('resume', 'write');
  await Promise.all(writers);
  expect(await mount.ask('contents')).toEqual(Object.fromEntries(names.map((name) => [name, name])));
});

test.each(['exit', 'kill'])('%s is not blocked by a notice for a locked directory', async (how) => {
  const mount = await scriptedMount(KERNEL, { files: { a: '', b: '' } });
  await mount.ask('hold', 'unlink');
  const remover = start('rm', [mount.path('a')]);
  await expect.poll(() => mount.ask('held', 'unlink'), PATIENCE).toBe(1);
  await mount.ask('invalidate', [entryNotice('b')]);
  await expect.poll(() => childThreadStates(mount.child.pid), PATIENCE).toContain('D');

  if (how === 'exit') await mount.ask('exit');
  else mount.child.kill('SIGKILL');
  await mount.exited;
  expect((await remover.finished).code).toBe(1);
  await prepareMountPoint(mount.directory);
  expect(await findMount(mount.directory)).toBeUndefined();
});

test('children do not inherit the connection', async () => {
  const { child } = await scriptedMount(KERNEL);
  const descriptors = `/proc/${child.pid}/fd`;
  const device = fs.readdirSync(descriptors).find((fd) => fs.readlinkSync(`${descriptors}/${fd}`) === '/dev/fuse');
  const [, flags] = /^flags:\s*(\d+)/m.exec(fs.readFileSync(`${descriptors}info/${device}`, 'utf8'));
  expect(parseInt(flags, 8) & 0o2000000).not.toBe(0);
});
