// Callers, change events and listings, none of which depends on the provider.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { NotSignedIn, openStore, registerDriver } from '../../src/index.js';
import { kindOf } from '../store/helpers.js';
import { all, changesOf, fill, keysOf, pages } from './helpers.js';

const isOwn = ({ key, context }) => context === 'admin' || (Boolean(context) && key.startsWith(`${context}/`));

test('every call of a view reaches authorize with its context', async () => {
  const store = await openStore('mem://', { authorize: isOwn, trash: '1d' });
  const admin = await fill(store.as('admin'), ['ann/d/a', 'ann/gone']);
  await admin.remove('ann/gone');
  const calls = [
    (view) => view.get('d/a'),
    (view) => view.listPage(),
    (view) => view.search('a'),
    (view) => view.tree(),
    (view) => view.usage(),
    (view) => view.upload('x'),
    (view) => view.update('d/a', { cacheControl: 'no-cache' }),
    (view) => view.uploads.prepare('b', { size: 1 }),
    (view) => view.folders.create('e'),
    (view) => view.folders.copy('d', 'f'),
    (view) => view.folders.move('f', 'g'),
    (view) => view.folders.remove('g'),
    (view) => view.folders.lockOf('d'),
    (view) => view.trash.list(),
    (view) => view.trash.restore('gone'),
    (view) => view.trash.empty('', { expired: true }),
    (view) => view.remove('d/a'),
  ];
  for (const call of calls) {
    await expect(call(store.as(undefined).child('ann')), String(call)).rejects.toBeInstanceOf(NotSignedIn);
    expect(await kindOf(call(store.child('ann').as('bob'))), String(call)).toBe('denied');
    await call(store.as('ann').child('ann'));
  }
  expect(await kindOf(store.get('ann/gone'))).toBe('denied');
});

test("a view's own authorize adds to the store's, and sees keys from where it was given", async () => {
  const store = await fill(await openStore('mem://', { rule: 'deny read d/secret' }), ['d/a', 'd/secret']);
  const view = store.child('d').as('ann', { authorize: ({ action, key }) => action !== 'delete' || key !== 'a' });
  expect([store.hasAuthorize, view.hasAuthorize]).toEqual([false, true]);
  expect([
    await view.can('read', 'a'),
    await view.can('read', 'secret'),
    await view.as('bob').can('delete', 'a'),
  ]).toEqual([true, false, false]);
  expect(view.identity).toBe(`${store.identity}d/`);
  expect(await kindOf(view.move('a', 'b'))).toBe('denied');
  await view.close();
  expect(keysOf(await all(store.list('d')))).toEqual(['d/a', 'd/secret']);
});

test('listeners hear of each change, with keys from their own view', async () => {
  const store = await openStore('mem://', { trash: '1d', rule: 'deny delete kept' });
  const [whole, inner] = [changesOf(store), changesOf(store.child('d'))];
  await store.as('ann').put('a', '1');
  await store.move('a', 'd/a');
  await store.folders.move('d', 'e', { dryRun: true });
  await store.folders.move('d', 'e');
  await store.remove(['e/a', 'kept']).catch(() => undefined);
  await store.trash.restore('e');
  expect(whole).toEqual([
    { event: 'stored', key: 'a', context: 'ann' },
    { event: 'renamed', key: 'd/a', from: 'a' },
    { event: 'renamed', key: 'e/a', from: 'd/a' },
    { event: 'deleted', key: 'e/a' },
    { event: 'stored', key: 'e/a' },
  ]);
  expect(inner).toEqual([
    { event: 'stored', key: 'a' },
    { event: 'deleted', key: 'a' },
  ]);
});

test('a copy between two folders of one store downloads nothing', async () => {
  const store = await fill(await openStore('mem://'), ['a/d/x']);
  await store.child('a').folders.move('d', 'e', { toStore: store.child('b') });
  expect([keysOf(await all(store.glob('**'))), store.stats()[0].bytesDownloaded]).toEqual([['b/e/x'], 0]);
});

