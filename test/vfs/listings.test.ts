// What a listing shows while the bucket is behind, or does not answer.
import { expect, onTestFinished, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { Client, errnoFrom, keysIn, putOutside } from './client.js';

test('the directories above a deleted file stay while its marker is on its way', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'a/b/file', 'bytes');
  const [arrived, gate] = [deferred(), deferred()];
  const put = (...request) => (arrived.resolve(), gate.promise.then(() => bucket.put(...request)));
  const client = await Client.open({ ...forwardTo(bucket), put }, { metadataTtl: 0, writeBack: true });
  await client.unlink('a/b/file');
  await arrived.promise;
  onTestFinished(() => gate.resolve());
  expect(await keysIn(bucket)).toEqual([]);
  expect([await client.list(''), await client.list('a')]).toEqual([['a'], ['b']]);
});

test('they stay once it has arrived, though a listing was made meanwhile', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'a/b/file', 'bytes');
  const [arrived, gate] = [deferred(), deferred()];
  const put = (...request) => (arrived.resolve(), gate.promise.then(() => bucket.put(...request)));
  const client = await Client.open({ ...forwardTo(bucket), put }, { metadataTtl: 60_000, writeBack: true });
  await client.unlink('a/b/file');
  await arrived.promise;
  // To refresh any name makes its directory be listed again.
  await client.volume.refresh('other');
  await client.list('');
  gate.resolve();
  await client.sync();
  expect([await client.list(''), await client.list('a')]).toEqual([['a'], ['b']]);
});

test('a file that cannot be asked about is listed, and gives an error', async () => {
  const bucket = createMemoryDriver();
  for (const key of ['down', 'up']) await putOutside(bucket, key, 'bytes');
  const head = (key) => (key === 'down' ? Promise.reject(new StoreError('timeout', 'no answer')) : bucket.head(key));
  const client = await Client.open({ ...forwardTo(bucket), head });
  expect(await client.list('')).toEqual(['down', 'up']);
  expect([await errnoFrom(client.stat('down')), await errnoFrom(client.stat('up'))]).toEqual(['EIO', undefined]);
});
