// The library's calls on every kind of store.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { directoryWith, filesIn } from '../objects/commands.js';
import { kindOf } from '../store/helpers.js';
import { available } from '../support/buckets.js';
import { all, fill, keysOf, pages, PNG } from './helpers.js';
import { filesOf, openBucket, openComposite } from './stores.js';

for (const kind of ['minio', 'fake-gcs', 'azurite', 'local', 'pool']) {
  const open = (options) =>
    kind === 'pool' ? openComposite(kind, ['minio', 'local'], options) : openBucket(kind, options);

  describe.skipIf(!(await available(kind === 'pool' ? 'minio' : kind)))(kind, () => {
    test('folders are made, copied, moved and removed, and come back from the trash', async () => {
      const { store, client } = await open({ trash: '1d' });
      await fill(store, ['a/x', 'a/b/y', 'ab']);
      expect(await store.folders.create('a/empty')).toMatchObject({ key: 'a/empty/', type: 'directory' });
      expect(await kindOf(store.folders.create('a', { noClobber: true }))).toBe('precondition');

      const progress = [];
      const copied = await store.folders.copy('a', 'c', { onProgress: (state) => progress.push(state) });
      expect(copied).toEqual({ files: 2, bytes: 8, skipped: 0 });
      expect(progress.at(-1)).toMatchObject({ files: 2, bytes: 8, totalFiles: 2, totalBytes: 8 });
      await store.folders.move('a', 'd/e');
      expect(await filesOf(client)).toEqual(['ab', 'c/b/y', 'c/x', 'd/e/b/y', 'd/e/x']);
      expect([await store.folders.exists('a'), await store.folders.exists('d/e/empty')]).toEqual([false, true]);
      expect(await store.trash.list()).toEqual([]);

      expect(await kindOf(store.remove('c/'))).toBe('invalid');
      expect(await store.folders.remove('c')).toMatchObject({ files: 2 });
      expect(await filesOf(client)).toEqual(['ab', 'd/e/b/y', 'd/e/x']);
      const [y, x] = await store.trash.list('c');
      expect([y, x]).toMatchObject([{ key: 'c/b/y', size: 5 }, { key: 'c/x' }]);
      expect(await store.trash.empty(y.key, { id: y.id })).toEqual({ removed: 1 });
      expect(keysOf(await store.trash.restore('c'))).toEqual(['c/x']);
      expect(String(await client.get('c/x'))).toBe('a/x');
    });

    test('sync copies what differs, from the disk and back, and keeps what it removes in the trash', async () => {
      const { store, client } = await open({ trash: '1d' });
      const [source, copy] = [
        { path: directoryWith({ a: '1', 'd/b': '22', 'c.tmp': '' }) },
        { path: `${directoryWith()}/new` },
      ];
      await fill(store, ['site/old']);
      const options = { delete: true, exclude: ['*.tmp'], checksum: true };
      expect(await store.sync(source, 'site', options)).toEqual({ copied: 2, bytes: 3, removed: 1, unchanged: 0 });
      expect(await store.sync(source, 'site', options)).toMatchObject({ copied: 0, removed: 0, unchanged: 2 });
      expect(await kindOf(store.sync({ path: `${source.path}/none` }, 'site', options))).toBe('not-found');
      expect([await filesOf(client), keysOf(await store.trash.list())]).toEqual([['site/a', 'site/d/b'], ['site/old']]);
      await store.folders.copy('site', copy);
      expect(filesIn(copy.path)).toEqual({ a: '1', 'd/b': '22' });
    });

    test('pages, search, a tree and usage', async () => {
      const { store } = await open();
      await fill(store, ['d/a', 'd/bbbb', 'd/Cat/x', 'd/Cat/y', 'd/cc', 'd/e/scatter', 'other']);
      const paged = (options) => pages((cursor) => store.listPage('d', { cursor, limit: 2, ...options }));
      const byName = await paged();
      expect(byName.flat()).toEqual(['d/Cat/', 'd/a', 'd/bbbb', 'd/cc', 'd/e/']);
      expect(Math.max(...byName.map((page) => page.length))).toBe(2);
      expect(await paged({ sort: 'size', order: 'desc' })).toEqual([['d/bbbb', 'd/cc'], ['d/a', 'd/Cat/'], ['d/e/']]);
      expect((await pages((cursor) => store.search('cAt', { cursor, limit: 1 }))).flat()).toEqual([
        'd/Cat/',
        'd/e/scatter',
      ]);
      expect(keysOf(await all(store.find('d', { name: '?', minSize: 4 })))).toEqual(['d/Cat/x', 'd/Cat/y']);
      expect((await store.tree('d/e')).children).toMatchObject([{ name: 'scatter', size: 11 }]);
      expect(await store.usage('d')).toEqual({ files: 6, bytes: 38 });
    });

    test('uploads of every form, and a change of headers', async () => {
      const { store, client } = await open();
      const path = `${directoryWith({ 'in.txt': 'path' })}/in.txt`;
      const results = await store.putMany([
        { key: 'blob', data: new Blob(['blob'], { type: 'text/x-blob' }), metadata: { a: '1', b: '2' } },
        { key: 'buffer', data: new TextEncoder().encode('buffer').buffer },
        { key: 'web', data: new Response('web').body },
        { key: 'path', path },
        { prefix: 'made', data: PNG },
      ]);
      for (const key of ['blob', 'buffer', 'web', 'path']) expect(String(await client.get(key))).toBe(key);
      expect(results[4].key).toMatch(/^made\/[\da-f-]{36}\.png$/);
      expect(await client.get(results[4].key)).toEqual(PNG);
      expect(await store.stat('path')).toMatchObject({ contentType: 'text/plain' });

      await store.update('blob', { cacheControl: 'no-cache', metadata: { a: null, C: '3' } });
      const { contentType, cacheControl, metadata } = await (!['minio', 'azurite'].includes(kind)
        ? store.stat('blob')
        : client.head('blob'));
      expect([contentType, metadata]).toEqual(['text/x-blob', { b: '2', c: '3' }]);
      expect(cacheControl).toBe('no-cache');
      expect(await kindOf(store.update('blob', { ifMatch: 'stale' }))).toBe('precondition');
      expect([String(await store.getIfExists('blob')), await store.getIfExists('none')]).toEqual(['blob', undefined]);
    });

    test('the calls obey rules and limits', async () => {
      const rule = ['deny write closed/**', 'deny delete a/kept', 'deny list a/hidden'];
      const { store, client } = await open({ rule, maxFileSize: 20, trash: '1d' });
      await fill(store, ['a/kept', 'a/x', 'a/hidden/kept']);
      for (const [call, kind] of [
        [() => store.folders.create('closed/new'), 'denied'],
        [() => store.folders.copy('a', 'closed/a'), 'denied'],
        [() => store.folders.lock('closed/a'), 'denied'],
        [() => store.upload('x', { prefix: 'closed' }), 'denied'],
        [() => store.uploads.prepare('closed/x', { size: 1 }), 'denied'],
        [() => store.listPage('a/hidden'), 'denied'],
        [() => store.upload(new Blob(['x'.repeat(21)])), 'object-too-large'],
        [() => store.put('grown', 'x', { transform: () => 'x'.repeat(21) }), 'object-too-large'],
        [() => store.uploads.prepare('big', { size: 21 }), 'object-too-large'],
      ]) {
        expect(await kindOf(call), String(call)).toBe(kind);
      }
      expect(await store.uploads.prepare('small', { size: 1 })).toMatchObject({ type: 'proxy' });
      expect(keysOf((await store.search('kept')).entries)).toEqual(['a/kept']);
      const { failures } = await store.folders.remove('a').catch((error) => error);
      expect(keysOf(failures)).toContain('a/kept');
      expect(await filesOf(client)).toEqual(['a/hidden/kept', 'a/kept']);
      expect(keysOf(await store.trash.list())).toEqual(['a/x']);
    });

    test('a lock keeps out another caller, and the members tell their health and traffic', async () => {
      const { store } = await open({ lockRenames: true });
      await fill(store, ['a/b/x']);
      const lock = await store.as('ann').folders.lock('a');
      expect(await store.folders.lockOf('a/b')).toMatchObject({ folders: ['a/'], pid: process.pid });
      expect(await kindOf(store.as('bob').folders.move('a/b', 'c'))).toBe('precondition');
      await lock.release();
      expect(await store.folders.lockOf('a')).toBeUndefined();

      const downloaded = () => store.stats().reduce((sum, member) => sum + member.bytesDownloaded, 0);
      const before = downloaded();
      await store.get('a/b/x');
      expect(downloaded() - before).toBe(5);
      const { ok, members } = await store.health();
      expect([ok, members.length]).toEqual([true, kind === 'pool' ? 2 : 1]);
    });
  });
}

