// A handler on a real port, with its client.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { afterAll } from 'vitest';
import { openStore } from '../../dist/index.js';
import { createHandler, toNodeHandler } from '../../dist/server/index.js';
import { createClient } from '../../src/web/client/index.ts';

const closers = [];
afterAll(async () => {
  for (const close of closers.reverse()) await close();
});

/** Gives the origin. */
export async function listen(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  closers.push(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export async function open(source, options) {
  const store = await openStore(source, options);
  closers.push(() => store.close());
  return store;
}

/** The user's name is the bearer token. `faults` has what was logged. */
export async function serve(store, options = {}) {
  const faults = [];
  const handler = createHandler({
    store,
    basePath: '/api',
    allowAll: !options.authorize,
    getContext: ({ headers }) => headers.has('authorization') && { user: headers.get('authorization').slice(7) },
    log: { error: (line) => faults.push(line) },
    ...options,
  });
  const origin = await listen(toNodeHandler(handler));
  const baseUrl = `${origin}/api`;
  const as = (token, more) => createClient({ baseUrl, token, ...more });

  /** Unlike fetch, it sends the path and every header as given. An object is sent as JSON. */
  function send(method, path, { body, headers } = {}) {
    const json = body?.constructor === Object;
    const all = { authorization: 'Bearer ann', ...(json && { 'content-type': 'application/json' }), ...headers };
    return raw(origin, method, `/api${path}`, all, json ? JSON.stringify(body) : body);
  }
  return { store, handler, origin, baseUrl, as, client: as('ann'), send, faults };
}

export async function raw(origin, method, path, headers = {}, body = undefined) {
  const [response] = await once(request(origin, { method, path, headers, agent: false }).end(body), 'response');
  const text = Buffer.concat(await response.toArray()).toString();
  const json = response.headers['content-type']?.includes('json') && text ? JSON.parse(text) : undefined;
  return { status: response.statusCode, headers: response.headers, text, json };
}

export async function upload(client, path, content, options = {}) {
  const [{ entry, error }] = await client.uploadFiles([{ file: new Blob([content]), path }], {
    retries: 0,
    ...options,
  });
  if (error) throw error;
  return entry;
}

export const put = ({ url, headers }, body) => fetch(url, { method: 'PUT', headers, body });

export const pathsOf = ({ entries, records }) => (entries ?? records).map(({ path }) => path);

export const codesOf = (results) => results.map(({ error }) => error?.code ?? 'ok');
