import { afterEach, expect, test, vi } from 'vitest';
import { recordsContract } from '../../dist/server/contract/index.js';
import { sqliteRecords } from '../../dist/server/index.js';
import { open, pathsOf, put, serve, upload } from './harness.js';

recordsContract('SQLite', () => sqliteRecords(':memory:'));

afterEach(() => void vi.useRealTimers());

async function withRecords(options = {}, storeOptions = {}) {
  const events: string[] = [];
  const note =
    (what) =>
    ({ key, from, context }) =>
      events.push(`${context.user} ${what} ${from ? `${from} to ` : ''}${key}`);
  const served = await serve(await open('mem://', { trash: '1d', ...storeOptions }), {
    records: sqliteRecords(':memory:'),
    owner: ({ user }) => user,
    ...{ onConfirm: note('confirmed'), onDelete: note('deleted'), onRename: note('renamed') },
    ...options,
  });
  return { ...served, events };
}

test('a record is pending, then active once its file is seen, then deleted, and comes back from the trash', async () => {
  const { client, events } = await withRecords();
  const target = await client.uploadUrl({ folder: 'docs', name: 'Tax / 2030.pdf' });
  const { id } = target.record;
  await expect(client.confirmUpload(target.ticket)).rejects.toMatchObject({ status: 404 });
  expect(await client.record(id)).toMatchObject({ status: 'pending', owner: 'ann', name: 'Tax / 2030.pdf' });
  await put(target, '12345');
  await Promise.all([1, 2, 3].map(() => client.confirmUpload(target.ticket)));
  const { record: folder } = await client.stat('docs/');
  expect((await client.list('docs/')).entries).toMatchObject([
    { record: { id, status: 'active', size: 5, folderId: folder.id } },
  ]);

  await client.renameRecord(id, 'Return.pdf');
  expect((await client.read(target.path)).headers.get('content-disposition')).toContain('"Return.pdf"');
  const { undo } = await client.deleteRecord(id);
  expect(await client.record(id)).toMatchObject({ status: 'deleted' });
  await expect(client.deleteRecord(id)).rejects.toMatchObject({ status: 409 });
  await client.restore([undo]);
  expect(await client.record(id)).toMatchObject({ status: 'active', name: 'Return.pdf', path: target.path });
  const { path } = target;
  expect(events).toEqual([`ann confirmed ${path}`, `ann renamed ${path} to ${path}`, `ann deleted ${path}`]);
});

test('ids last through a replacement, a rename and the move of a folder, and a copy gets its own', async () => {
  const { client, as, events } = await withRecords();
  const { id, folderId } = (await upload(client, 'a/b/one.txt', '1')).record;
  expect((await upload(as('bob'), 'a/b/one.txt', '22', { overwrite: true })).record).toMatchObject({
    id,
    size: 2,
    owner: 'ann',
  });
  const victim = (await upload(client, 'a/b/two.txt', '')).record;
  await client.rename('a/b/one.txt', 'two.txt', { overwrite: true });
  events.length = 0;
  await client.renameFolder('a', 'z');
  expect(events).toEqual([
    'ann renamed a/ to z/',
    'ann renamed a/b/ to z/b/',
    'ann renamed a/b/two.txt to z/b/two.txt',
  ]);
  expect(await client.record(id)).toMatchObject({ status: 'active', path: 'z/b/two.txt', name: 'two.txt', folderId });
  expect(await client.record(victim.id)).toMatchObject({ status: 'deleted' });

  await as('bob').copy([{ from: 'z/', to: 'copy/' }]);
  expect(pathsOf(await client.records({ owner: 'bob' })).sort()).toEqual(['copy/', 'copy/b/', 'copy/b/two.txt']);
  const { undo } = await client.deleteFolder('z');
  expect((await client.records({ owner: 'ann' })).total).toBe(0);
  await client.restore([undo]);
  expect(await client.record(id)).toMatchObject({ status: 'active', folderId });
});

