// The API on each kind of store. The bucket is checked with a client of its own.
import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { layered } from '../support/layered.js';
import { codesOf, open, pathsOf, put, serve, upload } from './harness.js';

const MiB = 2 ** 20;

async function plain(server: string) {
  const bucket = await createBucket(server);
  return { buckets: [bucket], store: await open(bucket.url, { ...bucket.options, trash: '1d' }) };
}

async function pool() {
  const buckets = [await createBucket('minio'), await createBucket('minio')];
  const { url, file } = layered('pool', { one: buckets[0], two: buckets[1] });
  return { buckets, store: await open(url, { config: file, trash: '1d' }) };
}

// The GCS emulator is used with no key, so it cannot sign.
for (const { name, server, signs } of [
  { name: 'MinIO', server: 'minio', signs: true },
  { name: 'GCS', server: 'fake-gcs', signs: false },
  { name: 'Azure', server: 'azurite', signs: true },
  { name: 'a local directory', server: 'local', signs: false },
  { name: 'a pool', server: 'minio', signs: true },
]) {
  describe.skipIf(!(await available(server)))(`the API on ${name}`, () => {
    let buckets, client, send;
    beforeAll(async () => {
      const opened = await (name === 'a pool' ? pool() : plain(server));
      ({ buckets } = opened);
      ({ client, send } = await serve(opened.store));
    });
    const bytesAt = async (key) => (await Promise.all(buckets.map((each) => each.client.get(key)))).find(Boolean);
    const stored = async (key) => (await bytesAt(key))?.toString();
    const seed = (files) => Promise.all(Object.entries(files).map(([key, text]) => buckets[0].client.put(key, text)));

    test('lists by cursor in each order, searches and counts', async () => {
      await seed({ 'list/a.txt': '22', 'list/b & c+ü%.txt': '333', 'list/d.png': '1', 'list/sub/Deep.txt': '' });
      const first = await client.list('list', { limit: 3 });
      const rest = await client.list('list/', { limit: 3, cursor: first.cursor });
      expect([...pathsOf(first), ...pathsOf(rest)].sort()).toEqual([
        'list/a.txt',
        'list/b & c+ü%.txt',
        'list/d.png',
        'list/sub/',
      ]);
      expect(rest.cursor).toBeUndefined();
      const bySize = await client.list('list/', { sort: 'size', order: 'desc', limit: 2 });
      expect(bySize.entries).toMatchObject([{ name: 'b & c+ü%.txt', size: 3, type: 'file' }, { name: 'a.txt' }]);
      expect(pathsOf(await client.search('dEEp', { folder: 'list/' }))).toEqual(['list/sub/Deep.txt']);
      expect(await client.usage('list/')).toEqual({ files: 4, bytes: 6 });
      expect(await client.stat('list/sub/')).toMatchObject({ type: 'folder', name: 'sub' });
      await expect(client.stat('list/none/')).rejects.toMatchObject({ status: 404, code: 'not-found' });
    });

    test.each([true, false])('uploads, and replaces only when asked (direct: %s)', async (direct) => {
      const path = `up-${direct}/ü #1?.txt`;
      expect((await client.prepareUpload({ path: `${path}.unsent`, size: 1, direct })).direct).toBe(direct && signs);
      const entry = await upload(client, path, 'one', { direct, metadata: { colour: 'red' } });
      expect(entry).toMatchObject({ path, size: 3, contentType: 'text/plain' });
      expect(entry.metadata).toEqual({ colour: 'red' });
      await expect(upload(client, path, 'two', { direct })).rejects.toMatchObject({ status: 409, code: 'exists' });
      expect(await stored(path)).toBe('one');

      const unsent = await client.prepareUpload({ path, size: 3, overwrite: true, direct });
      await expect(client.confirmUpload(unsent.ticket)).rejects.toMatchObject({ status: 404 });
      await upload(client, path, 'two', { direct, overwrite: true });
      expect(await stored(path)).toBe('two');
      expect(pathsOf(await client.trash(`up-${direct}/`))).toEqual([path]);
      expect(await upload(client, `up-${direct}/empty`, '', { direct })).toMatchObject({ size: 0 });
    });

    test.each([true, false])(
      'keeps a file that is written after the upload was prepared (direct: %s)',
      async (direct) => {
        const path = `race-${direct}.txt`;
        const { parts, ticket } = await client.prepareUpload({ path, size: 4, direct });
        await seed({ [path]: 'them' });
        await put(parts[0], 'ours');
        await expect(client.confirmUpload(ticket)).rejects.toMatchObject({ status: 409, code: 'exists' });
        expect(await stored(path)).toBe('them');
      },
    );

    test.runIf(signs)('uploads a large file in parts', async () => {
      const bytes = randomBytes(16 * MiB + 1);
      const loaded: number[] = [];
      await upload(client, 'large', bytes, { onProgress: (state) => loaded.push(state.loaded) });
      expect((await bytesAt('large')).equals(bytes)).toBe(true);
      expect(new Set(loaded).size).toBe(3);
      expect(codesOf(await client.delete(['large'], { permanent: true }))).toEqual(['ok']);
    });

    test('gives a URL to upload to under a generated key, and links to read', async () => {
      const target = await client.uploadUrl({ folder: 'links', name: 'Holiday.TXT', expiresIn: 600 });
      expect(target.path).toMatch(/^links\/[\da-f-]{36}\.txt$/);
      expect((await put(target, '0123456789')).ok).toBe(true);
      expect(await client.confirmUpload(target.ticket)).toMatchObject({ size: 10 });

      const link = await client.link(target.path, { download: true, expiresIn: 600 });
      expect(link.direct).toBe(signs);
      const response = await fetch(link.url, { headers: { range: 'bytes=2-4' } });
      expect([response.status, await response.text()]).toEqual([206, '234']);
      expect(response.headers.get('content-disposition')).toMatch(/^attachment; filename="[\da-f-]+\.txt"/);
      expect(await (await client.read(target.path, { start: 7 })).text()).toBe('789');
      expect(codesOf(await client.links([target.path, 'links/none']))).toEqual(['ok', 'not-found']);
    });

    test('copies, moves and deletes many files, each under its own condition', async () => {
      await seed({ 'many/a': 'A', 'many/b': 'B', 'many/c': 'C' });
      const { version } = await client.stat('many/a');
      const copies = [
        { from: 'many/a', to: 'many/a2', ifMatch: version },
        { from: 'many/b', to: 'many/b2', ifMatch: version },
        { from: 'many/a', to: 'many/c' },
        { from: 'many/none', to: 'many/n2' },
      ];
      expect(codesOf(await client.copy(copies))).toEqual(['ok', 'conflict', 'exists', 'not-found']);
      expect(codesOf(await client.move([{ from: 'many/b', to: 'many/c', overwrite: true }]))).toEqual(['ok']);
      await client.rename('many/a2', 'a3');
      const stale = await send('POST', '/files/delete', { body: { items: [{ path: 'many/c', ifMatch: version }] } });
      expect([stale.status, stale.json.error.code]).toEqual([409, 'conflict']);
      expect(codesOf(await client.delete([{ path: 'many/a', ifMatch: version }]))).toEqual(['ok']);
      const left = await Promise.all(['a', 'a2', 'a3', 'b', 'b2', 'c'].map((name) => stored(`many/${name}`)));
      expect(left).toEqual([undefined, undefined, 'A', undefined, undefined, 'B']);
    });

    // Azure can hold no such name, and GCS no line break.
    test.skipIf(server === 'azurite')('reads, moves, renames and deletes a name that it would not make', async () => {
      const name = `.\t.\\a${server === 'fake-gcs' ? '' : '\n'}b`;
      await seed({ [`odd/${name}`]: 'odd' });
      expect(await (await fetch((await client.link(`odd/${name}`)).url)).text()).toBe('odd');
      await expect(upload(client, `odd/new${name}`, '')).rejects.toMatchObject({ status: 400 });
      await expect(client.copy([{ from: `odd/${name}`, to: `odd/new${name}` }])).rejects.toMatchObject({ status: 400 });
      expect(codesOf(await client.copy([{ from: `odd/${name}`, to: `odd/in/${name}` }]))).toEqual(['ok']);
      await client.rename(`odd/${name}`, 'plain');
      expect(codesOf(await client.delete([`odd/in/${name}`]))).toEqual(['ok']);
      expect([await stored('odd/plain'), await stored(`odd/in/${name}`)]).toEqual(['odd', undefined]);
    });

    test('sets and removes headers and metadata', async () => {
      await upload(client, 'meta.txt', 'x', { metadata: { old: '1', kept: '2' } });
      await client.update('meta.txt', { cacheControl: 'max-age=5', metadata: { old: null, note: '<b>"a"</b>' } });
      const entry = await client.stat('meta.txt');
      expect([entry.cacheControl, entry.metadata]).toEqual(['max-age=5', { kept: '2', note: '<b>"a"</b>' }]);
      await expect(client.update('meta.txt', { contentType: 'a/b', ifMatch: '"1"' })).rejects.toMatchObject({
        status: 409,
      });
    });

    test('creates, renames, moves, copies and deletes a folder, and undoes just that deletion', async () => {
      await client.createFolder('tree/empty');
      await expect(client.createFolder('tree/empty')).rejects.toMatchObject({ code: 'exists' });
      await seed({ 'tree/a/1': '1', 'tree/a/deep/2': '2', 'tree/a/earlier': '3' });
      await expect(client.renameFolder('tree/a', 'empty')).rejects.toMatchObject({ code: 'exists' });
      await client.rename('tree/a/', 'b');
      await client.moveFolder('tree/b', 'tree/empty/b');
      expect(codesOf(await client.copy([{ from: 'tree/empty/b/', to: 'tree/c/' }]))).toEqual(['ok']);
      expect(pathsOf(await client.list('tree/'))).toEqual(['tree/c/', 'tree/empty/']);

      await client.delete(['tree/c/earlier']);
      const { undo } = await client.deleteFolder('tree/c');
      expect(await stored('tree/c/1')).toBeUndefined();
      expect(codesOf(await client.restore([undo]))).toEqual(['ok']);
      expect(await Promise.all(['c/deep/2', 'c/earlier', 'empty/b/1'].map((key) => stored(`tree/${key}`)))).toEqual([
        '2',
        undefined,
        '1',
      ]);
    });

    test('restores from the trash, deletes from it for ever, and empties it', async () => {
      await seed({ 'bin/a': 'A', 'bin/b': 'B', 'bin/c': 'C' });
      await client.delete(['bin/a', 'bin/b', 'bin/c']);
      const { entries } = await client.trash('bin/');
      const item = (name) => entries.filter((entry) => entry.name === name);
      await seed({ 'bin/a': 'new' });
      expect(codesOf(await client.restore(item('a')))).toEqual(['exists']);
      await client.restore(item('a'), { overwrite: true });
      expect(await stored('bin/a')).toBe('A');
      expect(codesOf(await client.deleteForever(item('b')))).toEqual(['ok']);
      expect(codesOf(await client.restore(item('b')))).toEqual(['not-found']);
      expect(await client.emptyTrash('bin/')).toEqual({ removed: 2 });
      expect((await client.trash('bin/')).entries).toEqual([]);
    });

    test('reports health and statistics for each member', async () => {
      expect(await client.health()).toMatchObject({ ok: true, members: buckets.map(() => ({ health: 'up' })) });
      expect((await client.statistics()).members.map(({ requests }) => requests > 0)).toEqual(buckets.map(() => true));
    });

    test.runIf(name === 'a pool').each([true, false])('uploads to the chosen member (direct: %s)', async (direct) => {
      for (const turn of [1, 2]) {
        await upload(client, `member-${direct}-${turn}`, 'x', { member: 'two', direct });
        expect(String(await buckets[1].client.get(`member-${direct}-${turn}`))).toBe('x');
      }
    });
  });
}