test('remove takes a folder only once it is empty, and a folder is never a glob', async () => {
  const store = await fill(await openStore('mem://'), ['d/a', 'dd/a']);
  await store.folders.create('d/e');
  await expect(store.remove('d/')).rejects.toThrow('folders.remove');
  expect([await kindOf(store.folders.remove('d*')), await kindOf(store.folders.remove(''))]).toEqual([
    'not-found',
    'invalid',
  ]);
  await store.remove(['d/', 'd/e/', 'd/a']);
  expect(keysOf(await all(store.list()))).toEqual(['dd/']);
});

test('a folder does not go where a file is, and loose input is taken or named', async () => {
  const store = await fill(await openStore('mem://'), ['d/a.txt', 'd/b', 'file']);
  await expect(store.folders.move('d', 'file/e')).rejects.toThrow('"file" is a file');
  await expect(store.upload('', { prefix: '../x' })).rejects.toThrow('not a safe prefix');
  expect(() => store.on('put', () => undefined)).toThrow('stored, deleted, renamed');
  expect(await store.usage('d', { include: '*.txt' })).toEqual({ files: 1, bytes: 7 });
  expect((await store.update('file', { metadata: { n: 1 } })).metadata).toEqual({ n: '1' });
});

test('cursors lead through pages of any size with no gap and no repeat', async () => {
  const driver = createMemoryDriver();
  registerDriver('short', () => ({
    ...driver,
    list: (request) => driver.list({ ...request, limit: Math.min(request.limit ?? 3, 3) }),
  }));
  const keys = ['x.a', 'x/x/x', 'x/x/y', 'x/y', 'x/yx', 'x0', 'xx/a', 'xx/b', 'xx/c', 'xx/d', 'y/x'];
  const store = await fill(await openStore('short://bucket'), keys);
  const found = ['x.a', 'x/', 'x/x/', 'x/x/x', 'x/yx', 'x0', 'xx/', 'y/x'];
  for (const limit of [1, 2, 4, 20]) {
    const paged = async (options) =>
      (await pages((cursor) => store.listPage('', { cursor, limit, recursive: true, ...options }))).flat();
    expect(await paged()).toEqual(keys);
    expect(await paged({ order: 'desc' })).toEqual(keys.toReversed());
    expect(await paged({ sort: 'size' })).toEqual(keys.toSorted((a, b) => a.length - b.length));
    expect((await pages((cursor) => store.search('X', { cursor, limit }))).flat()).toEqual(found);
  }
  expect(await store.tree('x', { depth: 1 })).toMatchObject({
    children: [{ name: 'x', type: 'directory' }, { name: 'y' }, { name: 'yx' }],
  });
  for (const options of [{ cursor: '*' }, { cursor: 'e30', sort: 'size' }, { limit: 0 }, { sort: 'colour' }]) {
    expect(await kindOf(store.listPage('', options))).toBe('invalid');
  }
});

test('the first page of a long folder takes one request', async () => {
  const store = await fill(
    await openStore('mem://'),
    Array.from({ length: 1100 }, (_, index) => `d/${index}`),
  );
  const [{ requests }] = store.stats();
  expect((await store.listPage('d', { limit: 200 })).entries).toHaveLength(200);
  expect(store.stats()[0].requests - requests).toBe(1);
});

test.for([
  ['a rule', { rule: 'deny list a/secret' }],
  ['authorize', { authorize: ({ action, key, context }) => !context || action !== 'list' || key !== 'a/secret/' }],
])('sync deletes nothing on account of a source folder that %s hides', async ([, options]) => {
  const store = await fill(await openStore('mem://', options), ['a/secret/kept', 'b/secret/kept', 'b/old/gone']);
  await store.put('a/new', '');
  await store.as('ann').child('a').sync('', 'b', { toStore: store, delete: true });
  expect(keysOf(await all(store.list('b', { recursive: true })))).toEqual(['b/new', 'b/secret/kept']);
});