describe.skipIf(!(await available('minio')))('S3', () => {
  test('versions are listed, read and deleted', async () => {
    const { store, client } = await openBucket('minio', {}, { versioned: true });
    await store.put('a', 'first');
    const { versionId } = await store.stat('a');
    await fill(store, ['a', 'ab']);
    expect(await all(store.versions('a'))).toMatchObject([{ current: true }, { current: false, versionId, size: 5 }]);
    expect(await store.stat('a', { versionId })).toMatchObject({ versionId, size: 5 });
    expect(await (await fetch(await store.url('a', { versionId }))).text()).toBe('first');
    await store.removeVersion('a', versionId);
    expect(await kindOf(store.removeVersion('a', versionId))).toBe('not-found');
    expect([(await all(store.versions(''))).length, String(await client.get('a'))]).toEqual([2, 'a']);
  });

  test('files and folders go between stores', async () => {
    const [from, to] = [await openBucket('minio'), await openBucket('local')];
    await fill(from.store, ['a/x', 'a/y', 'z']);
    await from.store.folders.copy('a', 'b', { toStore: to.store, exclude: ['y'] });
    await from.store.move('z', 'z', { toStore: to.store.child('c') });
    expect([await filesOf(from.client), await filesOf(to.client)]).toEqual([
      ['a/x', 'a/y'],
      ['b/x', 'c/z'],
    ]);
  });
});

test('a local file needs no copy, and is not disposed of', async () => {
  const { store, root } = await openBucket('local');
  await fill(store, ['d/a.txt']);
  const original = await store.localCopy('d/a.txt');
  await original.dispose();
  expect([original.path, readFileSync(original.path, 'utf8')]).toEqual([`${root}/d/a.txt`, 'd/a.txt']);
  expect(await kindOf(store.as('x', { authorize: ({ action }) => action === 'list' }).localCopy('d/a.txt'))).toBe(
    'denied',
  );

  const directory = directoryWith();
  const { path } = await store.localCopy('d/a.txt', { directory });
  expect([path.startsWith(`${directory}/`), path.endsWith('/a.txt'), readFileSync(path, 'utf8')]).toEqual([
    true,
    true,
    'd/a.txt',
  ]);
});
