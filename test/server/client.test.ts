import { expect, test } from 'vitest';
import { open, pathsOf, serve } from './harness.js';

const file = (name) => new File([name], name);

/** `intercept` may answer in the server's place. */
async function clientWith(intercept) {
  const { as, store } = await serve(await open('mem://'));
  return { store, client: as('ann', { fetch: async (url, init) => (await intercept(url, init)) ?? fetch(url, init) }) };
}

test('each file has its own progress and outcome, and a refused one can be retried to overwrite', async () => {
  const { client, store } = await clientWith(() => undefined);
  await store.put('in/b', 'old');
  const seen = [];
  const onProgress = ({ path, status, loaded }) => seen.push(`${path} ${status} ${loaded}`);
  const [, b] = await client.uploadFiles([file('a'), file('b')], { folder: 'in', concurrency: 1, onProgress });
  expect(seen).toEqual(['in/a uploading 0', 'in/a uploading 1', 'in/a done 1', 'in/b uploading 0', 'in/b failed 0']);
  expect(b.error.code).toBe('exists');
  expect(await b.retry({ overwrite: true })).toMatchObject({ id: b.id, status: 'done', error: undefined });
  expect(String(await store.get('in/b'))).toBe('b');
});

test('a file is cancelled under way or in the queue, and the others go on', async () => {
  let cancelling = true;
  const { client } = await clientWith((_, { method }) => {
    if (method === 'PUT' && cancelling) for (const upload of batch.uploads.slice(0, 2)) upload.cancel();
  });
  const batch = client.uploadFiles(['a', 'b', 'c'].map(file), { concurrency: 1 });
  const outcomes = await batch;
  expect(outcomes.map(({ status }) => status)).toEqual(['cancelled', 'cancelled', 'done']);
  expect(pathsOf(await client.list())).toEqual(['c']);
  cancelling = false;
  expect(await outcomes[0].retry()).toMatchObject({ status: 'done' });
  expect(await client.uploadFiles([file('d')], { signal: AbortSignal.abort() })).toMatchObject([
    { status: 'cancelled' },
  ]);
});

test('an upload whose answer is lost is sent again, and does not conflict with itself', async () => {
  let puts = 0;
  const { client } = await clientWith(async (url, init) => {
    if (init.method !== 'PUT' || puts++ > 0) return;
    await fetch(url, init);
    throw new TypeError('connection reset');
  });
  expect(await client.uploadFiles([file('a.txt')], { generateKeys: true })).toMatchObject([
    { status: 'done', path: expect.stringMatching(/^[\da-f-]{36}\.txt$/) },
  ]);
  expect(puts).toBe(2);
});

test('previews that are asked for together share a request, and a long batch is split', async () => {
  let requests = 0;
  const { client, store } = await clientWith(() => void requests++);
  await store.put('a', 'A');
  const previews = await Promise.allSettled([client.preview('none'), client.preview('a')]);
  expect(previews).toMatchObject([{ reason: { code: 'not-found' } }, { value: { direct: false } }]);
  expect(requests).toBe(1);
  expect(await client.links(Array(101).fill('a'))).toHaveLength(101);
  expect(requests).toBe(3);
});

test("a proxy's page and no answer are errors of the same class", async () => {
  const page = await clientWith(() => new Response('<html>', { status: 502 }));
  await expect(page.client.list()).rejects.toMatchObject({ name: 'ApiError', code: 'unavailable', status: 502 });
  const silent = await clientWith(() => Promise.reject(new TypeError('fetch failed')));
  await expect(silent.client.list()).rejects.toMatchObject({ name: 'ApiError', code: 'network', status: 0 });
});
