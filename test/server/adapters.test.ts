import express from 'express';
import { afterEach, expect, test, vi } from 'vitest';
import { createHandler, createNextRoute, toExpress } from '../../dist/server/index.js';
import { createClient } from '../../src/web/client/index.ts';
import { listen, open, pathsOf, put, upload } from './harness.js';

afterEach(() => void vi.unstubAllEnvs());

test('in Express, handlers sit at several paths, before and after a body parser', async () => {
  const store = await open('mem://');
  const at = (name) => toExpress(createHandler({ store: store.child(name), basePath: `/${name}`, allowAll: true }));
  const app = express().use(at('one')).use(express.json()).use('/two', at('two'));
  const origin = await listen(app.get('/one-more', (_, response) => response.send('mine')));
  for (const name of ['one', 'two']) {
    const client = createClient({ baseUrl: `${origin}/${name}` });
    await upload(client, `${name}.json`, '{ "a": 1 }');
    expect(pathsOf(await client.list())).toEqual([`${name}.json`]);
    expect(String(await store.get(`${name}/${name}.json`))).toBe('{ "a": 1 }');
  }
  const { url, path } = await createClient({ baseUrl: `${origin}/two` }).uploadUrl();
  const parsed = await put({ url, headers: { 'content-type': 'application/json' } }, '{ "a": 1 }');
  expect([(await parsed.json()).error.message, await store.exists(`two/${path}`)]).toEqual([
    expect.stringContaining('body parser'),
    false,
  ]);
  expect(await (await fetch(`${origin}/one-more`)).text()).toBe('mine');
});

test('a Next.js route is set up from variables, and lets nobody in without them', async () => {
  const faults = [];
  const route = createNextRoute({ log: { error: (line) => faults.push(line) } });
  const send = (url, init) => route[init.method](new Request(url, init));
  const as = (token) => createClient({ baseUrl: 'https://app.example/api/files', token, fetch: send });
  await expect(as().list()).rejects.toMatchObject({ status: 500 });
  vi.stubEnv('BUCKETMOUNT_SOURCE', 'mem://');
  await expect(as().list()).rejects.toMatchObject({ status: 500 });
  expect(faults).toEqual([expect.stringContaining('BUCKETMOUNT_SOURCE'), expect.stringContaining('give authorize')]);

  vi.stubEnv('BUCKETMOUNT_TOKEN', 'the-token-of-the-app');
  vi.stubEnv('BUCKETMOUNT_ORIGINS', 'https://app.example');
  await expect(as('another').list()).rejects.toMatchObject({ status: 401 });
  await upload(as('the-token-of-the-app'), 'a', 'A');
  expect(await (await as('the-token-of-the-app').read('a')).text()).toBe('A');
});

test('the OpenAPI document has the parameters, bodies and answers of the schemas', async () => {
  const handler = createHandler({ store: await open('mem://'), basePath: '/files', allowAll: true });
  const document = await (await handler(new Request('http://localhost/files/openapi.json'))).json();
  const { paths, components, servers } = document;
  expect(servers).toEqual([{ url: '/files' }]);
  expect(paths['/files'].get.parameters.find(({ name }) => name === 'limit').schema).toMatchObject({ maximum: 1000 });
  expect(paths['/records/{id}'].patch.parameters).toMatchObject([{ name: 'id', in: 'path' }]);
  expect(paths['/uploads/prepare'].post.requestBody.content['application/json'].schema.required).toEqual(['size']);
  const references = JSON.stringify(document).match(/(?<=#\/components\/schemas\/)\w+/g);
  expect(new Set(references)).toEqual(new Set(Object.keys(components.schemas)));
});
