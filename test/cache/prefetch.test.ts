// What is fetched before a program asks, and that it stops when the program does something else.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BLOCK_SIZE } from '../../src/cache/memory.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { S_IFDIR } from '../../src/store/formats/mode.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { MiB } from '../../src/support/units.js';
import { seededRandom } from '../support/model-s3/random.js';
import { Client, putOutside } from '../vfs/client.js';

const names = (count) => Array.from({ length: count }, (_, n) => String(n).padStart(3, '0'));

async function setUp(keys, bytes = 'x', capabilities = {}, pageSize = undefined) {
  const bucket = createMemoryDriver({ pageSize });
  for (const key of keys) await putOutside(bucket, key, bytes);
  const asked = { reads: [], lists: [], bytes: 0 };
  const store = {
    ...forwardTo(bucket),
    capabilities: { ...bucket.capabilities, ...capabilities },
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
  const { client, asked } = await setUp(
    directories.map((directory) => `${directory}f`),
    'x',
    { flatListing: false },
  );
  await inTurn(['top', directories[0]], (path) => client.list(path));
  expect(asked.lists).toEqual(['', 'top/', directories[0]]);
  await inTurn(directories.slice(1, 10), (path) => client.list(path));
  expect(asked.lists.slice(2).sort()).toEqual(directories.slice(0, 10 + 32));
});

async function walk(client, directory) {
  const found = [];
  for (const name of await client.list(directory)) {
    const path = `${directory}/${name}`;
    found.push(...((await client.stat(path)).mode & S_IFDIR ? await walk(client, path) : [path]));
  }
  return found;
}

const SOURCE_TREE = names(7).flatMap((a) => names(7).flatMap((b) => names(7).map((c) => `src/${a}/${b}/${c}/file`)));

test('a deep path costs two listings', async () => {
  const { client, asked } = await setUp(['a/b/c/d/e/f/g/h/file', 'a/other', 'z/file']);
  expect(await client.readText('a/b/c/d/e/f/g/h/file')).toBe('x');
  expect(asked.lists).toEqual(['', 'a/']);
});

test('a directory that the root is known to have is listed beside the root, and a wrong hint shows nothing', async () => {
  const bucket = createMemoryDriver();
  for (const key of ['a/b/file', 'c']) await putOutside(bucket, key, 'x');
  const events = [];
  async function list(request, call) {
    events.push(`ask ${request.prefix}`);
    await nextTurn();
    events.push(`answer ${request.prefix}`);
    return bucket.list(request, call);
  }
  const open = () =>
    Client.open({ ...forwardTo(bucket), list }, { metadataTtl: Infinity, topDirectories: ['a/', 'c/'] });
  expect(await (await open()).readText('a/b/file')).toBe('x');
  expect(events).toEqual(['ask ', 'ask a/', 'answer ', 'answer a/']);
  expect(await (await open()).readText('c')).toBe('x');
});

test('a walk of a small tree costs four listings, and a read of all its files fetches each once', async () => {
  const { client, asked } = await setUp(SOURCE_TREE);
  expect(await walk(client, 'src')).toEqual(SOURCE_TREE);
  expect(asked.lists).toEqual(['', 'src/', 'src/', 'src/']);

  await inTurn(SOURCE_TREE.slice(0, 12), (key) => client.readFile(key).then(() => nextTurn()));
  expect(asked.reads.length).toBeGreaterThan(24);
  await inTurn(SOURCE_TREE.slice(12), (key) => client.readFile(key));
  expect(asked.reads.toSorted()).toEqual(SOURCE_TREE);
});

test.each([1, 2, 3, 4, 5, 6])(
  'recursive pages of any size show the same tree as delimited ones (seed %i)',
  async (seed) => {
    const random = seededRandom(seed);
    const pick = (choices) => choices[Math.floor(random() * choices.length)];
    const path = () => Array.from({ length: pick([1, 2, 3, 4]) }, () => pick(['a', 'a-b', 'a.b', 'a0', 'b'])).join('/');
    const keys = [...new Set(Array.from({ length: 60 }, () => `top/${path()}${pick(['', '', '', '/'])}`))];
    const trees = [];
    for (const capabilities of [{ flatListing: false }, {}]) {
      const { client } = await setUp(keys, '', capabilities, pick([1, 3, 10, 1000]));
      trees.push((await walk(client, 'top')).sort());
    }
    expect(trees[0].length).toBeGreaterThan(5);
    expect(trees[1]).toEqual(trees[0]);
  },
);

function shuffled(items, seed) {
  const random = seededRandom(seed);
  return items
    .map((item) => [random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);
}

const DATA_SET = names(300).flatMap((directory) => names(10).map((name) => `set/${directory}/${name}`));

test('a sample of 1% of a data set fetches nothing else', async () => {
  const { client, asked } = await setUp(DATA_SET);
  const sample = shuffled(DATA_SET, 1).slice(0, DATA_SET.length / 100);
  await inTurn(sample, (key) => client.readFile(key).then(() => nextTurn()));
  expect(asked.reads).toEqual(sample);
});

test('an epoch in shuffled order is fetched ahead, in proportion to what it has read', async () => {
  const { client, asked } = await setUp(DATA_SET.slice(0, 1000));
  const order = shuffled(DATA_SET.slice(0, 1000), 2);
  await inTurn(order.slice(0, 30), (key) => client.readFile(key).then(() => nextTurn()));
  expect(asked.reads.length).toBeLessThanOrEqual(30 + 10 * 12);
  await inTurn(order.slice(30, 150), (key) => client.readFile(key).then(() => nextTurn()));
  expect(asked.reads.toSorted()).toEqual(order.toSorted());
});

test('reads at even distances are fetched ahead, and nothing between them', async () => {
  const { client, asked } = await setUp(['large'], Buffer.alloc(40 * MiB));
  const handle = await client.open('large');
  asked.bytes = 0;
  await inTurn([1, 3, 5, 7], (n) => client.read(handle, n * MiB, BLOCK_SIZE));
  expect(asked.bytes).toBe((4 + 4) * BLOCK_SIZE);
  await inTurn([2, 30], (n) => client.read(handle, n * MiB, BLOCK_SIZE));
  expect(asked.bytes).toBe((4 + 4 + 2) * BLOCK_SIZE);
});

test('read-ahead grows with a sequence, and does not follow jumps', async () => {
  const { client, asked } = await setUp(['large'], Buffer.alloc(40 * MiB));
  const handle = await client.open('large');
  await inTurn([0, 1], (n) => client.read(handle, n * MiB, MiB));
  // The window ends at 8 MiB, and only whole requests of a quarter of it are sent.
  expect(asked.bytes).toBe(7 * MiB);

  asked.bytes = 0;
  await inTurn([30, 20, 39, 15], (n) => client.read(handle, n * MiB, 4096));
  expect(asked.bytes).toBe(4 * BLOCK_SIZE);
});
