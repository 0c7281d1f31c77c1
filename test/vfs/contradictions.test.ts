// Replies that the bucket itself shows to be wrong or misleading, and objects that leave us no room.
import { randomUUID } from 'node:crypto';
import { expect, test, vi, onTestFinished } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { withRetry } from '../../src/store/wrappers/retry.js';
import { bytesAt, Client, errnoFrom, keysIn, putOutside, textsIn } from './client.js';

const CLEAN = { unsent: [], failed: [] };

/** Runs the queue's backoffs, of a second and more, in a hundredth of their time. */
function hurry() {
  const real = globalThis.setTimeout;
  const spy = vi.spyOn(globalThis, 'setTimeout');
  spy.mockImplementation((run, time, ...rest) => {
    if (time < 900 || time > 5000) return real(run, time, ...rest);
    return real(run, time / 100, ...rest);
  });
  onTestFinished(() => spy.mockRestore());
}

test.each(['put', 'copy', 'delete'])(
  'a %s whose 412 every HEAD contradicts ends, with the true reason',
  async (name) => {
    hurry();
    const bucket = createMemoryDriver();
    await putOutside(bucket, 'old', 'precious');
    const error = new StoreError('precondition', '"new" already exists');
    const refuse = vi.fn(async () => (name === 'delete' ? new Map([['old', error]]) : Promise.reject(error)));
    const client = await Client.open({ ...forwardTo(bucket), [name]: refuse }, { writeBack: true, timeout: 60_000 });
    if (name === 'put') await client.writeFile('new', 'fresh');
    else await (name === 'copy' ? client.rename('old', 'new') : client.unlink('old'));

    const { unsent, failed } = await client.sync();
    expect(unsent).toEqual([]);
    expect(failed).toEqual([
      { path: name === 'delete' ? 'old' : 'new', reason: expect.stringMatching(/its own HEAD/) },
    ]);
    expect(failed[0].reason.includes('is kept in')).toBe(name === 'put');
    expect(refuse).toHaveBeenCalledTimes(4);
    expect(await textsIn(bucket)).toEqual({ old: 'precious' });
  },
);

test.each(['unlink', 'overwrite', 'replace'])(
  'a file that a refused rename brought back is safe from %s until that is reported, across a restart',
  async (how) => {
    const bucket = createMemoryDriver();
    await putOutside(bucket, 'log', 'precious');
    const copy = () => Promise.reject(new StoreError('denied', 'denied'));
    const client = await Client.open({ ...forwardTo(bucket), copy }, { writeBack: true });
    await client.rename('log', 'log.1');
    await expect.poll(() => client.logged).toContainEqual(expect.stringContaining('log.1: denied'));
    await expect.poll(() => errnoFrom(client.stat('log'))).toBeUndefined();
    const destroy = {
      unlink: () => client.unlink('log'),
      overwrite: () => client.writeFile('log', 'new'),
      replace: () => client.writeFile('next', 'new').then(() => client.rename('next', 'log')),
    }[how];

    expect(await errnoFrom(destroy())).toBe('EBUSY');
    await client.restart();
    expect(await errnoFrom(destroy())).toBe('EBUSY');
    expect((await client.sync()).failed).toEqual([{ path: 'log.1', reason: 'denied' }]);
    expect(String(await bytesAt(bucket, 'log'))).toBe('precious');
    expect(await errnoFrom(destroy())).toBeUndefined();
  },
);

test.each([
  ['lands, and the same bytes are stored again', true, { log: 'same' }],
  ['never arrives', false, {}],
])('a deletion that gets no answer and %s is repeated only on the object that it meant', async (_, lands, left) => {
  const bucket = createMemoryDriver();
  const remove = vi.fn(bucket.delete).mockImplementationOnce(async (deletions) => {
    if (lands) await bucket.delete(deletions).then(() => putOutside(bucket, 'log', 'same'));
    throw new StoreError('unavailable', 'the connection closed', { retryable: true });
  });
  const log = { debug() {} };
  const store = withRetry({ ...forwardTo(bucket), delete: remove }, { log, timeout: 10_000 });
  const client = await Client.open(store, { writeBack: true });
  await client.writeFile('log', 'same');
  await client.sync();
  await client.unlink('log');

  expect((await client.sync()).failed.map(({ path }) => path)).toEqual(Object.keys(left));
  expect(await textsIn(bucket)).toEqual(left);
});

/** As under SSE-KMS: each write gets a version that looks like a digest, and says nothing about the bytes. */
function encrypting(bucket) {
  const [shown, real] = [new Map(), new Map()];
  const outward = (object) => ({ ...object, version: shown.get(object.key), contentId: shown.get(object.key) });
  const inward = (version) => real.get(version) ?? version;
  const written = (object) => {
    real.delete(shown.get(object.key));
    shown.set(object.key, randomUUID());
    real.set(shown.get(object.key), object.version);
    return outward(object);
  };
  const pinned = (object) => ({ ...object, version: inward(object.version) });
  const expecting = (options) => ({ ...options, expect: inward(options.expect) });
  return {
    ...forwardTo(bucket),
    head: (key) => bucket.head(key).then(outward),
    list: (request) => bucket.list(request).then((page) => ({ ...page, objects: page.objects.map(outward) })),
    read: (object, ...rest) => bucket.read(pinned(object), ...rest),
    put: (key, body, options) => bucket.put(key, body, expecting(options)).then(written),
    copy: (source, key, options) => bucket.copy(pinned(source), key, expecting(options)).then(written),
    delete: (deletions) => bucket.delete(deletions.map(pinned)),
  };
}

