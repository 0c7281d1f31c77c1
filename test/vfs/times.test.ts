// The mtimes that programs rely on to know that something has changed.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { Client, putOutside } from './client.js';

const mtimeOf = async (client, path) => (await client.stat(path)).mtime;

test.each(['', 'a/b/'])(
  'the mtime of "%s" moves when another writer adds or removes a name, and only then',
  async (at) => {
    const store = createMemoryDriver();
    await putOutside(store, `${at}one`, '1');
    const client = await Client.open(store, { metadataTtl: 0 });
    await client.list(at);
    let last = await mtimeOf(client, at);
    const moves = async (change) => {
      const before = last;
      await change();
      last = await mtimeOf(client, at);
      return last === before ? 'stays' : last > before ? 'moves' : 'goes back';
    };
    expect([
      await moves(() => client.list(at)),
      await moves(() => putOutside(store, `${at}one`, 'other bytes')),
      await moves(() => client.restart()),
      await moves(() => client.volume.refresh('')),
      await moves(() => putOutside(store, `${at}two`, '2')),
      await moves(() => client.restart()),
      await moves(() => store.delete([{ key: `${at}two` }]).then(() => client.volume.refresh(''))),
      await moves(() => client.stop().then(() => putOutside(store, `${at}sub/x`, '').then(() => client.start()))),
    ]).toEqual(['stays', 'stays', 'stays', 'stays', 'moves', 'stays', 'moves', 'moves']);
  },
);

test("a mount's own change moves a directory's mtime once, and a rename or a chmod of it not at all", async () => {
  const client = await Client.open(createMemoryDriver(), { metadataTtl: 0, writeBack: true });
  await client.mkdir('d');
  await client.setattr('d', { mtime: 5n });
  await client.list('d');
  expect(await mtimeOf(client, 'd')).toBe(5n);
  await client.writeFile('d/new', 'x');
  const changed = await mtimeOf(client, 'd');
  expect(changed).toBeGreaterThan(5n);
  await client.sync();
  await client.list('d');
  await client.rename('d', 'e');
  await client.setattr('e', { mode: 0o700 });
  await client.sync();
  expect(await mtimeOf(await client.restart(), 'e')).toBe(changed);
});

test.each([
  { from: 'top/d', to: 'top/e', moved: 'top/e/sub/file' },
  { from: 'top/d/sub/file', to: 'top/d/sub/other', moved: 'top/d/sub/other' },
])("a rename of $from keeps the mtime of another program's file on a fresh mount", async ({ from, to, moved }) => {
  const bucket = createMemoryDriver();
  const old = await putOutside(bucket, 'top/d/sub/file', 'bytes');
  const aged = (object) => (object.key === old.key ? { ...object, modified: 1_000_000 } : object);
  const store = {
    ...forwardTo(bucket),
    head: (key) => bucket.head(key).then(aged),
    list: (request) => bucket.list(request).then((page) => ({ ...page, objects: page.objects.map(aged) })),
  };
  await (await Client.open(store)).rename(from, to);
  expect(await mtimeOf(await Client.open(store), moved)).toBe(1000n * 10n ** 9n);
});
