// How the driver classes a refusal, and what it does about a failed condition that turns out to hold.
import { describe, expect, test } from 'vitest';
import { Refusal } from '../../../src/drivers/s3/failures.js';
import { R2 } from '../../../src/drivers/s3/presets.js';
import { failure, kindOf, NO_DETAILS, put, recordingLog } from '../../store/helpers.js';
import { amazonDriver, refusal, scriptedServer, scriptedStore, tag } from './stand-ins.js';

const OBJECT = { key: 'a', version: 'v1', size: 10 };
const [UPLOAD, PARTS] = [{ key: 'a', id: 'id' }, [{ number: 1, size: 1, tag: 'p' }]];
const FAILED = refusal(412, 'PreconditionFailed');
const writesIn = (requests) => requests.filter(({ method }) => method !== 'HEAD');

/** A bucket that holds only `a`, and accepts every write. */
function success({ method, path, query, headers }) {
  if (method === 'HEAD') return path.endsWith('/a') ? {} : refusal(404, 'NoSuchKey');
  if (method === 'DELETE') return { status: 204 };
  if (!headers['x-amz-copy-source'] && method === 'PUT') return {};
  const copied = query.uploadId ? 'CopyPartResult' : 'CopyObjectResult';
  return { body: tag(method === 'POST' ? 'CompleteMultipartUploadResult' : copied, tag('ETag', 'v1')) };
}

const CALLS = Object.entries({
  put: (driver) => put(driver, 'a', 'x', { expect: 'v1' }),
  delete: async (driver) => expect((await driver.delete([OBJECT])).size).toBe(0),
  copy: (driver) => driver.copy(OBJECT, 'b', { expect: null }),
  'copy onto itself': (driver) => driver.copy(OBJECT, 'a', { details: NO_DETAILS, expect: 'v1' }),
  'part copy': (driver) => driver.copyPart(UPLOAD, 1, OBJECT, { offset: 0, length: 10 }),
  completion: (driver) => driver.completeUpload(UPLOAD, PARTS, { details: NO_DETAILS, expect: 'v1' }),
});
const etagsIn = ({ headers }) => [headers['if-match'], headers['x-amz-copy-source-if-match']].filter(Boolean);

test.for([
  [400, 'ThrottlingException', '', 'throttled'],
  [400, 'KMS.ThrottlingException', '', 'throttled'],
  [400, 'KMS.DisabledException', '', 'denied'],
  [404, 'kms:KeyNotFound', '', 'denied'],
  [400, 'InvalidPart', '', 'no-upload'],
  [400, 'XAmzContentChecksumMismatch', '', 'unavailable'],
  [400, 'ClientDisconnect', '', 'unavailable'],
  [400, 'XMinioBackendDown', '', 'unavailable'],
  [403, 'AccessDenied', 'Cannot upload files, storage cap exceeded.', 'no-space'],
  [400, 'InvalidRequest', 'Object is WORM protected and cannot be overwritten', 'denied'],
  [400, 'InvalidRequest', 'Anything else', 'invalid'],
])('%i %s "%s" is a case of %s', ([status, code, message, kind]) => {
  expect(new Refusal('it', status, code, message).kind).toBe(kind);
});

test('a write that is throttled with status 400 is sent again', async () => {
  const throttled = refusal(400, 'ThrottlingException');
  const { driver, requests } = await scriptedStore((_, count) => (count === 1 ? throttled : undefined));
  await put(driver, 'a', 'bytes');
  expect(requests.map(({ body }) => String(body))).toEqual(['bytes', 'bytes']);
});

