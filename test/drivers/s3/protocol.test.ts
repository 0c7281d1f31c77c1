// What the driver sends, and what it makes of replies that are rare, wrong or peculiar to one store.
import { createHash } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { expectSameBytes, failure, kindOf, listAll, NO_DETAILS, noise, put, readRange } from '../../store/helpers.js';
import { amazonDriver, entry, listing, refusal, scriptedServer, scriptedStore, tag } from './stand-ins.js';

const OBJECT = { key: 'a', version: 'v1', size: 10 };
const UPLOAD = { key: 'a', id: 'id' };
const PART = { number: 1, size: 1, tag: 'p' };
const COPIED = { body: tag('CopyObjectResult', tag('ETag', '"v2"')) };
const methods = (requests) => requests.map(({ method }) => method);
const md5 = (bytes) => createHash('md5').update(bytes).digest('base64');
const kinds = (failures) => Object.fromEntries([...failures].map(([key, { kind }]) => [key, kind]));

describe('uploads', () => {
  test('a large body goes as it is: sized, unsigned, unchunked and unannounced', async () => {
    const { driver, requests } = await scriptedStore();
    const bytes = noise(3 << 20);
    await put(driver, 'a', bytes);
    await driver.putPart(UPLOAD, 1, [bytes]);
    expect(requests).toHaveLength(2);
    for (const { headers, body } of requests) {
      expectSameBytes(body, bytes);
      expect(headers).toMatchObject({ 'content-length': `${3 << 20}`, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' });
      expect(Object.keys(headers).join()).not.toMatch(/expect|trailer|encoding|content-type/);
    }
  });

  test.for([refusal(503, 'SlowDown'), refusal(409, 'ConditionalRequestConflict'), { status: 502, body: '<html>' }])(
    'a body is sent again, whole, after status $status',
    async (reply) => {
      const { driver, requests } = await scriptedStore((_, count) => (count === 1 ? reply : undefined));
      await put(driver, 'a', 'bytes');
      expect(requests.map(({ body }) => String(body))).toEqual(['bytes', 'bytes']);
    },
  );

  test('the SDK prints nothing', async () => {
    const warn = vi.spyOn(console, 'warn');
    const { driver } = await scriptedStore(() => ({ body: tag('Result', tag('UploadId', 'id'), tag('ETag', 'v1')) }));
    await put(driver, 'a', 'x');
    const upload = await driver.beginUpload('a', { details: NO_DETAILS });
    await driver.completeUpload(upload, [await driver.putPart(upload, 1, [noise(1)])], { details: NO_DETAILS });
    expect(warn).not.toHaveBeenCalled();
  });

  test.for([refusal(200, 'InternalError'), { body: '' }, { body: ' <CopyObjectResult><ET' }])(
    'a 200 that holds no result is no success (%#)',
    async (reply) => {
      const { endpoint, requests } = await scriptedServer((_, count) => (count === 1 ? reply : COPIED));
      expect((await amazonDriver(endpoint).copy(OBJECT, 'b', {})).version).toBe('v2');
      expect(requests).toHaveLength(2);
    },
  );

  test('an error inside the 200 of a completion is reported as itself', async () => {
    const { driver } = await scriptedStore(() => refusal(200, 'NoSuchUpload'));
    expect(await kindOf(driver.completeUpload(UPLOAD, [PART], { details: NO_DETAILS }))).toBe('no-upload');
  });

  test('a store that never answers ends in a timeout', async () => {
    const { driver } = await scriptedStore(() => new Promise(() => undefined), { timeout: 300 });
    expect(await kindOf(put(driver, 'a'))).toBe('timeout');
  });
});

describe('conditions', () => {
  test('Amazon is sent each one with no look first, quoted in a header and bare in a batch', async () => {
    const { endpoint, requests } = await scriptedServer(({ query }) => {
      if (query.uploadId) return { body: tag('CompleteMultipartUploadResult', tag('ETag', '"v2"')) };
      return 'delete' in query ? { body: '<DeleteResult/>' } : COPIED;
    });
    const driver = amazonDriver(endpoint);
    await driver.copy({ ...OBJECT, key: 'd/a b+é' }, 'b', { expect: null, storageClass: 'STANDARD_IA' });
    await driver.completeUpload(UPLOAD, [PART], { details: NO_DETAILS, expect: 'v1' });
    await driver.delete([OBJECT]);
    await driver.delete([OBJECT, { key: 'b' }]);
    expect(requests.map(({ headers }) => headers)).toMatchObject([
      {
        'x-amz-copy-source': 'bucket/d/a%20b%2B%C3%A9',
        'x-amz-copy-source-if-match': '"v1"',
        'if-none-match': '*',
        'x-amz-storage-class': 'STANDARD_IA',
      },
      { 'if-match': '"v1"' },
      { 'if-match': '"v1"' },
      {},
    ]);
    expect(String(requests[3].body)).toMatch(/<Key>a<\/Key><ETag>v1<\/ETag>/);
  });

  test.for([
    ['v1', 'precondition'],
    ['v9', 'source-changed'],
  ])('a refused copy whose source is now %s is a case of %s', async ([now, kind]) => {
    const { endpoint } = await scriptedServer(({ method }) =>
      method === 'HEAD' ? { headers: { etag: `"${now}"` } } : refusal(412, 'PreconditionFailed'),
    );
    expect(await kindOf(amazonDriver(endpoint).copy(OBJECT, 'b', { expect: null }))).toBe(kind);
  });

  test('one that the store refuses is checked first instead, and the log says so once', async () => {
    const { driver, requests, warnings } = await scriptedStore(({ headers }) =>
      headers['if-match'] || headers['if-none-match'] ? refusal(501, 'NotImplemented') : undefined,
    );
    await put(driver, 'a', 'x', { expect: 'v1' });
    requests.length = 0;
    expect(await kindOf(put(driver, 'a', 'x', { expect: null }))).toBe('precondition');
    await put(driver, 'a', 'x', { expect: 'v1' });
    expect(methods(requests)).toEqual(['HEAD', 'HEAD', 'PUT']);
    expect(warnings()).toEqual([expect.stringContaining('refuses a condition on a put')]);
  });

  test('a store that matches only quoted ETags causes no false conflict', async () => {
    const { driver, requests } = await scriptedStore(({ method, headers }) =>
      method === 'PUT' && headers['if-match'] !== '"v1"' ? refusal(412, 'PreconditionFailed') : undefined,
    );
    await put(driver, 'a', 'x', { expect: 'v1' });
    await put(driver, 'a', 'x', { expect: 'v1' });
    expect(await kindOf(put(driver, 'a', 'x', { expect: 'v0' }))).toBe('precondition');
    const sent = requests.filter(({ method }) => method === 'PUT').map(({ headers }) => headers['if-match']);
    expect(sent).toEqual(['v1', '"v1"', '"v1"']);
  });

  test('B2 is never sent one on a put', async () => {
    const { driver, requests } = await scriptedStore(undefined, { url: 'b2://bucket' });
    await put(driver, 'a', 'x', { expect: 'v1' });
    expect(methods(requests)).toEqual(['HEAD', 'PUT']);
    expect(requests[1].headers['if-match']).toBeUndefined();
  });
});

describe('reads', () => {
  const partial = (range, body, headers) => ({
    status: 206,
    body,
    headers: { 'content-range': `bytes ${range}`, ...headers },
  });

  test.for([
    ['an error page', { status: 500, body: 'oops' }],
    ['the whole object', { body: '0123456789' }],
    ['another range', partial('3-6/10', '3456')],
    ['another length', partial('2-5/10', '23456')],
    ['a range of another size of object', partial('2-5/11', 'abcd')],
  ])('no byte is taken from %s', async ([, reply]) => {
    const { driver } = await scriptedStore((_, count) => (count === 1 ? reply : partial('2-5/10', '2345')));
    expect(String(await readRange(driver, OBJECT, 2, 4))).toBe('2345');
  });

  test('a download that is cut goes on from where it was', async () => {
    const cut = partial('0-9/10', '0123', { 'content-length': 10, connection: 'close' });
    const { driver, requests } = await scriptedStore((_, count) => (count === 1 ? cut : partial('4-9/10', '456789')));
    expect(String(await readRange(driver, OBJECT))).toBe('0123456789');
    expect(requests.map(({ headers }) => headers.range)).toEqual(['bytes=0-9', 'bytes=4-9']);
  });

  test('a store that inflates an object is asked for it as it is stored', async () => {
    const inflated = { body: 'much longer, inflated', headers: { etag: 'W/"v1"' } };
    const { driver } = await scriptedStore(({ headers }) =>
      headers['accept-encoding'] ? { body: 'ten packed' } : inflated,
    );
    expect(await driver.head('a')).toMatchObject(OBJECT);
    expect(String(await readRange(driver, OBJECT))).toBe('ten packed');
  });

  test('an archived object fails at once', async () => {
    const { driver, requests } = await scriptedStore(() => refusal(403, 'InvalidObjectState'));
    expect([await kindOf(readRange(driver, OBJECT)), requests.length]).toEqual(['archived', 1]);
  });

  test.for([
    ['not-found', listing()],
    ['not-found', listing(entry('ab'))],
    ['denied', listing(entry('a'))],
    ['denied', refusal(403, 'AccessDenied')],
    ['unauthenticated', refusal(403, 'InvalidAccessKeyId')],
  ])('a HEAD that is refused without a reason turns out as %s', async ([kind, list]) => {
    const { driver } = await scriptedStore(({ method }) => (method === 'HEAD' ? { status: 403 } : list));
    expect(await kindOf(driver.head('a'))).toBe(kind);
  });
});

describe('listings', () => {
  test.for([
    [tag('EncodingType', 'url'), 'a b+\r&é', 'p q/'],
    ['', 'a+b%2B%0D&é', 'p+q/'],
  ])('keys are decoded only if the reply says that they are encoded (%#)', async ([echo, key, prefix]) => {
    const folded = tag('CommonPrefixes', tag('Prefix', 'p+q/'));
    const token = tag('NextContinuationToken', 'x+%41&amp;');
    const { driver, requests } = await scriptedStore(() => listing(entry('a+b%2B%0D&#x26;é'), folded, token, echo));
    const page = await driver.list({ prefix: '' });
    expect(page).toMatchObject({ objects: [{ key, version: 'v1', size: 1 }], prefixes: [prefix], cursor: 'x+%41&' });
    expect(requests[0].query['encoding-type']).toBe('url');
  });

  test('an empty page with a token is not the end, and nor is a page that was cut', async () => {
    const pages = [
      listing(tag('NextContinuationToken', 't')),
      { body: `<ListBucketResult>${entry('a')}` },
      listing(entry('a'), entry('b')),
    ];
    const { driver } = await scriptedStore((_, count) => pages[count - 1]);
    expect((await listAll(driver, { prefix: '' })).keys).toEqual(['a', 'b']);
  });

  test('a store that cannot continue a listing is not taken to have ended it', async () => {
    const { driver } = await scriptedStore(() => listing(tag('IsTruncated', true), entry('a')));
    expect((await failure(driver.list({ prefix: '' }))).message).toMatch(/ListObjectsV2/);
  });

  test('a key that is not UTF-8 does not break its neighbours', async () => {
    const { driver, warnings } = await scriptedStore(() =>
      listing(tag('EncodingType', 'url'), entry('%FF'), entry('b')),
    );
    expect([(await listAll(driver, { prefix: '' })).keys, warnings().length]).toEqual([['b'], 1]);
  });
});

describe('batch deletes', () => {
  const deleteKeys = (driver, ...keys) => driver.delete(keys.map((key) => ({ key })));

  test('carry Content-MD5, report each failed key, and retry those that may succeed', async () => {
    const failed = (key, code) => tag('Error', tag('Key', key), tag('Code', code));
    const first = tag(
      'DeleteResult',
      failed('a&amp;', 'AccessDenied'),
      failed('b', 'InternalError'),
      failed('c', 'NoSuchKey'),
    );
    const { driver, requests } = await scriptedStore((_, count) => (count === 1 ? { body: first } : { status: 204 }));
    expect(kinds(await deleteKeys(driver, 'a&', 'b', 'c', 'd'))).toEqual({ 'a&': 'denied' });
    expect(requests).toMatchObject([{ headers: { 'content-md5': md5(requests[0].body) } }, { path: '/bucket/b' }]);
    expect(Object.keys(requests[0].headers).join()).not.toMatch(/checksum/);
  });

  test('leave out keys that XML would change, and never address the bucket', async () => {
    const { driver, requests } = await scriptedStore(() => ({ body: '<DeleteResult/>' }));
    expect(kinds(await deleteKeys(driver, 'a', 'b', 'c\r', 'd ', ''))).toEqual({ '': 'invalid' });
    expect(requests.map(({ method, path }) => `${method} ${path}`).sort()).toEqual([
      'DELETE /bucket/c%0D',
      'DELETE /bucket/d%20',
      'POST /bucket/',
    ]);
  });

  test('give way to single deletes where the store refuses them, and the log says so once', async () => {
    const { driver, requests, warnings } = await scriptedStore(({ method }) =>
      method === 'POST' ? refusal(501, 'NotImplemented') : { status: 204 },
    );
    expect([(await deleteKeys(driver, 'a', 'b')).size, (await deleteKeys(driver, 'c', 'd')).size]).toEqual([0, 0]);
    expect(methods(requests)).toEqual(['POST', 'DELETE', 'DELETE', 'DELETE', 'DELETE']);
    expect(warnings()).toEqual([expect.stringContaining('refuses batch deletes')]);
  });
});
