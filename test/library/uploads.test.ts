import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { createGzip, gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isSafeKey, isSafeName, normalizeName, openStore, parseLocation } from '../../src/index.js';
import { expectSameBytes, kindOf, noise } from '../store/helpers.js';
import { all, keysOf, PNG } from './helpers.js';

test('the type comes from the option, the key, the blob or the bytes, in that order', async () => {
  const store = await openStore('mem://');
  const long = Buffer.concat([PNG, noise(9000)]);
  const inPieces = () => Readable.from([long.subarray(0, 3), long.subarray(3, 5000), long.subarray(5000)]);
  for (const [key, data, options, contentType] of [
    ['a.txt', PNG, { contentType: 'a/b' }, 'a/b'],
    ['a.txt', new Blob([PNG], { type: 'a/b' }), {}, 'text/plain'],
    ['a', new File([PNG], 'x.csv'), {}, 'text/csv'],
    ['a', 'words', {}, 'application/octet-stream'],
    ['a', inPieces(), {}, 'image/png'],
  ]) {
    expect(await store.put(key, data, options)).toMatchObject({ contentType });
  }
  expectSameBytes(await store.get('a'), long);
});

test("a transform changes the bytes, and a stream's failure gets through it", async () => {
  const defaults = { transform: (bytes) => bytes.pipe(createGzip()) };
  const store = await openStore('mem://', { defaults });
  await store.put('a.txt', 'hello', { contentEncoding: 'gzip' });
  expect(await store.upload('words', { transform: () => PNG })).toMatchObject({ key: expect.stringMatching(/\.png$/) });
  async function* failing() {
    yield 'some';
    throw new Error('mine');
  }
  await expect(store.put('a.txt', failing())).rejects.toThrow('mine');
  expect(String(gunzipSync(await store.get('a.txt')))).toBe('hello');
});

test('a stream is closed when its upload is refused', async () => {
  const store = await openStore('mem://', { rule: 'deny write no/**' });
  for (const key of ['no/a', 'no/a.txt']) {
    const stream = Readable.from([noise(5000), noise(5000)]);
    const closed = new Promise((resolve) => stream.once('close', resolve));
    expect(await kindOf(store.put(key, stream))).toBe('denied');
    await closed;
  }
});

test('a stream that fails before it is read fails its own upload, and not the process', async () => {
  const store = await openStore('mem://', { authorize: () => setImmediate(true) });
  const broken = () => new Readable().destroy(new Error('mine'));
  await expect(store.put('a.txt', broken())).rejects.toThrow('mine');
  const items = [
    { key: 'b.txt', data: 'b' },
    { key: 'c.txt', data: broken() },
  ];
  expect(await store.putMany(items, { parallel: 1 })).toMatchObject([{ ok: true }, { error: { message: 'mine' } }]);
});

