import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { MiB } from '../../src/support/units.js';
import { noise } from '../store/helpers.js';
import { Client, errnoFrom, putOutside, textsIn } from './client.js';

test.each([
  { call: 'unlink', remove: (client) => client.unlink('d/large').then(() => client.rmdir('d')), left: { new: 'new' } },
  { call: 'rename', remove: (client) => client.rename('new', 'd/large'), left: { 'd/large': 'new' } },
])('$call returns while a large open file is downloaded, and its reader keeps it', async ({ remove, left }) => {
  const [bucket, bytes, link] = [createMemoryDriver(), noise(2 * MiB), deferred()];
  await putOutside(bucket, 'd/large', bytes);
  await putOutside(bucket, 'new', 'new');
  const read = async (object, range, ...rest) => {
    if (range.offset > 0) await link.promise;
    return bucket.read(object, range, ...rest);
  };
  const client = await Client.open({ ...forwardTo(bucket), read }, { metadataTtl: 0 });
  const handle = await client.open('d/large');
  await remove(client);
  expect((await bucket.head('d/large')).size).toBe(bytes.length);

  link.resolve();
  expect(await client.sync()).toEqual({ unsent: [], failed: [] });
  await client.volume.refresh('');
  expect([await textsIn(bucket), (await client.read(handle)).equals(Buffer.from(bytes))]).toEqual([left, true]);
});

test('the deletions in a directory wait for no timer once it is removed, and go together', async () => {
  const [bucket, sent] = [createMemoryDriver(), deferred()];
  for (const key of ['d/a', 'd/b']) await putOutside(bucket, key, 'x');
  const remove = (deletions, call) => (sent.resolve(deletions.map(({ key }) => key)), bucket.delete(deletions, call));
  const client = await Client.open({ ...forwardTo(bucket), delete: remove }, { writeBack: true });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  for (const key of ['d/a', 'd/b']) await client.unlink(key);
  await client.rmdir('d');
  expect(await sent.promise).toEqual(['d/a', 'd/b']);
});

test('a listed prefix with no key below it does not keep its directory from being removed', async () => {
  const bucket = createMemoryDriver();
  for (const key of ['empty/', 'full/', 'full/a/b/file']) await putOutside(bucket, key, '');
  async function list(request, call) {
    const page = await bucket.list(request, call);
    const hasGhost = !request.recursive && ['empty/', 'full/'].includes(request.prefix);
    return hasGhost ? { ...page, prefixes: [...page.prefixes, `${request.prefix}ghost/`] } : page;
  }
  const client = await Client.open({ ...forwardTo(bucket), list }, { metadataTtl: 0 });
  expect(await client.list('empty')).toEqual(['ghost']);
  expect([await errnoFrom(client.rmdir('empty')), await errnoFrom(client.rmdir('full'))]).toEqual([
    undefined,
    'ENOTEMPTY',
  ]);
  expect(Object.keys(await textsIn(bucket))).toEqual(['full/', 'full/a/b/file']);
});

test('the source of a copy under way is not written, even once the renamed file is removed', async () => {
  const [bucket, began, link] = [createMemoryDriver(), deferred(), deferred()];
  await putOutside(bucket, 'log', 'old');
  const order = [];
  async function copy(...request) {
    began.resolve();
    await link.promise;
    return bucket.copy(...request).finally(() => order.push('copy'));
  }
  const put = (key, ...rest) => (order.push(key), bucket.put(key, ...rest));
  const client = await Client.open({ ...forwardTo(bucket), copy, put }, { writeBack: true });
  await client.rename('log', 'log.1');
  await began.promise;
  await client.unlink('log.1');
  await client.writeFile('log', 'new');
  // Once a later file is stored, the earlier one has had its turn.
  await client.writeFile('later', '');
  await vi.waitUntil(() => order.includes('later'), { timeout: 20_000 });
  link.resolve();
  await client.sync();
  expect([order, await textsIn(bucket)]).toEqual([['later', 'copy', 'log'], { later: '', log: 'new' }]);
});

test.each([0, 10_000])(
  'the prefix that a cut overwrite leaves does not take its name, with a TTL of %i',
  async (metadataTtl) => {
    const [bucket, sent] = [createMemoryDriver(), deferred()];
    await putOutside(bucket, 'journal', 'one');
    async function put(key, body, options, { signal }) {
      await bucket.put(key, body, options);
      sent.resolve();
      await once(signal, 'abort');
      throw new StoreError('aborted', 'the client has gone');
    }
    const client = await Client.open({ ...forwardTo(bucket), put }, { writeBack: true, metadataTtl, timeout: 400 });
    await client.writeFile('journal', 'two');
    await sent.promise;
    await client.stop();

    const ghosts = { '': ['journal/'], 'journal/': ['journal/old/'] };
    const list = async (request, call) => ({
      ...(await bucket.list(request, call)),
      prefixes: (!request.recursive && ghosts[request.prefix]) || [],
    });
    client.store = { ...forwardTo(bucket), list };
    await client.start();
    await client.unlink('journal');
    await client.sync();
    await client.volume.refresh('');
    expect([await errnoFrom(client.stat('journal')), await client.list('')]).toEqual(['ENOENT', []]);
  },
);
