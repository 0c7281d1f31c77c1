// Several mounts append to one file, and read it as it grows.
import { describe, expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { KiB } from '../../src/support/units.js';
import { bytesAt, Client, errnoFrom, OWNER, putOutside, textsIn } from './client.js';

const APPEND = { write: true, writeOnly: true, append: true };
const CLEAN = { unsent: [], failed: [] };
const UNCACHED = { metadataTtl: 0 };

/** Opens as a shell's `>>` does. */
function openLog(client, name = 'log', flags = APPEND) {
  return client.inParent(name, async (parent) => {
    const found = await client.fs.lookup(parent, name);
    const { node, handle } = found.node ? found : await client.fs.create(parent, name, 0o644, flags, OWNER);
    try {
      return handle ?? (await client.fs.open(node, flags));
    } finally {
      client.fs.forget(node, 1);
    }
  });
}

const write = (client, handle, text, offset = 0) => client.fs.write(handle, offset, Buffer.from(text));

async function append(client, text) {
  const handle = await openLog(client);
  await write(client, handle, text);
  await client.close(handle);
}

/** A reader that, like the kernel, holds on to its node. */
async function openReader(client, name = 'log') {
  const { node, stat } = await client.fs.lookup(1, name);
  const handle = await client.fs.open(node, { write: false });
  const text = async () => (await client.fs.getattr(node), String(await client.read(handle)));
  return { ino: stat.ino, text, handle };
}

async function storeWith(text) {
  const store = createMemoryDriver();
  await putOutside(store, 'log', text);
  return store;
}

/** The first PUT lands if `lands`, then `meanwhile` runs, and no reply says what became of it. */
function losingFirstReply(store, lands, meanwhile) {
  let puts = 0;
  async function put(...request) {
    if (puts++ > 0) return store.put(...request);
    if (lands) await store.put(...request);
    await meanwhile(request[3].signal);
    throw new StoreError('precondition', '"log" was changed by another writer', { inDoubt: true });
  }
  return { ...forwardTo(store), put };
}

describe('appends', () => {
  test.each([false, true])(
    'of three mounts to a new file all arrive, in order, with writeBack %s',
    async (writeBack) => {
      const store = createMemoryDriver();
      const linesOf = (host) => [1, 2, 3, 4, 5].map((line) => `${host}${line}`);
      await Promise.all(
        [...'abc'].map(async (host) => {
          const client = await Client.open(store, { writeBack });
          for (const line of linesOf(host)) await append(client, `${line} `);
          expect(await client.sync()).toEqual(CLEAN);
        }),
      );
      const { log, ...others } = await textsIn(store);
      expect(others).toEqual({});
      for (const host of 'abc') expect(log.match(new RegExp(`${host}\\d`, 'g'))).toEqual(linesOf(host));
    },
  );

  test.each([true, false])('happen once beneath the same line of another mount, if landed is %s', async (lands) => {
    const store = await storeWith('start ');
    const other = await Client.open(store, UNCACHED);
    const client = await Client.open(losingFirstReply(store, lands, () => append(other, 'tick ')));
    await append(client, 'tick ');
    expect([await textsIn(store), await client.readText('log')]).toEqual([
      { log: 'start tick tick ' },
      'start tick tick ',
    ]);
  });

  test.each([
    { keeps: 'no metadata', writers: 0 },
    { keeps: 'our metadata', writers: 0 },
    { keeps: 'our metadata', writers: 25 },
  ])('happen once beneath $writers mounts and a program that keeps $keeps', async ({ keeps, writers }) => {
    const store = await storeWith('start ');
    const other = await Client.open(store, UNCACHED);
    async function meanwhile() {
      for (let count = 0; count < writers; count++) await append(await other.restart(), '.');
      const { details } = await store.head('log');
      const metadata = keeps === 'no metadata' ? {} : details.metadata;
      if (writers === 0) await putOutside(store, 'log', `${await bytesAt(store, 'log')}.`, metadata);
    }
    await append(await Client.open(losingFirstReply(store, true, meanwhile)), 'ours');
    expect(await textsIn(store)).toEqual({ log: `start ours${'.'.repeat(writers || 1)}` });
  });

  test.each([true, false])('happen once across a crash, if landed is %s', async (lands) => {
    const store = await storeWith('start ');
    const sent = deferred();
    const hang = (signal) => new Promise((end) => (signal.addEventListener('abort', end), sent.resolve()));
    const client = await Client.open(losingFirstReply(store, lands, hang), { writeBack: true, timeout: 400 });
    await append(client, 'tick ');
    await sent.promise;
    await append(client, 'later ');
    await client.stop();
    await append(await Client.open(store), 'tick ');
    expect(await (await client.start()).sync()).toEqual(CLEAN);
    expect(await textsIn(store)).toEqual({ log: 'start tick tick later ' });
  });

  test('go on in the new file after a rotation, and make it if there is none', async () => {
    const store = await storeWith('old ');
    const client = await Client.open(store);
    const handle = await openLog(client);
    await putOutside(store, 'log', 'n ');
    await write(client, handle, 'one ');
    await client.fs.fsync(handle);
    expect(await textsIn(store)).toEqual({ log: 'n one ' });
    await store.delete([{ key: 'log' }]);
    await write(client, handle, 'two ');
    await client.close(handle);
    expect(await textsIn(store)).toEqual({ log: 'two ' });
  });

  test('that were merged are stored before a write in place, which then lands where it was aimed', async () => {
    const store = await storeWith('start ');
    const client = await Client.open(store, { writeBack: true });
    const handle = await openLog(client);
    await write(client, handle, 'one ');
    await client.fs.flush(handle);
    await write(client, handle, 'two ');
    await putOutside(store, 'log', 'start theirs ');
    await client.sync();
    expect(await client.readText('log')).toBe('start theirs one two ');
    const editor = await client.open('log', { write: true });
    await write(client, editor, 'ONE', 13);
    await client.fs.fsync(editor);
    expect(await textsIn(store)).toEqual({ log: 'start theirs ONE two ' });
  });

  test.each([
    { what: 'a write in place too', edits: true, metadata: {} },
    { what: 'a link in their way', edits: false, metadata: { mode: String(0o120777) } },
  ])('are not merged with $what', async ({ edits, metadata }) => {
    const store = await storeWith('start ');
    const client = await Client.open(store);
    const handle = await openLog(client);
    await write(client, handle, 'ours');
    if (edits) await write(client, await client.open('log', { write: true }), 'S');
    await putOutside(store, 'log', 'start theirs', metadata);
    expect(await errnoFrom(client.fs.fsync(handle))).toBe('ESTALE');
    expect(await textsIn(store)).toEqual({ log: 'start theirs' });
    expect((await client.sync()).failed).toEqual([{ path: 'log', reason: expect.stringContaining('is kept in') }]);
  });

  test('whose upload began early are one write, which leaves nothing to conflict with the next append', async () => {
    const bucket = createMemoryDriver({
      multipart: { minPartSize: KiB, maxPartSize: KiB, detailsAtCompletion: false },
    });
    let completed = 0;
    async function completeUpload(...request) {
      const object = await bucket.completeUpload(...request);
      if (completed++ === 0) await append(await Client.open(bucket), 'theirs');
      return object;
    }
    const client = await Client.open({ ...forwardTo(bucket), completeUpload });
    const handle = await openLog(client);
    await write(client, handle, 'x'.repeat(3 * KiB));
    // The upload has begun with other metadata.
    await client.setattr('log', { mode: 0o600 });
    await client.close(handle);
    expect(await client.sync()).toEqual(CLEAN);
    expect(await textsIn(bucket)).toEqual({ log: `${'x'.repeat(3 * KiB)}theirs` });
  });

  test('of a file that stays open are sent by flushEvery', async () => {
    const store = createMemoryDriver();
    const client = await Client.open(store, { flushEvery: 10 });
    const handle = await openLog(client);
    for (const text of ['one', 'oneone']) {
      await write(client, handle, 'one');
      await expect.poll(() => textsIn(store), { timeout: 60_000 }).toEqual({ log: text });
    }
  });
});

describe('a reader', () => {
  test('follows the appends of other mounts, with none of the old bytes cached, and keeps its inode', async () => {
    const store = await storeWith('.'.repeat(300 * KiB));
    const [writer, client] = [await Client.open(store), await Client.open(store, { ...UNCACHED, attributes: 'never' })];
    const reader = await openReader(client);
    for (const line of ['one', 'two', 'three']) {
      await append(writer, line);
      await append(writer, '!');
      await client.volume.refresh('log');
      expect(await reader.text()).toBe(String(await bytesAt(store, 'log')));
    }
    expect((await client.stat('log')).ino).toBe(reader.ino);
  });

  test('follows a file that it has only from a listing, and one that another program made longer', async () => {
    const store = await storeWith('start ');
    const [writer, client] = [await Client.open(store), await Client.open(store, { ...UNCACHED, attributes: 'never' })];
    await append(writer, 'one ');
    const reader = await openReader(client);
    expect(await reader.text()).toBe('start one ');
    await append(writer, 'two ');
    expect(await reader.text()).toBe('start one two ');
    await putOutside(store, 'log', 'start one two three');
    expect(await reader.text()).toBe('start one two three');
  });

  test.each([
    ['replaced', (store) => putOutside(store, 'log', 'another, and longer')],
    ['edited by a program that keeps metadata', (store, old) => putOutside(store, 'log', 'START one !', old.metadata)],
    [
      'restored and appended to',
      async (store, _, older, writer) => {
        await putOutside(store, 'log', 'start ', older.metadata);
        await append(writer, 'other line');
      },
    ],
  ])('keeps its version of a file that was %s, whose name gets a new inode number', async (_, change) => {
    const store = createMemoryDriver();
    const [writer, client] = [await Client.open(store, UNCACHED), await Client.open(store, UNCACHED)];
    await append(writer, 'start ');
    const older = await store.head('log');
    await append(writer, 'one ');
    const reader = await openReader(client);
    expect(await reader.text()).toBe('start one ');
    await change(store, (await store.head('log')).details, older.details, writer);
    expect(await reader.text()).toBe('start one ');
    expect((await client.stat('log')).ino).not.toBe(reader.ino);
    expect(await client.readText('log')).toBe(String(await bytesAt(store, 'log')));
  });

  test("keeps what it has read of its own mount's append, when another's goes before it", async () => {
    const store = await storeWith('start ');
    const client = await Client.open(store);
    const [reader, handle] = [await openReader(client), await openLog(client)];
    await write(client, handle, 'ours ');
    expect(await reader.text()).toBe('start ours ');
    await append(await Client.open(store), 'theirs ');
    await write(client, handle, 'more');
    await client.fs.fsync(handle);
    await write(client, handle, '!');
    expect([await reader.text(), await client.readText('log')]).toEqual(['start ours more', 'start theirs ours more!']);
    expect((await client.stat('log')).ino).not.toBe(reader.ino);
    client.volume.checkInvariants();
  });

  test('keeps its version in a read that is under way while appends are merged', async () => {
    const store = await storeWith('.'.repeat(200 * KiB));
    const [link, asked] = [deferred(), deferred()];
    const read = async (object, range, ...rest) => {
      if (range.offset > 0 && object.size === 200 * KiB) await (asked.resolve(), link.promise);
      return store.read(object, range, ...rest);
    };
    const client = await Client.open({ ...forwardTo(store), read });
    const [reader, handle] = [await openReader(client), await openLog(client)];
    await write(client, handle, 'ours');
    const reading = reader.text();
    await asked.promise;
    await append(await Client.open(store), 'theirs');
    await client.fs.fsync(handle);
    link.resolve();
    expect((await reading).slice(200 * KiB)).toBe('ours');
  });

  test('that can write in place does not follow, so that it cannot undo an append', async () => {
    const store = await storeWith('start ');
    const client = await Client.open(store, UNCACHED);
    const [reader, editor] = [await openReader(client), await client.open('log', { write: true })];
    await append(await Client.open(store), 'theirs');
    expect(await reader.text()).toBe('start ');
    await write(client, editor, 'ours', 6);
    expect([await errnoFrom(client.close(editor)), await textsIn(store)]).toEqual(['ESTALE', { log: 'start theirs' }]);
  });
});

test.each([
  { text: '', keys: 1 },
  { text: 'pid', keys: 2 },
])('of two mounts that make one file with O_EXCL and write "$text", the second is told', async ({ text, keys }) => {
  const store = createMemoryDriver();
  const clients = [await Client.open(store), await Client.open(store)];
  const handles = [await clients[0].create('lock'), await clients[1].create('lock')];
  const errors = [];
  for (const [index, client] of clients.entries()) {
    if (text) await write(client, handles[index], text + index);
    errors.push(await errnoFrom(client.close(handles[index])));
  }
  expect(errors).toEqual([undefined, 'ESTALE']);
  const texts = await textsIn(store);
  expect([texts.lock, Object.keys(texts).length]).toEqual([text && `${text}0`, keys]);
});