test.each([
  { lands: 'ours', keys: ['e/a'] },
  { lands: 'rival', keys: ['e/a', expect.stringMatching(/^e\/a\.conflict-/)] },
])('a directory rename that loses a reply knows $lands by its bytes where ETags are no digests', async (each) => {
  const store = encrypting(createMemoryDriver());
  await putOutside(store, 'd/a', 'ours!');
  let copies = 0;
  async function copy(...request) {
    if (copies++ > 0) return store.copy(...request);
    await (each.lands === 'ours' ? store.copy(...request) : putOutside(store, 'e/a', 'rival'));
    throw new StoreError('precondition', '"e/a" already exists', { inDoubt: true });
  }
  const client = await Client.open({ ...store, copy }, { writeBack: true });
  await client.rename('d', 'e');
  expect((await client.sync()).unsent).toEqual([]);
  expect((await keysIn(store)).filter((key) => !key.endsWith('/'))).toEqual(each.keys);
});

test("a copy that landed without its source's key is made again", async () => {
  const store = encrypting(createMemoryDriver());
  await putOutside(store, 'd/a', 'ours!');
  const keys = { 'd/a': 'hr' };
  const head = async (key) => ({ ...(await store.head(key)), properties: { values: { kms: keys[key] } } });
  let copies = 0;
  async function copy(source, key, options) {
    const written = await store.copy(source, key, options);
    if (copies++ === 0) throw new StoreError('precondition', '"e/a" already exists', { inDoubt: true });
    keys[key] = keys[source.key];
    return written;
  }
  const client = await Client.open({ ...store, head, copy }, { writeBack: true, timeout: 60_000 });
  await client.rename('d', 'e');
  expect(await client.sync()).toEqual(CLEAN);
  expect([await textsIn(store), keys['e/a']]).toEqual([expect.objectContaining({ 'e/a': 'ours!' }), 'hr']);
});

test.each([
  { elsewhere: 'chmod', text: 'one two' },
  { elsewhere: 'rewrite', text: 'ONE' },
])('an append meets a $elsewhere on another mount where ETags are no digests', async ({ elsewhere, text }) => {
  const store = encrypting(createMemoryDriver());
  await putOutside(store, 'a', 'one');
  const [here, there] = [await Client.open(store), await Client.open(store)];
  const handle = await here.at('a', (node) => here.fs.open(node, { write: true }));
  await there.at('a', (node) => there.fs.setattr(node, { mode: 0o600 }));
  await there.sync();
  if (elsewhere === 'rewrite') await there.writeFile('a', 'ONE');

  await here.fs.write(handle, 3, Buffer.from(' two'));
  expect(await errnoFrom(here.fs.flush(handle))).toBe(elsewhere === 'chmod' ? undefined : 'ESTALE');
  expect(await textsIn(store)).toEqual({ a: text });
  expect((await store.head('a')).details.metadata.mode).toBe(String(0o100600));
});

/** Holds 2 KB of metadata, as S3 does. */
function limiting(bucket) {
  function validate(_key, details) {
    const size = Object.entries(details?.metadata ?? {})
      .flat()
      .join('').length;
    if (size > 2048) throw new StoreError('metadata-too-large', 'too much metadata');
  }
  return {
    ...forwardTo(bucket),
    validate,
    put: async (key, body, options) => (validate(key, options.details), bucket.put(key, body, options)),
    copy: async (source, key, options) => (validate(key, options.details), bucket.copy(source, key, options)),
  };
}

test.each([2000, 2020, 2044])('an object with a note of %i bytes can be renamed and overwritten', async (length) => {
  const bucket = createMemoryDriver();
  const note = 'n'.repeat(length);
  for (const key of ['a', 'b']) await putOutside(bucket, key, 'old', { note });
  const client = await Client.open(limiting(bucket));
  await client.rename('a', 'moved');
  await client.writeFile('b', 'new');
  expect(await client.sync()).toEqual(CLEAN);
  expect(await textsIn(bucket)).toEqual({ b: 'new', moved: 'old' });
  for (const key of ['b', 'moved']) expect((await bucket.head(key)).details.metadata.note).toBe(note);
});

test('a time that was set is never dropped to make room', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'a', 'old', { note: 'n'.repeat(2044) });
  const client = await Client.open(limiting(bucket));
  await client.at('a', (node) => client.fs.setattr(node, { mtime: 1_000_000_000n }));
  expect((await client.sync()).failed).toEqual([{ path: 'a', reason: 'too much metadata' }]);
});

test('Content-Encoding stays with the bytes that it describes', async () => {
  const bucket = createMemoryDriver();
  const headers = { contentEncoding: 'gzip', cacheControl: 'no-store' };
  for (const key of ['kept', 'replaced']) await putOutside(bucket, key, 'zipped', {}, headers);
  const client = await Client.open(bucket);
  await client.rename('kept', 'moved');
  await client.writeFile('replaced', 'plain');
  expect((await bucket.head('moved')).details.headers).toMatchObject(headers);
  const { contentEncoding, cacheControl } = (await bucket.head('replaced')).details.headers;
  expect([contentEncoding, cacheControl]).toEqual([undefined, 'no-store']);
});
