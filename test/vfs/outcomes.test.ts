// Who hears what became of a write.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { bytesAt, Client, errnoFrom, keysIn, putOutside } from './client.js';

test('a second close of a handle waits for the upload that the first began', async () => {
  const bucket = createMemoryDriver();
  const [arrived, gate] = [deferred(), deferred()];
  const put = (...request) => (arrived.resolve(), gate.promise.then(() => bucket.put(...request)));
  const client = await Client.open({ ...forwardTo(bucket), put });
  const handle = await client.create('file');
  await client.fs.write(handle, 0, Buffer.from('bytes'));

  const first = client.fs.flush(handle);
  await arrived.promise;
  const keysAtSecond = client.fs.flush(handle).then(() => keysIn(bucket));
  setImmediate(gate.resolve);
  expect(await keysAtSecond).toEqual(['file']);
  await first;
});

test('every close of a handle hears of its conflict', async () => {
  const bucket = createMemoryDriver();
  const client = await Client.open(bucket);
  const handle = await client.create('file');
  await client.fs.write(handle, 0, Buffer.from('ours'));
  await putOutside(bucket, 'file', 'theirs');

  for (let closes = 0; closes < 3; closes++) expect(await errnoFrom(client.fs.flush(handle))).toBe('ESTALE');
  const texts = await Promise.all((await keysIn(bucket)).map(async (key) => String(await bytesAt(bucket, key))));
  expect(texts).toEqual(['theirs', 'ours']);
});

test('a listener hears of each file that is stored, renamed, deleted or in conflict', async () => {
  const bucket = createMemoryDriver();
  const client = await Client.open(bucket);
  const events = [];
  client.volume.onEvent((event) => events.push(event));

  await client.mkdir('d');
  await client.writeFile('d/a', 'one');
  await client.rename('d/a', 'b');
  await client.unlink('b');
  expect(events.splice(0)).toEqual([
    { kind: 'stored', path: 'd/a' },
    { kind: 'renamed', path: 'b', from: 'd/a' },
    { kind: 'deleted', path: 'b' },
  ]);

  const handle = await client.create('c');
  await client.fs.write(handle, 0, Buffer.from('ours'));
  await putOutside(bucket, 'c', 'theirs');
  await errnoFrom(client.close(handle));
  const keptAs = expect.stringMatching(/^c\.conflict-/);
  expect(events).toEqual([
    { kind: 'conflict', path: 'c', keptAs },
    { kind: 'stored', path: keptAs },
  ]);
});

test('a rename succeeds once, though another writer takes the old name before it is deleted', async () => {
  const bucket = createMemoryDriver();
  await putOutside(bucket, 'old', 'ours');
  async function copy(...request) {
    const copied = await bucket.copy(...request);
    await putOutside(bucket, 'old', 'theirs');
    return copied;
  }
  const client = await Client.open({ ...forwardTo(bucket), copy });
  await client.rename('old', 'new');
  expect([String(await bytesAt(bucket, 'new')), String(await bytesAt(bucket, 'old'))]).toEqual(['ours', 'theirs']);
});