test('records follow a move on a store whose own authorize needs the caller', async () => {
  const { client } = await withRecords({}, { authorize: ({ context }) => context?.user === 'ann' });
  const { record } = await upload(client, 'a', '');
  expect(await client.rename('a', 'b')).toMatchObject({ record: { id: record.id } });
});

test('after a deletion that fails for some files, the records say which are left', async () => {
  const { client, events } = await withRecords({}, { rule: 'deny delete a/kept' });
  for (const path of ['a/gone', 'a/kept']) await upload(client, path, '');
  await expect(client.deleteFolder('a')).rejects.toMatchObject({ status: 403 });
  expect(pathsOf(await client.records())).toEqual(['a/', 'a/kept']);
  expect(events.slice(2)).toEqual(['ann deleted a/gone']);
});

test('records are listed by folder, owner, status and name, in pages, within the root', async () => {
  const { as } = await withRecords({ prefix: ({ user }) => (user === 'eve' ? 'other' : 'team') });
  const [ann, bob, eve] = ['ann', 'bob', 'eve'].map((name) => as(name));
  const [{ record }] = await Promise.all([
    upload(ann, 'f/b.txt', '1'),
    upload(ann, 'f/C.png', '333'),
    upload(bob, 'f/a.txt', '22'),
  ]);
  await bob.uploadUrl({ path: 'f/unsent' });
  const page = await ann.records({ folderId: record.folderId, pageSize: 2, page: 2 });
  expect(page).toMatchObject({ records: [{ path: 'f/C.png' }], total: 3, page: 2, pageSize: 2 });
  expect(pathsOf(await ann.records({ folder: '' }))).toEqual(['f/']);
  expect(pathsOf(await ann.records({ search: '.TXT', sort: 'size', order: 'desc' }))).toEqual(['f/a.txt', 'f/b.txt']);
  expect(pathsOf(await ann.records({ owner: 'bob', status: 'pending' }))).toEqual(['f/unsent']);

  expect((await eve.records()).total).toBe(0);
  for (const call of [
    () => eve.record(record.id),
    () => eve.deleteRecord(record.id),
    () => eve.records({ folderId: record.folderId }),
  ]) {
    await expect(call()).rejects.toMatchObject({ status: 404 });
  }
});

test('records in a folder that may not be listed are hidden', async () => {
  const { client, as } = await withRecords({
    authorize: ({ key, context }) => context.user === 'ann' || !key.startsWith('hers/'),
  });
  const { record } = await upload(client, 'hers/diary', '');
  expect(await as('bob').records({ search: 'diary' })).toMatchObject({ records: [] });
  await expect(as('bob').record(record.id)).rejects.toMatchObject({ status: 403 });
});

test('a sweep gives up stale uploads, and removes only bytes that nobody else can have written', async () => {
  const { client, handler, store } = await withRecords({ pendingFor: 600 });
  const [generated, named] = [await client.uploadUrl(), await client.uploadUrl({ path: 'named' })];
  await put(generated, 'never confirmed');
  await store.put('named', 'from a mount');
  expect(await handler.sweep()).toBe(0);
  vi.setSystemTime(Date.now() + 601_000);
  expect(await handler.sweep()).toBe(2);
  expect(pathsOf(await client.list())).toEqual(['named']);
  expect(await client.record(named.record.id)).toMatchObject({ status: 'deleted' });
  await expect(client.confirmUpload(generated.ticket)).rejects.toThrow('swept');
});

test('a callback that throws is logged, and the change stands', async () => {
  const { client, faults } = await withRecords({ onConfirm: () => Promise.reject(new Error('queue is down')) });
  expect((await upload(client, 'a', '')).record.status).toBe('active');
  expect(faults).toEqual([expect.stringContaining('queue is down')]);
});

test('callbacks fire with no records too', async () => {
  const { client, events } = await withRecords({ records: undefined });
  await upload(client, 'a', '');
  await client.rename('a', 'b');
  await client.delete(['b']);
  expect(events).toEqual(['ann confirmed a', 'ann renamed a to b', 'ann deleted b']);
  await expect(client.records()).rejects.toMatchObject({ status: 501 });
});
