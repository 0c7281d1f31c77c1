import { describe, expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { hierarchical, refusal, secretive, setUp, stage, withHeaders } from './azure-set-up.js';
import { driverContract } from '../store/contract.js';
import { failure, kindOf, listAll, NO_DETAILS, noise, open, put, readRange } from '../store/helpers.js';
import { scratchFile } from './http-stand-in.js';

const WRITE = { details: NO_DETAILS };
const FOLDER = { metadata: { hdi_isfolder: 'true' } };
const withMode = (mode) => ({ details: { headers: {}, metadata: { mode } } });

describe.skipIf(!(await available('azurite')))('az://', () => {
  driverContract('Azurite', async () => {
    const { url, options, client } = await createBucket('azurite');
    const { driver } = await open(`${url}/a prefix`, options);
    return { driver, seed: (key, bytes) => client.put(`a prefix/${key}`, bytes) };
  });

  describe('folder blobs', () => {
    test('are markers to head, list, copy and delete', async () => {
      const { driver, client } = await setUp();
      await client.put('d', '', { metadata: { Hdi_IsFolder: 'true', owner: 'me' } });
      const marker = await driver.head('d/');
      expect([marker.key, marker.details.metadata]).toEqual(['d/', { owner: 'me' }]);
      expect(await kindOf(driver.head('d'))).toBe('not-found');
      expect(await listAll(driver, { prefix: '' })).toMatchObject({ keys: [], prefixes: ['d/'] });
      for (const request of [{ prefix: 'd/' }, { prefix: 'd/', recursive: true }, { prefix: '', recursive: true }]) {
        expect((await listAll(driver, request)).objects).toMatchObject([{ key: 'd/', version: marker.version }]);
      }

      const changed = await driver.copy(marker, 'd/', withMode('16832'));
      expect((await client.head('d')).metadata).toEqual({ hdi_isfolder: 'true', mode: '16832' });
      await driver.copy(changed, 'e/', { expect: null });
      expect((await driver.delete([marker])).get('d/').kind).toBe('precondition');
      expect(await driver.delete([changed])).toEqual(new Map());
      expect([await client.keys(), (await client.head('e/')).metadata]).toEqual([['e/'], { mode: '16832' }]);
    });

    test.for([1, 2, 3, 100])('are listed once and in order, in pages of %i', async (limit) => {
      const { driver, client } = await setUp();
      for (const key of ['p', 'p/a', 'p/a-b', 'p/z']) await client.put(key, '', FOLDER);
      for (const key of ['p/a.txt', 'p/a/', 'p/a/x', 'p/a-b/y', 'p/a0']) await client.put(key, '');
      const inOrder = async (recursive) => {
        const { pages } = await listAll(driver, { prefix: 'p/', recursive, limit });
        const names = pages.map(({ objects, prefixes }) => [...objects.map(({ key }) => key), ...prefixes].sort());
        expect(Math.max(...names.map((page) => page.length))).toBeLessThanOrEqual(limit);
        return names.flat();
      };
      expect(await inOrder(false)).toEqual(['p/', 'p/a-b/', 'p/a.txt', 'p/a/', 'p/a0', 'p/z/']);
      expect(await inOrder(true)).toEqual(['p/', 'p/a-b/', 'p/a-b/y', 'p/a.txt', 'p/a/', 'p/a/x', 'p/a0', 'p/z/']);
    });

    test.for([
      ['flat', undefined, 'd/'],
      ['hierarchical', hierarchical, 'd'],
      ['unknown', secretive, 'd'],
    ])('on a %s account a new marker never replaces a file of its name', async ([kind, handle, stored]) => {
      const { driver, client } = await setUp({ handle });
      const { version } = await put(driver, 'd/', '', { ...withMode('16877'), expect: null });
      expect(await client.keys()).toEqual([stored]);
      expect(await driver.head('d/')).toMatchObject({ version, details: { metadata: { mode: '16877' } } });
      expect(await kindOf(put(driver, 'd/', '', { expect: null }))).toBe('precondition');

      await client.put('f', 'precious');
      const outcome = await put(driver, 'f/').then(
        () => 'stored',
        (error) => error.kind,
      );
      expect(outcome).toBe(kind === 'hierarchical' ? 'invalid' : 'stored');
      await driver.delete([{ key: 'f/' }, { key: 'd/' }]);
      expect([await client.keys(), String(await client.get('f'))]).toEqual([['f'], 'precious']);
    });

    test('are deleted after what they hold, as real directories must be', async () => {
      const { driver, client, front } = await setUp({ handle: hierarchical });
      const keys = ['d/', 'd/e/', 'd/e/f'];
      for (const key of keys) await put(driver, key);
      await driver.delete(keys.map((key) => ({ key })));
      const deleted = front.requests.filter(({ method }) => method === 'DELETE');
      expect(deleted.map(({ pathname }) => pathname.split('/').slice(3).join('/'))).toEqual(['d/e/f', 'd/e', 'd']);
      expect(await client.keys()).toEqual([]);
    });
  });

  describe('blocks', () => {
    test("those that another writer's commit discarded publish nothing", async () => {
      const { driver, client } = await setUp();
      const [loser, winner] = [await stage(driver, 'a', 'loser'), await stage(driver, 'a', 'winner')];
      await winner();
      expect(await kindOf(loser())).toBe('no-upload');
      expect(String(await client.get('a'))).toBe('winner');
    });

    test.for(['put', 'blocks'])('the content id of a %s outlives a change of details only', async (how) => {
      const { driver, container } = await setUp();
      const write = async (text) => (how === 'put' ? put(driver, 'a', text) : (await stage(driver, 'a', text))());
      const written = await write('first');
      expect(written.contentId).toBeDefined();
      await container.getBlobClient('a').setMetadata({ other: 'program' });
      const seen = await driver.head('a');
      expect(seen.version).not.toBe(written.version);
      expect(seen.contentId).toBe(written.contentId);
      await driver.copy(seen, 'a', { details: { headers: { contentType: 'text/plain' }, metadata: {} } });
      expect((await driver.head('a')).contentId).toBe(written.contentId);
      await write('other');
      expect((await driver.head('a')).contentId).not.toBe(written.contentId);
    });

    test('a part is copied by range with a signed source, and refused if the source then differs', async () => {
      const { driver, front } = await setUp();
      const source = await put(driver, 'a', 'first');
      const upload = await driver.beginUpload('b', WRITE);
      const copy = () => driver.copyPart(upload, 1, source, { offset: 1, length: 3 });
      expect(await kindOf(copy())).toBe('unsupported');

      front.handle = ({ headers }) => headers['x-ms-source-range'] && { status: 201 };
      expect(await copy()).toMatchObject({ number: 1, size: 3 });
      const { headers } = front.requests.findLast(({ method }) => method === 'PUT');
      expect(headers['x-ms-source-range']).toBe('bytes=1-3');
      expect(await (await fetch(headers['x-ms-copy-source'])).text()).toBe('first');
      await put(driver, 'a', 'other');
      expect(await kindOf(copy())).toBe('source-changed');
    });
  });

  describe('a copy that is pending', () => {
    /** Azurite copies at once, so the statuses are ours. */
    async function copyWith(statuses) {
      const { driver, client, front } = await setUp();
      const source = await put(driver, 'a', 'x');
      front.handle = async ({ headers, method, pathname }, pass) => {
        if (!pathname.endsWith('/b') || !(method === 'HEAD' || headers['x-ms-copy-source'])) return undefined;
        return withHeaders(await pass(), { 'x-ms-copy-status': statuses.length > 1 ? statuses.shift() : statuses[0] });
      };
      return { client, copy: driver.copy(source, 'b', { expect: null }) };
    }

    test('is waited for', async () => {
      const statuses = ['pending', 'pending', 'pending', 'success'];
      const { client, copy } = await copyWith(statuses);
      expect((await copy).version).toBe((await client.head('b')).etag.replaceAll('"', ''));
      expect(statuses).toEqual(['success']);
    });

    test.for(['failed', 'aborted'])('and ends as %s is an error, and leaves no stub', async (status) => {
      const { client, copy } = await copyWith(['pending', status]);
      expect(await kindOf(copy)).toBe('unavailable');
      expect(await client.keys()).toEqual(['a']);
    });
  });

  test('a copy can drop all metadata, though the service takes none to mean the same', async () => {
    const { driver, client } = await setUp();
    await driver.copy(await put(driver, 'a', 'x', withMode('1')), 'b', WRITE);
    expect((await client.head('b')).metadata).toEqual({});
  });

  test('deletes go in one batch, or one at a time, with one log line, where batches are refused', async () => {
    const { driver, client, front, log } = await setUp();
    async function requestsToDelete() {
      const objects = await Promise.all(['a', 'b', 'c'].map((key) => put(driver, key)));
      front.requests.length = 0;
      expect([await driver.delete(objects), await client.keys()]).toEqual([new Map(), []]);
      return front.requests.length;
    }
    expect(await requestsToDelete()).toBe(1);
    front.handle = ({ query }) => (query.comp === 'batch' ? refusal(400, 'FeatureNotSupportedForAccount') : undefined);
    expect([await requestsToDelete(), await requestsToDelete(), log.lines.length]).toEqual([4, 3, 1]);
  });

  test('a lease or a snapshot is a refusal, not a conflict', async () => {
    const { driver, container } = await setUp();
    const [leased, saved] = [await put(driver, 'leased', 'x'), await put(driver, 'saved', 'x')];
    await container.getBlobClient('leased').getBlobLeaseClient().acquireLease(-1);
    await container.getBlobClient('saved').createSnapshot();
    expect(await kindOf(put(driver, 'leased', 'y', { expect: leased.version }))).toBe('denied');
    expect([...(await driver.delete([leased, saved])).values()].map(({ kind }) => kind)).toEqual(['denied', 'denied']);
  });

  test('an archived blob is listed, says why it cannot be read, and is not restored by a copy', async () => {
    const { driver, front } = await setUp({ storageClass: 'archive' });
    const object = await put(driver, 'a', 'x');
    expect((await driver.list({ prefix: '' })).objects).toMatchObject([{ key: 'a', storageClass: 'Archive' }]);
    expect(await kindOf(readRange(driver, object))).toBe('archived');
    expect(await kindOf(driver.copy(object, 'b', {}))).toBe('archived');
    expect(front.requests.filter(({ headers }) => headers['x-ms-copy-source'])).toEqual([]);
    front.handle = () => refusal(503, 'ServerBusy');
    expect(await failure(driver.head('a'))).toMatchObject({ kind: 'throttled', retryable: true });
  });

  test('what a container cannot hold is refused with no request', async () => {
    const { driver, front } = await setUp();
    for (const key of ['', '/a', 'a\\b', 'a.', 'a./b', 'a/../b', './a', 'a\tb', 'a\u0081', '\ud800']) {
      expect(await kindOf(put(driver, key))).toBe('invalid');
    }
    expect(await kindOf(driver.head('d/../a'))).toBe('not-found');
    expect((await driver.delete([{ key: 'd/../a' }, { key: './a' }])).size).toBe(2);
    driver.validate('é'.repeat(1024));
    for (const key of ['a'.repeat(1025), `${'d/'.repeat(254)}a`])
      expect(await kindOf(put(driver, key))).toBe('key-too-long');
    for (const metadata of [{ 'with-hyphen': 'v' }, { '1st': 'v' }, { name: 'é' }]) {
      expect(await kindOf(put(driver, 'a', '', { details: { headers: {}, metadata } }))).toBe('invalid');
    }
    expect(front.requests).toEqual([]);
  });

  test.for(['kms', 'customer'])('--sse %s goes with every write, and copies by a call that takes it', async (sse) => {
    const key = noise(32);
    const [options, header, value] =
      sse === 'kms'
        ? [{ sseKmsKey: 'scope' }, 'x-ms-encryption-scope', 'scope']
        : [{ sseKeyFile: scratchFile('key', key) }, 'x-ms-encryption-key', key.toString('base64')];
    // Azurite has no encryption.
    const handle = () => ({ status: 201, headers: { etag: '"1"' } });
    const { driver, front } = await setUp({ ...options, sse, tls: true, handle });
    front.handle = ({ method }) => (method === 'HEAD' ? { ...handle(), status: 200 } : handle());
    await driver.copy(await put(driver, 'a', 'x'), 'b', WRITE);
    await (
      await stage(driver, 'c', 'x')
    )();
    const writes = front.requests.filter(({ method }) => method === 'PUT').map(({ headers }) => headers);
    expect(writes.map((headers) => headers[header])).toEqual(Array(4).fill(value));
    expect(writes[1]).toMatchObject({ 'x-ms-blob-type': 'BlockBlob', 'x-ms-source-if-match': '"1"' });
  });
});
