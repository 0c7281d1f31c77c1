// What is fetched before a program asks, and that it stops when the program does something else.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BLOCK_SIZE } from '../../src/cache/memory.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { MiB } from '../../src/support/units.js';
import { Client, putOutside } from '../vfs/client.js';

const names = (count) => Array.from({ length: count }, (_, n) => String(n).padStart(3, '0'));

async function setUp(keys, bytes = 'x') {
  const bucket = createMemoryDriver();
  for (const key of keys) await putOutside(bucket, key, bytes);
  const asked = { reads: [], lists: [], bytes: 0 };
  const store = {
    ...forwardTo(bucket),
    list: (request, call) => (asked.lists.push(request.prefix), bucket.list(request, call)),
    read(object, range, ...rest) {
      asked.reads.push(object.key);
      asked.bytes += range.length;
      return bucket.read(object, range, ...rest);
    },
  };
  return { client: await Client.open(store, { metadataTtl: Infinity }), asked };
}

async function inTurn(items, call) {
  for (const item of items) await call(item);
  await nextTurn();
}

const FILES = names(200).map((name) => `d/${name}`);

test('files that are read in order are fetched ahead, each once, and at most 64 ahead', async () => {
  const { client, asked } = await setUp(FILES);
  await inTurn(FILES.slice(0, 20), (key) => client.readFile(key));
  expect(asked.reads.toSorted()).toEqual(FILES.slice(0, 20 + 64));
});

test.each([
  ['two in order', [0, 1]],
  ['many out of order', [90, 10, 150, 30, 199, 60, 120, 50]],
])('reading %s fetches no other', async (_, numbers) => {
  const { client, asked } = await setUp(FILES);
  const keys = numbers.map((n) => FILES[n]);
  await inTurn(keys, (key) => client.readFile(key));
  expect(asked.reads).toEqual(keys);
});

test('reading the first file again and again is no run', async () => {
  const { client, asked } = await setUp(FILES);
  await inTurn(Array(5).fill(FILES[0]), (key) => client.readFile(key));
  expect(asked.reads).toEqual([FILES[0]]);
});

test('a run ends at the first file out of order', async () => {
  const { client, asked } = await setUp(FILES);
  await inTurn(FILES.slice(0, 4), (key) => client.readFile(key));
  asked.reads.length = 0;
  await inTurn([FILES[150], FILES[100]], (key) => client.readFile(key));
  expect(asked.reads).toEqual([FILES[150], FILES[100]]);
});

test('a walk lists directories ahead, and one ls does not', async () => {
  const directories = names(100).map((name) => `top/${name}/`);
  const { client, asked } = await setUp(directories.map((directory) => `${directory}f`));
  await inTurn(['top', directories[0]], (path) => client.list(path));
  expect(asked.lists).toEqual(['', 'top/', directories[0]]);
  await inTurn(directories.slice(1, 10), (path) => client.list(path));
  expect(asked.lists.slice(2).sort()).toEqual(directories.slice(0, 10 + 32));
});

test('read-ahead grows with a sequence, and does not follow jumps', async () => {
  const { client, asked } = await setUp(['large'], Buffer.alloc(40 * MiB));
  const handle = await client.open('large');
  await inTurn([0, 1], (n) => client.read(handle, n * MiB, MiB));
  expect(asked.bytes).toBe(8 * MiB);

  asked.bytes = 0;
  await inTurn([30, 20, 39, 15], (n) => client.read(handle, n * MiB, 4096));
  expect(asked.bytes).toBe(4 * BLOCK_SIZE);
});