describe.for(CALLS)('a %s', ([, call]) => {
  test('learns that the store wants quoted ETags', async () => {
    const { driver, requests, warnings } = await scriptedStore((request) =>
      etagsIn(request).includes('v1') ? FAILED : success(request),
    );
    await call(driver);
    requests.length = 0;
    await call(driver);
    expect(writesIn(requests).map((request) => etagsIn(request)[0])).toEqual(['"v1"']);
    expect(warnings()).toEqual([]);
  });

  test('is checked first once the store has failed a true condition in each spelling', async () => {
    const log = recordingLog();
    const { endpoint, requests } = await scriptedServer((request) => (etagsIn(request)[0] ? FAILED : success(request)));
    const driver = amazonDriver(endpoint, { log });
    await call(driver);
    requests.length = 0;
    await call(driver);
    expect(writesIn(requests).map(etagsIn)).toEqual([[]]);
    expect(requests.map(({ method }) => method)).toContain('HEAD');
    expect(log.lines).toContainEqual(expect.stringMatching(/^warn.*wrongly fails a condition/));
  });
});

test('a 412 that no condition explains ends as itself, and withdraws nothing', async () => {
  const { driver, requests, warnings } = await scriptedStore((request) =>
    request.method === 'PUT' ? FAILED : success(request),
  );
  const error = await failure(driver.copy(OBJECT, 'b', { expect: null }));
  expect(error).toMatchObject({ kind: 'invalid', message: expect.stringMatching(/PreconditionFailed.*no condition/) });
  expect(writesIn(requests).length).toBeLessThan(10);
  expect(warnings()).toEqual([]);
});

test('on Amazon, a lock that keeps coming and going is never taken without its condition', async () => {
  let refusals = 4;
  const { endpoint, requests } = await scriptedServer((request) =>
    request.method === 'PUT' && refusals-- > 0 ? FAILED : success(request),
  );
  await put(amazonDriver(endpoint), 'lock', 'x', { expect: null });
  expect(writesIn(requests).map(({ headers }) => headers['if-none-match'])).toEqual(Array(5).fill('*'));
});

test('a key that fails its condition in a batch is deleted alone, unless it has really changed', async () => {
  const failed = (key) => tag('Error', tag('Key', key), tag('Code', 'PreconditionFailed'));
  const { endpoint, requests } = await scriptedServer(({ method, headers }) => {
    if (method === 'POST') return { body: tag('DeleteResult', failed('a'), failed('b')) };
    return method === 'HEAD' || headers['if-match'] === '"v1"' ? { status: method === 'HEAD' ? 200 : 204 } : FAILED;
  });
  const failures = await amazonDriver(endpoint).delete([OBJECT, { key: 'b', version: 'v0' }, { key: 'c' }]);
  expect([...failures].map(([key, { kind }]) => [key, kind])).toEqual([['b', 'precondition']]);
  expect(
    requests
      .filter(({ method }) => method === 'DELETE')
      .map(({ path }) => path)
      .sort(),
  ).toEqual(['/bucket/a', '/bucket/b']);
});

describe('R2', () => {
  const r2 = (endpoint, host) => amazonDriver(endpoint, { preset: R2, identity: `s3://${host}/bucket` });

  test('guards a completion and a copy by itself, and not the copy of a part', async () => {
    const { endpoint, requests } = await scriptedServer(success);
    const driver = r2(endpoint, 'account.r2.cloudflarestorage.com');
    await driver.copy(OBJECT, 'b', { expect: null });
    await driver.completeUpload(UPLOAD, PARTS, { details: NO_DETAILS, expect: 'v1' });
    expect(requests.map(({ headers }) => headers)).toMatchObject([
      { 'cf-copy-destination-if-none-match': '*', 'x-amz-copy-source-if-match': '"v1"' },
      { 'if-match': '"v1"' },
    ]);
    const stale = { ...OBJECT, version: 'v0' };
    expect(await kindOf(driver.copyPart(UPLOAD, 1, stale, { offset: 0, length: 10 }))).toBe('source-changed');
  });

  test('at another host is believed no more than any store', async () => {
    const { endpoint } = await scriptedServer(success);
    expect(await kindOf(put(r2(endpoint, 'example.com'), 'a', 'x', { expect: null }))).toBe('precondition');
  });
});