test('a large blob and a large local file are streamed', async () => {
  const store = await openStore('mem://');
  const bytes = noise(2 ** 20 + 1);
  const directory = mkdtempSync(join(tmpdir(), 'uploads-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'a'), bytes);
  const progress = [];
  await store.putFile('file', join(directory, 'a'), { onProgress: ({ bytes }) => progress.push(bytes) });
  await store.put('blob', new Blob([bytes]));
  for (const key of ['file', 'blob']) expectSameBytes(await store.get(key), bytes);
  expect([progress[0], progress.at(-1)]).toEqual([2 ** 20, bytes.length]);
});

test('putMany has a result for each item', async () => {
  const store = await openStore('mem://');
  await store.put('taken', '');
  const items = [
    { key: 'taken', data: '1' },
    { key: 'b', path: '/no/such/file' },
    { name: '../c', data: '' },
    { key: 'd', data: '' },
  ];
  expect(await store.putMany(items, { noClobber: true })).toMatchObject([
    { ok: false, key: 'taken', error: { kind: 'precondition' } },
    { ok: false, key: 'b', error: { kind: 'not-found' } },
    { ok: false, error: { kind: 'invalid' } },
    { ok: true, key: 'd', stat: { size: 0 } },
  ]);
});

test('names are left alone unless the store or the call asks', async () => {
  const [plain, cleaning] = [
    await openStore('mem://'),
    await openStore('mem://', { defaults: { normalizeName: true } }),
  ];
  for (const store of [plain, cleaning]) await store.put('d:/a?.txt', '');
  await cleaning.upload('', { prefix: 'e', name: '../x' });
  await cleaning.put('F', '', { normalizeName: (name) => name.toLowerCase() });
  expect(keysOf(await all(plain.glob('**')))).toEqual(['d:/a?.txt']);
  expect(keysOf(await all(cleaning.glob('**')))).toEqual(['d:/a_.txt', 'e/.._x', 'f']);
});

test('normalizeName makes any unsafe name safe, and keeps its extension', () => {
  const long = `${'é'.repeat(200)}.jpeg`;
  for (const name of [
    '',
    '.',
    '..',
    'a/b',
    'a\\b',
    'a\nb',
    '\ud800',
    'a\u202egpj.exe',
    '.bucketmount.d',
    '.bucketmount',
    long,
  ]) {
    expect([isSafeName(name), isSafeName(normalizeName(name))], name).toEqual([false, true]);
  }
  expect(normalizeName(long)).toMatch(/é\.jpeg$/);
  expect(normalizeName('Résumé (1).pdf')).toBe('Résumé (1).pdf');
  expect(['a/b c', 'a/', '/a', 'a//b', 'a/../b', 'a/.bucketmount.d/x'].filter(isSafeKey)).toEqual(['a/b c', 'a/']);
});

test('on a store with public directories, visibility is a matter of the key', async () => {
  const store = await openStore('mem://', { public: 'pub' });
  expect((await store.upload('', { visibility: 'public', prefix: 'x' })).key).toMatch(/^pub\/x\/[^/]+$/);
  await expect(store.put('a', '', { visibility: 'public' })).rejects.toThrow('the public files are those in pub/');
  expect(await kindOf(store.put('pub/a', '', { visibility: 'private' }))).toBe('invalid');
});

test('a put to a web server has the headers and the query of the call', async () => {
  const requests = [];
  const server = createServer(async (request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers, body: await text(request) });
    response.writeHead(request.url.includes('moved') ? 307 : 201, { location: '/elsewhere' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const store = await openStore(`http://127.0.0.1:${server.address().port}/in/`);
  onTestFinished(() => store.close().then(() => server.close()));

  await store.put('a b.txt', Readable.from(['he', 'llo']), { headers: { 'X-Token': 't' }, query: { sig: 'a&b' } });
  const headers = { 'x-token': 't', 'content-type': 'text/plain' };
  expect(requests).toMatchObject([{ method: 'PUT', url: '/in/a%20b.txt?sig=a%26b', headers, body: 'hello' }]);
  expect(await kindOf(store.put('a', '', { headers: { a: 'b\r\nc: d' } }))).toBe('invalid');
  await expect(store.put('moved', '')).rejects.toThrow('redirects');
  expect(requests).toHaveLength(2);
});

test('an unknown option warns once, with the nearest name', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const store = await openStore('mem://');
  for (const key of ['a', 'b']) await store.put(key, '', { contenttype: 'a/b', metadata: {} });
  expect(warn.mock.calls.map(([message]) => message)).toEqual([
    'put has no option "contenttype": did you mean contentType?',
  ]);
});

test.for([
  ['S3://photos/a/b%20c?region=eu-west-1', ['s3', 'photos', 'a/b%20c', true]],
  ['gs://photos', ['gs', 'photos', '', true]],
  ['https://user:secret@example.test:8/a%20b?sig=1', ['https', 'example.test:8', 'a b', true]],
  ['local:///srv/a', ['local', '', '/srv/a', false]],
  ['file:///srv/a%20b', ['local', '', '/srv/a b', false]],
  ['./a:b', ['local', '', './a:b', false]],
])('parseLocation(%j)', ([location, [scheme, bucket, key, isRemote]]) => {
  expect(parseLocation(location)).toEqual({ scheme, bucket, key, isRemote });
});
