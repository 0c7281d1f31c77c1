import { once } from 'node:events';
import { request } from 'node:http';
import { beforeAll, expect, test } from 'vitest';
import { toNodeHandler } from '../../dist/server/index.js';
import { codesOf, listen, open, pathsOf, put, serve, upload } from './harness.js';

let store, client, send, origin, handler;
beforeAll(async () => {
  store = await open('mem://', { trash: '1d' });
  ({ client, send, origin, handler } = await serve(store, { prefix: () => 'root/', origins: ['https://app.example'] }));
  await store.put('secret', 'outside');
  await store.put('root/digits.txt', '0123456789');
});

test.each([
  '../secret',
  'a/../../secret',
  '/secret',
  'a//b',
  '..',
  '..\\secret',
  'a\0b',
  '.bucketmount.d/trash',
  'a/.bucketmount/x',
])('%j is refused wherever a path is taken', async (path) => {
  for (const call of [
    () => client.list(path),
    () => client.stat(path),
    () => client.read(path),
    () => client.links([path]),
    () => client.search('s', { folder: path }),
    () => client.copy([{ from: path, to: 'copy' }]),
    () => client.move([{ from: 'digits.txt', to: path }]),
    () => client.rename('digits.txt', path),
    () => client.delete([path]),
    () => client.createFolder(path),
    () => client.restore([{ path }]),
    () => client.emptyTrash(path),
    () => client.uploadUrl({ path }),
    () => client.uploadUrl({ folder: path }),
  ]) {
    await expect(call()).rejects.toMatchObject({ status: 400, code: 'invalid' });
  }
});

test('a path is decoded once', async () => {
  expect((await send('GET', '/content?path=%2e%2e%2fsecret')).status).toBe(400);
  expect((await send('GET', '/content?path=%252e%252e%252fsecret')).status).toBe(404);
  await upload(client, '..%2Fsecret', 'inside');
  expect([String(await store.get('root/..%2Fsecret')), String(await store.get('secret'))]).toEqual([
    'inside',
    'outside',
  ]);
});

test("another listing's cursor shows nothing outside the root", async () => {
  for (const key of ['a/1', 'a/2', 'zz/1', 'zz/2']) await store.put(key, '');
  for (const folder of ['a', 'zz']) {
    const { cursor } = await store.listPage(folder, { limit: 1 });
    const page = await client.list('', { cursor }).catch(() => ({ entries: [] }));
    for (const path of pathsOf(page)) expect(await store.exists(`root/${path}`)).toBe(true);
  }
  await expect(client.list('', { cursor: '!' })).rejects.toMatchObject({ status: 400 });
});

test('a foreign Host or Origin is refused', async () => {
  const status = async (headers) => (await send('GET', '/files', { headers })).status;
  for (const host of ['evil.example', 'localhost.evil.example', 'app.example:81'])
    expect(await status({ host })).toBe(403);
  for (const other of ['https://evil.example', 'null', 'http://127.0.0.1:1'])
    expect(await status({ origin: other })).toBe(403);
  expect(await status({ host: 'app.example', origin: 'http://app.example' })).toBe(403);
  expect(await status({ origin })).toBe(200);

  const headers = { host: 'app.example', origin: 'https://app.example' };
  const answer = await send('GET', '/url?path=digits.txt', { headers });
  expect(answer.json.url).toMatch(/^https:\/\/app\.example\/api\/signed/);
  expect(answer.headers['access-control-allow-origin']).toBe('https://app.example');
  const forwarded = await send('GET', '/url?path=digits.txt', { headers: { 'x-forwarded-host': 'evil.example' } });
  expect(forwarded.json.url).toContain(origin);
});

