import { existsSync, readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { openStore, PartialFailure, registerDriver, StoreError } from '../../src/index.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { expectSameBytes, kindOf, noise } from '../store/helpers.js';

const MiB = 1024 * 1024;

let driver;
registerDriver('probe', () => driver);

/** A store whose driver the test can see and spoil. */
function probe(overrides = {}, options = {}) {
  driver = createMemoryDriver(overrides);
  return openStore('probe://bucket', options);
}

async function keysOf(entries) {
  const keys = [];
  for await (const { key } of entries) keys.push(key);
  return keys;
}

async function storeWith(keys, options) {
  const store = await openStore({ source: 'mem://', ...options });
  for (const key of keys) await store.put(key, key.endsWith('/') ? '' : key);
  return store;
}

test('a stream of any length is stored whole, though its producer reuses its buffer', async () => {
  const store = await probe({ multipart: { minPartSize: 10, maxPartSize: 10 } });
  for (const size of [0, 1, 9, 10, 11, 20, 21, 333]) {
    const bytes = noise(size, size);
    async function* reusing() {
      const room = Buffer.alloc(7);
      for (let at = 0; at < size; at += 7) yield room.subarray(0, bytes.copy(room, 0, at));
    }
    expect(await store.put('a', reusing())).toMatchObject({ size });
    expectSameBytes(await store.get('a'), bytes);
  }
});

test('a stream that fails, stalls or is refused leaves the old object and no upload', async () => {
  const store = await probe({ multipart: { minPartSize: 10, maxPartSize: 10 } });
  await store.put('a', 'old');
  async function* then(end) {
    yield noise(35);
    await end();
  }
  await expect(
    store.put(
      'a',
      then(() => Promise.reject(new Error('mine'))),
    ),
  ).rejects.toThrow('mine');

  const stop = new AbortController();
  const stalled = then(() => new Promise(() => stop.abort()));
  expect(await kindOf(store.put('a', stalled, { signal: stop.signal }))).toBe('aborted');
  expect(await kindOf(store.put('a', Readable.from([noise(35)]), { noClobber: true }))).toBe('precondition');
  expect([String(await store.get('a')), driver.openUploads()]).toEqual(['old', []]);
});

test("an endless stream stops at the store's first refusal, and gives its reason", async () => {
  const store = await probe({ multipart: { minPartSize: 10, maxPartSize: 10 } }, { maxFileSize: 50 });
  async function* endless() {
    for (;;) yield noise(10);
  }
  expect(await kindOf(store.put('a', endless()))).toBe('object-too-large');
  expect(driver.openUploads()).toEqual([]);
});

test('uploads together hold no more than half of the memory', async () => {
  const inner = createMemoryDriver();
  let [held, most] = [0, 0];
  async function putPart(upload, number, body) {
    const size = body.reduce((sum, chunk) => sum + chunk.length, 0);
    most = Math.max(most, (held += size));
    await new Promise((resolve) => setTimeout(resolve, 5));
    held -= size;
    return inner.putPart(upload, number, body);
  }
  driver = { ...inner, putPart };
  const store = await openStore('probe://bucket', { memory: '32MiB' });
  const bytes = noise(24 * MiB);
  await Promise.all(['a', 'b'].map((key) => store.put(key, bytes)));
  expect(most).toBe(16 * MiB);
  expectSameBytes(await store.get('b'), bytes);
});

test('a range is read in order, and never from two versions', async () => {
  const store = await openStore('mem://', { memory: '16MiB' });
  const bytes = noise(7 * MiB);
  await store.put('a', bytes);
  expectSameBytes(await buffer(store.stream('a', { start: 5, end: 5 * MiB })), bytes.subarray(5, 5 * MiB + 1));
  expectSameBytes(await store.get('a', { start: -3 }), bytes.subarray(-3));
  expect(await kindOf(store.get('a', { start: 0.5 }))).toBe('invalid');

  const reading = async () => {
    for await (const chunk of store.stream('a')) await store.put('a', noise(7 * MiB, chunk.length));
  };
  expect(await kindOf(reading)).toBe('precondition');
});

test('list and glob', async () => {
  const store = await storeWith(['a.txt', 'd/', 'd/b.txt', 'd/e/c.txt', 'dd', 'x (1).txt', 'x\n.txt']);
  expect(await keysOf(store.list('d'))).toEqual(['d/b.txt', 'd/e/']);
  expect(await keysOf(store.list('d/', { recursive: true }))).toEqual(['d/b.txt', 'd/e/c.txt']);
  for (const [pattern, keys] of Object.entries({
    '*.txt': ['a.txt', 'x\n.txt', 'x (1).txt'],
    'd/**': ['d/b.txt', 'd/e/c.txt'],
    '*/*/?.txt': ['d/e/c.txt'],
    '* (1).*': ['x (1).txt'],
    '{a,d/b}.txt': ['a.txt', 'd/b.txt'],
    '[!ax]*': ['dd'],
    'a.txt': ['a.txt'],
    'd/b\\.txt': ['d/b.txt'],
  })) {
    expect(await keysOf(store.glob(pattern)), pattern).toEqual(keys);
  }
});

test('copy and move keep details, also in parts where the store cannot copy', async () => {
  const store = await probe({ maxCopySize: 5, multipart: { minPartSize: 10, maxPartSize: 10, partCopy: 'none' } });
  await store.put('a', noise(25), { contentType: 'a/b', metadata: { n: '1' } });
  await store.copy('a', 'b');
  await store.move('b', 'c', { cacheControl: 'no-cache' });
  expect(await store.stat('c')).toMatchObject({ contentType: 'a/b', cacheControl: 'no-cache', metadata: { n: '1' } });
  expectSameBytes(await store.get('c'), noise(25));
  expect(await kindOf(store.move('c', 'c'))).toBe('invalid');
  expect(await kindOf(store.move('c', 'a', { noClobber: true }))).toBe('precondition');
  expect(await keysOf(store.list())).toEqual(['a', 'c']);
});

test('remove goes on past a refusal, and names each', async () => {
  const authorize = ({ action, key }) => action !== 'delete' || !key.startsWith('keep');
  const store = await storeWith(['a', 'keep1', 'keep2', 'z'], { authorize });
  const error = await store.remove(['a', 'keep1', 'missing', 'keep2', 'z']).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(PartialFailure);
  expect(error).toMatchObject({ kind: 'denied', failures: [{ key: 'keep1' }, { key: 'keep2' }] });
  expect(await keysOf(store.list())).toEqual(['keep1', 'keep2']);
});

test("a child keeps to its prefix and its parent's rules, and clears nothing else", async () => {
  const store = await probe({}, { trash: '1d', rule: 'deny write d/locked' });
  const child = store.child('d');
  await Promise.all([store.put('a', '1'), store.put('b', '1'), child.put('c', '2')]);
  await store.remove('a');
  expect(await kindOf(child.put('locked', ''))).toBe('denied');
  expect(await keysOf(child.list())).toEqual(['c']);
  await child.bucket.clear();
  await child.close();
  const { objects } = await driver.list({ prefix: '', recursive: true });
  expect(objects.map(({ key }) => key)).toEqual([expect.stringMatching(/^\.bucketmount\.d\/trash/), 'b']);
});

test('a local copy is gone once it is disposed of', async () => {
  const copy = await (await storeWith(['d/a.pdf'])).localCopy('d/a.pdf');
  expect([copy.path.endsWith('.pdf'), readFileSync(copy.path, 'utf8')]).toEqual([true, 'd/a.pdf']);
  await copy[Symbol.asyncDispose]();
  expect(existsSync(copy.path)).toBe(false);
});

test('every call takes a signal', async () => {
  const store = await storeWith(['a']);
  const options = { signal: AbortSignal.abort() };
  for (const call of [
    () => store.put('b', '', options),
    () => store.get('a', options),
    () => buffer(store.stream('a', options)),
    () => store.exists('a', options),
    () => keysOf(store.list('', options)),
    () => store.move('a', 'b', options),
    () => store.remove('a', options),
    () => store.localCopy('a', options),
    () => store.bucket.clear(options),
  ]) {
    expect(await kindOf(call), String(call)).toBe('aborted');
  }
  expect(await keysOf(store.list())).toEqual(['a']);
});

test('bad input is a StoreError that names the cause', async () => {
  const store = await storeWith([]);
  for (const [call, kind, message] of [
    [() => openStore('nope://b'), 'invalid', /Unknown scheme/],
    [() => openStore('mem://', { timeot: 5 }), 'invalid', /did you mean timeout/],
    [() => openStore('mem://', { memory: 5 }), 'invalid', /16MiB or more/],
    [() => openStore(), 'invalid', /needs a source/],
    [() => registerDriver('s3', createMemoryDriver), 'invalid', /has a driver already/],
    [() => store.put('a', { an: 'object' }), 'invalid', /takes a string/],
    [() => store.put('a', Readable.from([1])), 'invalid', /bytes or strings/],
    [() => store.get('a'), 'not-found', /"a"/],
    [() => store.signedUrl('a'), 'unsupported', /cannot sign/],
    [() => store.publicUrl('a'), 'unsupported', /no public address/],
    [() => store.bucket.create(), 'unsupported', /buckets/],
  ]) {
    const error = await (async () => call())().catch((thrown) => thrown);
    expect(error, String(call)).toBeInstanceOf(StoreError);
    expect(error).toMatchObject({ kind, message: expect.stringMatching(message) });
  }
});
