import { hostname } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { TreeLocked } from '../../src/store/guard.js';
import { contents, put } from '../store/helpers.js';
import { Client, errnoFrom } from '../vfs/client.js';
import { keysOf, subject } from './subject.js';

function clients(count, bucket = createMemoryDriver()) {
  const made = Array.from({ length: count }, () => subject(['lock-renames'], { bucket }));
  onTestFinished(() => Promise.all(made.map(({ handle }) => handle.close())));
  return { bucket, made, guards: made.map(({ driver }) => driver.guard) };
}

test('a lease is the object that the docs describe, and shows its holder', async () => {
  const { bucket, guards } = clients(2);
  const lease = await guards[0].lock(['a/b/', 'c/']);
  const [key] = await keysOf(bucket);
  expect(key).toMatch(/^\.bucketmount\.d\/locks\/v1\/[^/]+\.json$/);
  const holder = { trees: ['a/b/', 'c/'], host: hostname(), pid: process.pid };
  expect(JSON.parse(await contents(bucket, key))).toEqual({ ...holder, since: expect.any(String), seconds: 30 });
  for (const key of ['a/', 'a/b/', 'a/b/file', 'c/']) expect(await guards[1].holderOf(key)).toMatchObject(holder);
  for (const key of ['a/bc/', 'a/file', 'a']) expect(await guards[1].holderOf(key)).toBeUndefined();
  await lease.release();
  expect(await keysOf(bucket)).toEqual([]);
});

test('a lease excludes the trees above and below it, but not its neighbours or its own holder', async () => {
  const { bucket, guards } = clients(2);
  await put(bucket, '.bucketmount.d/locks/v1/junk', 'null');
  await guards[0].lock(['a/b/', 'c/']);
  const refused = ['a/', 'a/b/', 'a/b/c/', 'c/'].map((tree) =>
    expect(guards[1].lock([tree])).rejects.toThrow(TreeLocked),
  );
  await Promise.all(refused);
  await guards[1].lock(['a/bc/']);
  await guards[0].lock(['c/d/']);
  expect(await keysOf(bucket)).toHaveLength(4);
});

test('of rivals who ask at once, no two hold a tree together', async () => {
  const { guards } = clients(5);
  const outcomes = await Promise.allSettled(guards.map((guard) => guard.lock(['a/'])));
  expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
});

test('a lease is renewed while its holder lives, and is cleared once it has not been', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { bucket, guards } = clients(2);
  await guards[0].lock(['a/']);
  await vi.advanceTimersByTimeAsync(300_000);
  await expect(guards[1].lock(['a/'])).rejects.toThrow(`process ${process.pid} on ${hostname()} is renaming a/`);
  vi.setSystemTime(Date.now() + 32_000);
  expect(await guards[1].holderOf('a/')).toBeUndefined();
  await guards[1].lock(['a/']);
  expect(await keysOf(bucket)).toHaveLength(1);
});

test('with write-back, a rename holds its lease until the bucket has all of it', async () => {
  const memory = createMemoryDriver();
  let letCopy;
  const held = new Promise((resolve) => (letCopy = resolve));
  const { made } = clients(2, { ...memory, copy: (...call) => held.then(() => memory.copy(...call)) });
  await put(memory, 'a/file', 'bytes');
  const [first, second] = [await Client.open(made[0].driver, { writeBack: true }), await Client.open(made[1].driver)];
  await first.rename('a', 'b');
  expect(await errnoFrom(second.rename('a', 'c')).finally(letCopy)).toBe('EBUSY');
  await expect.poll(() => keysOf(memory), { timeout: 30_000 }).toEqual(['b/file']);
  expect(await errnoFrom(second.rename('a', 'c'))).toBe('ENOENT');
  expect(await errnoFrom(second.stat('a'))).toBe('ENOENT');
});

test('a directory that the bucket does not have yet can be renamed', async () => {
  const { bucket, made } = clients(1);
  const client = await Client.open(made[0].driver, { writeBack: true });
  await client.mkdir('a');
  await client.rename('a', 'b');
  await expect.poll(() => keysOf(bucket), { timeout: 30_000 }).toEqual(['b/']);
});

test('a rename that fails or ends leaves no lease, and that of a file takes none', async () => {
  const memory = createMemoryDriver();
  for (const key of ['a/file', 'full/file']) await put(memory, key, 'bytes');
  const puts = vi.fn(memory.put);
  const client = await Client.open(clients(1, { ...memory, put: puts }).made[0].driver);
  await client.rename('a/file', 'a/moved');
  expect(puts.mock.calls.filter(([key]) => key.includes('locks'))).toEqual([]);
  expect(await errnoFrom(client.rename('a', 'full'))).toBe('ENOTEMPTY');
  await client.rename('a', 'b');
  expect((await keysOf(memory)).filter((key) => !key.endsWith('/'))).toEqual(['b/moved', 'full/file']);
});