test.each([
  ['page.html', undefined, 'text/plain; charset=utf-8', 'inline'],
  ['page.png', 'Text/HTML; charset=utf-7', 'text/plain; charset=utf-8', 'inline'],
  ['page.xhtml', undefined, 'text/plain; charset=utf-8', 'inline'],
  ['both.bin', 'image/png, text/html', 'application/octet-stream', 'attachment'],
  ['image.svg', undefined, 'image/svg+xml', 'attachment'],
  ['feed.bin', 'video/x+xml', 'video/x+xml', 'attachment'],
])('%s stored as %s cannot run', async (path, contentType, served, disposition) => {
  await store.put(`root/${path}`, '<script>alert(1)</script>', { contentType, contentDisposition: 'inline' });
  for (const { headers } of [await fetch((await client.preview(path)).url), await client.read(path)]) {
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-type': served,
      'content-disposition': `${disposition}; filename="${path}"`,
      'content-security-policy': expect.stringMatching(/^sandbox;/),
      'x-content-type-options': 'nosniff',
    });
  }
});

test('a name stays text in a header, and a header cannot be split', async () => {
  const name = '"; x=<ü>.png';
  await upload(client, name, '');
  const { headers } = await client.read(name);
  expect(headers.get('content-disposition')).toBe(
    `inline; filename="_; x=<_>.png"; filename*=UTF-8''%22%3B%20x%3D%3C%C3%BC%3E.png`,
  );
  for (const changes of [
    { cacheControl: 'a\r\nSet-Cookie: b' },
    { metadata: { a: 'b\nc' } },
    { metadata: { 'a: b': '' } },
  ]) {
    await expect(client.update(name, changes)).rejects.toMatchObject({ status: 400 });
  }
});

test("a mount's metadata is neither shown nor set", async () => {
  await store.put('root/owned', '', { metadata: { mode: '33188', note: 'x' } });
  expect((await client.update('owned', { metadata: { more: 'y' } })).metadata).toEqual({ note: 'x', more: 'y' });
  expect((await store.stat('root/owned')).metadata.mode).toBe('33188');
  await expect(client.uploadUrl({ metadata: { Mode: '41471' } })).rejects.toThrow('kept for mounts');
});

test.each([
  ['bytes=-3', 206, '789'],
  ['bytes=8-99', 206, '89'],
  ['bytes=-99', 206, '0123456789'],
  ['bytes=5-2', 200, '0123456789'],
  ['bytes=0-1,4-5', 200, '0123456789'],
  ['bytes=10-', 416, expect.stringContaining('bad-range')],
  ['bytes=-0', 416, expect.stringContaining('bad-range')],
])('Range: %s', async (range, status, text) => {
  expect(await send('GET', '/content?path=digits.txt', { headers: { range } })).toMatchObject({ status, text });
});

test('a download is conditional on its version', async () => {
  const get = (headers) => send('GET', '/content?path=digits.txt', { headers });
  const { etag, 'content-length': length } = (await send('HEAD', '/content?path=digits.txt')).headers;
  expect(length).toBe('10');
  expect((await get({ 'if-none-match': etag })).status).toBe(304);
  expect((await get({ range: 'bytes=1-2', 'if-range': etag })).headers['content-range']).toBe('bytes 1-2/10');
  expect((await get({ range: 'bytes=1-2', 'if-range': '"old"' })).status).toBe(200);
});

test('batches, pages and fields beyond their limits, and bodies that are no JSON, get 400', async () => {
  const json = { 'content-type': 'application/json' };
  for (const [method, path, options, cause] of [
    ['POST', '/files/delete', { body: { items: Array(1001).fill({ path: 'digits.txt' }) } }, '1000'],
    ['POST', '/files/delete', { body: { items: [{ path: 'digits.txt', ifmatch: 'x' }] } }, 'ifmatch'],
    ['GET', '/files?limit=1001', {}, 'limit'],
    ['GET', '/url?path=digits.txt&expiresIn=604801', {}, 'expiresIn'],
    ['POST', '/uploads/prepare', { body: { size: -1 } }, 'size'],
    ['POST', '/folders', { body: '{', headers: json }, 'not JSON'],
    ['POST', '/folders', { body: 'null', headers: json }, 'object'],
    ['POST', '/folders', { body: '{"path":"a"}', headers: { 'content-type': 'text/plain' } }, 'Content-Type'],
  ]) {
    const error = { code: 'invalid', status: 400, message: expect.stringContaining(cause) };
    expect((await send(method, path, options)).json).toEqual({ error });
  }
  expect((await send('GET', '/none')).json.error.code).toBe('not-found');
});