describe.skipIf(!(await available('minio')))('on S3', () => {
  test('lists versions, and reads an old one', async () => {
    const bucket = await createBucket('minio', { versioned: true });
    const { client } = await serve(await open(bucket.url, bucket.options));
    for (const [key, text] of [
      ['a', 'old'],
      ['a', 'newer'],
      ['ab', 'other'],
    ])
      await bucket.client.put(key, text);
    const first = await client.versions('a', { limit: 1 });
    const rest = await client.versions('a', { cursor: first.cursor });
    expect([...first.entries, ...rest.entries]).toMatchObject([
      { size: 5, current: true },
      { size: 3, current: false },
    ]);
    const { versionId } = rest.entries[0];
    expect(await (await fetch((await client.link('a', { versionId })).url)).text()).toBe('old');
    expect(await (await client.read('a', { versionId })).text()).toBe('old');
  });

  test('keeps max-file-size, whatever size the sender claims', async () => {
    const bucket = await createBucket('minio');
    const { client } = await serve(await open(bucket.url, { ...bucket.options, maxFileSize: 10 }));
    await expect(client.prepareUpload({ path: 'a', size: 11 })).rejects.toMatchObject({ status: 413 });
    for (const size of [5, undefined])
      expect((await put(await client.uploadUrl({ size }), 'x'.repeat(11))).ok).toBe(false);
    expect(await bucket.client.keys()).toEqual([]);
  });

  test('a link to the bucket shows HTML as text', async () => {
    const bucket = await createBucket('minio');
    const { client } = await serve(await open(bucket.url, bucket.options));
    await bucket.client.put('a.png', '<script>', { contentType: 'text/html' });
    expect((await fetch((await client.preview('a.png')).url)).headers.get('content-type')).toMatch(/^text\/plain/);
  });

  test('an upload passes through the server if the page cannot reach the bucket, and leaves no parts', async () => {
    const bucket = await createBucket('minio');
    const { as, origin } = await serve(await open(bucket.url, bucket.options));
    const blocked = (url, init) => (url.startsWith(origin) ? fetch(url, init) : Promise.reject(new TypeError('CORS')));
    await upload(as('ann', { fetch: blocked }), 'blocked', Buffer.alloc(16 * MiB + 1));
    expect(await bucket.client.head('blocked')).toMatchObject({ size: 16 * MiB + 1 });
    expect(
      (await bucket.client.sdk.listMultipartUploads({ Bucket: bucket.name, Prefix: 'blocked' })).Uploads ?? [],
    ).toEqual([]);
    await bucket.empty();
  });
});

test.skipIf(!(await available('azurite')))(
  'an upload passes through the server where no CORS rule allows it',
  async () => {
    const bucket = await createBucket('azurite');
    const { send, origin } = await serve(await open(bucket.url, bucket.options));
    const direct = async (headers) =>
      (await send('POST', '/uploads/prepare', { body: { size: 1 }, headers })).json.direct;
    expect([await direct({}), await direct({ origin })]).toEqual([true, false]);
  },
);
