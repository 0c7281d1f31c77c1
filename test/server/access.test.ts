import { expect, test, vi } from 'vitest';
import { createHandler } from '../../dist/server/index.js';
import { codesOf, open, pathsOf, put, serve, upload } from './harness.js';

test('the handler refuses to start unless it is told who may do what', async () => {
  const store = await open('mem://');
  const getContext = () => ({});
  expect(() => createHandler({ store, getContext })).toThrow('give authorize, or allowAll');
  expect(() => createHandler({ store, getContext, allowAll: 'false' })).toThrow('give authorize, or allowAll');
  expect(() => createHandler({ store, authorize: () => true })).toThrow('give getContext');
  expect(() => createHandler({ store: Promise.resolve(store), allowAll: true })).toThrow('await openStore');
  expect(() => createHandler({ store, allowAll: true, secret: 'short' })).toThrow('at least 32');
  expect(() => createHandler({ store, allowAll: true, origins: ['example.com'] })).toThrow('origins');
});

/** Each route of the OpenAPI document, as `[method, path]`. */
async function routesOf(send) {
  const { paths } = (await send('GET', '/openapi.json')).json;
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((name) => [name.toUpperCase(), path]),
  );
}

test('every route but the signed links needs a sign-in, and a read-only handler refuses every change', async () => {
  const { send, baseUrl } = await serve(await open('mem://'), { readOnly: true });
  const routes = await routesOf(send);
  expect(routes.length).toBeGreaterThan(30);
  for (const [method, path] of routes) {
    const response = await fetch(baseUrl + path, { method });
    const error = { code: 'not-signed-in', status: 401, message: 'Sign in first' };
    if (path !== '/signed') expect([path, response.status, await response.json()]).toEqual([path, 401, { error }]);
    if (method !== 'GET' && path !== '/links') expect((await send(method, path)).json.error.code).toBe('read-only');
  }
});

test('authorize gets the action, the key from the root and the context, and a refusal is 403', async () => {
  const store = await open('mem://', { trash: '1d' });
  await store.put('team/a.txt', 'A');
  const asked = [];
  const authorize = (request) => asked.push(request) > 0 && request.action === 'list';
  const { client, send } = await serve(store, { authorize, prefix: () => 'team' });
  expect(pathsOf(await client.list())).toEqual(['a.txt']);
  expect(asked[0]).toEqual({ action: 'list', key: 'team/', context: { user: 'ann' } });
  expect((await client.info()).can).toEqual({ list: true, read: false, write: false, delete: false });
  for (const call of [
    () => client.read('a.txt'),
    () => client.link('a.txt'),
    () => client.rename('a.txt', 'b.txt'),
    () => client.update('a.txt', { cacheControl: 'x' }),
    () => client.createFolder('new'),
    () => client.uploadUrl(),
    () => client.statistics(),
  ]) {
    await expect(call()).rejects.toMatchObject({
      status: 403,
      code: 'denied',
      message: expect.not.stringContaining('team'),
    });
  }
  expect((await send('POST', '/files/delete', { body: { items: [{ path: 'a.txt' }] } })).status).toBe(403);
  expect(await store.exists('team/a.txt')).toBe(true);
});

test("the store's rules and its own authorize apply, to links too", async () => {
  const authorize = ({ context }) => context?.user === 'ann';
  const store = await open('mem://', { rule: 'deny delete kept/**', authorize });
  const { client, as, send } = await serve(store, { allowAll: false });
  for (const path of ['kept/a', 'b']) await upload(client, path, path);
  expect(await (await fetch((await client.link('b')).url)).text()).toBe('b');
  await expect(as('bob').list()).rejects.toMatchObject({ status: 403 });
  const { status, json } = await send('POST', '/files/delete', {
    body: { items: [{ path: 'kept/a' }, { path: 'b' }] },
  });
  expect([status, codesOf(json.results)]).toEqual([207, ['denied', 'ok']]);
});

test('a caller who may only write can upload', async () => {
  const { client, store } = await serve(await open('mem://'), { authorize: ({ action }) => action === 'write' });
  await upload(client, 'in/a', 'A');
  expect(String(await store.get('in/a'))).toBe('A');
});

test('callers with prefixes see only their own files, trash and uploads', async () => {
  const store = await open('mem://', { trash: '1d' });
  const { as, faults } = await serve(store, { prefix: ({ user }) => `users/${user}` });
  const [ann, anna] = [as('ann'), as('anna')];
  for (const path of ['secret.txt', 'gone.txt']) await upload(anna, path, 'hers');
  await anna.delete(['gone.txt']);
  for (const page of [await ann.list('', { recursive: true }), await ann.search('txt'), await ann.trash()]) {
    expect(page.entries).toEqual([]);
  }
  expect(await ann.emptyTrash()).toEqual({ removed: 0 });
  expect(await ann.health()).toEqual({ ok: true, members: [] });
  const { ticket } = await anna.uploadUrl();
  await expect(ann.confirmUpload(ticket)).rejects.toMatchObject({ status: 403 });
  await expect(as('../anna').list()).rejects.toMatchObject({ status: 500 });
  expect(faults).toEqual([expect.stringContaining('no safe folder')]);
});

test('a link works for its own purpose and handler, unchanged, until it expires', async ({ onTestFinished }) => {
  const [store, secret] = [await open('mem://'), 's'.repeat(32)];
  const { client, origin } = await serve(store, { secret });
  await upload(client, 'a', 'A');
  const { url } = await client.link('a', { expiresIn: 600 });
  const at = (basePath, options) =>
    createHandler({ store, allowAll: true, basePath, ...options })(new Request(url.replace('/api', basePath)));
  const statuses = [
    await at('/api', { secret }),
    await at('/api'),
    await at('/other', { secret }),
    await at('/api', { secret, store: store.child('tenant') }),
    await fetch(url.replace(/(?<=ticket=.{20})./, (letter) => (letter === 'A' ? 'B' : 'A'))),
    await fetch(`${origin}/api/signed?ticket=x`),
    await put({ url }, 'B'),
  ];
  expect(statuses.map(({ status }) => status)).toEqual([200, 403, 403, 403, 403, 403, 403]);
  vi.setSystemTime(Date.now() + 601_000);
  onTestFinished(() => void vi.useRealTimers());
  expect((await (await at('/api', { secret })).json()).error.message).toContain('expired');
});

test("a folder's lock is shown, and stops a rename", async () => {
  const store = await open('mem://', { lockRenames: true });
  const { client } = await serve(store);
  await upload(client, 'a/b/c', '');
  const lock = await store.folders.lock('a');
  expect(await client.folderLock('a/b/')).toMatchObject({ locked: true, expires: expect.any(String) });
  await expect(client.renameFolder('a', 'z')).rejects.toMatchObject({ status: 409, code: 'conflict' });
  await lock.release();
  expect(await client.folderLock('a/')).toEqual({ locked: false });
  expect(await client.breadcrumbs('a/b/c')).toEqual(
    [
      ['', ''],
      ['a', 'a/'],
      ['b', 'a/b/'],
      ['c', 'a/b/c'],
    ].map(([name, path]) => ({ name, path })),
  );
});