/** The status that comes while the request is still open. */
async function statusBeforeEnd(url, method, headers, bytes) {
  const sending = request(url, { method, headers: { authorization: 'Bearer ann', ...headers } }).on('error', () => {});
  sending.write(Buffer.alloc(bytes, ' '));
  const [{ statusCode }] = await once(sending, 'response');
  sending.destroy();
  return statusCode;
}

test('a body that is too large gets 413 before it ends, and nothing is stored', async () => {
  const json = { 'content-type': 'application/json' };
  expect(await statusBeforeEnd(`${origin}/api/folders`, 'POST', { ...json, 'content-length': 2 ** 40 }, 1)).toBe(413);
  expect(await statusBeforeEnd(`${origin}/api/folders`, 'POST', json, 2 ** 20 + 1)).toBe(413);
  const target = await client.uploadUrl({ path: 'sized.txt', size: 5 });
  expect(await statusBeforeEnd(target.url, 'PUT', { 'content-length': 6 }, 1)).toBe(413);
  expect(await statusBeforeEnd(target.url, 'PUT', {}, 6)).toBe(413);
  expect((await put(target, 'four')).status).toBe(400);
  expect((await fetch(target.url, { method: 'PUT', body: new Blob(['four']).stream(), duplex: 'half' })).status).toBe(
    400,
  );
  expect(await store.exists('root/sized.txt')).toBe(false);
});

test('an upload whose connection drops replaces nothing', async () => {
  const { url } = await client.uploadUrl({ path: 'digits.txt', overwrite: true });
  const answer = await new Promise((resolve) => {
    const dropping = (incoming) => {
      sending.destroy();
      return handler(incoming).then((response) => (resolve(response), response));
    };
    let sending;
    void listen(toNodeHandler(dropping)).then((other) => {
      sending = request(url.replace(origin, other), { method: 'PUT' }).on('error', () => {});
      sending.write('half');
    });
  });
  expect([answer.status, String(await store.get('root/digits.txt'))]).toEqual([400, '0123456789']);
});

test('nothing is moved into itself, or given the name of a file and a folder at once', async () => {
  await upload(client, 'dir/a', 'A');
  const moves = [
    ['dir/', 'dir/in/'],
    ['dir/a', 'dir/a'],
    ['dir/a', 'other/'],
    ['digits.txt', 'dir'],
    ['dir/', 'digits.txt/'],
  ];
  const results = await client.move(moves.map(([from, to]) => ({ from, to, overwrite: true })));
  expect(codesOf(results)).toEqual(['invalid', 'invalid', 'invalid', 'conflict', 'conflict']);
  await expect(upload(client, 'dir', '')).rejects.toMatchObject({ status: 409 });
  expect(String(await store.get('root/dir/a'))).toBe('A');
});

test("an application's error reaches the caller as nothing, and the log with no credential", async () => {
  const fail = (text) => {
    throw new Error(`${text} at postgres://app:db-password@db/x?key=query-secret`);
  };
  const signIn = await serve(store, { getContext: ({ headers }) => fail(`Bad ${headers.get('authorization')}`) });
  await expect(signIn.as('the-long-token').list()).rejects.toMatchObject({
    status: 500,
    message: expect.not.stringContaining('Bad'),
  });
  expect(signIn.faults).toEqual([expect.stringContaining('Bad Bearer *** at postgres://***@db/x?***')]);
  const asking = await serve(store, { authorize: () => fail('No') });
  await expect(asking.client.list()).rejects.toMatchObject({
    status: 403,
    message: expect.not.stringContaining('postgres'),
  });
});
