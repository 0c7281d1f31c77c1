// S3 Express directory buckets, against a stand-in that acts as Amazon's API reference says.
import { createHash, createHmac } from 'node:crypto';
import { afterEach, expect, test, vi } from 'vitest';
import { deferred } from '../../../src/support/promises.js';
import { failure, NO_DETAILS, put } from '../../store/helpers.js';
import { amazonDriver, entry, listing, refusal, scriptedServer, tag } from './stand-ins.js';

afterEach(() => vi.useRealTimers());

const BUCKET = 'photos--use1-az4--x-s3';
const SOURCE = { key: 'a', version: 'v1', size: 1 };

const keyIdOf = ({ headers }) => /Credential=(\w+)/.exec(headers.authorization)[1];
const advance = (seconds) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + seconds * 1000 });

/** Signature Version 4, computed without the SDK. */
function isSignedWith(secret, { method, path, query, headers }) {
  const [, scope, names, signature] = /Credential=\w+\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(
    headers.authorization,
  );
  const pairs = Object.keys(query).map((name) => `${name}=${encodeURIComponent(query[name])}`);
  const lines = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, path, pairs.sort().join('&'), lines.join(''), names, headers['x-amz-content-sha256']];
  const digest = createHash('sha256').update(canonical.join('\n')).digest('hex');
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, digest].join('\n');
  const hmac = (key, data) => createHmac('sha256', key).update(data).digest();
  const expected = [...scope.split('/'), text].reduce(hmac, `AWS4${secret}`).toString('hex');
  return scope.endsWith('/us-east-1/s3express/aws4_request') && signature === expected;
}

async function directoryBucket({ keys = [], onSession = () => undefined } = {}) {
  /** When each session ends, by its token. */
  const sessions = new Map();

  function createSession() {
    const id = `session${sessions.size + 1}`;
    // The store's clock is an hour behind ours.
    const now = Date.now() - 3_600_000;
    sessions.set(`token-${id}`, Date.now() + 300_000);
    const issued = { SessionToken: `token-${id}`, SecretAccessKey: `${id}-secret`, AccessKeyId: id };
    const fields = Object.entries({ ...issued, Expiration: new Date(now + 300_000).toISOString() });
    const body = tag('CreateSessionResult', tag('Credentials', ...fields.map((field) => tag(...field))));
    return { body, headers: { date: new Date(now).toUTCString() } };
  }

  function list({ prefix, 'continuation-token': token = '0', 'max-keys': limit }) {
    if (!/(^|\/)$/.test(prefix)) return refusal(400, 'InvalidRequest');
    const all = keys.filter((key) => key.startsWith(prefix));
    const end = Number(token) + Math.min(Number(limit), 4);
    const more = end < all.length ? tag('NextContinuationToken', end) : '';
    return listing(...all.slice(Number(token), end).map((key) => entry(key)), more);
  }

  async function answer(request) {
    const { method, query, headers } = request;
    const [id, token] = [keyIdOf(request), headers['x-amz-s3session-token']];
    if (!isSignedWith(`${id}-secret`, request)) return refusal(403, 'SignatureDoesNotMatch');
    if ('session' in query || 'x-amz-copy-source' in headers) {
      if (token || id !== 'testing') return refusal(403, 'AccessDenied');
      if ('session' in query) return (await onSession()) ?? createSession();
      return { body: tag(query.uploadId ? 'CopyPartResult' : 'CopyObjectResult', tag('ETag', 'v1')) };
    }
    if (token !== `token-${id}` || headers['x-amz-security-token']) return refusal(403, 'AccessDenied');
    if (!(sessions.get(token) > Date.now())) return { ...refusal(400, 'ExpiredToken'), headers: { 'x-amz-id-2': '1' } };
    if ('list-type' in query) return list(query);
    return method === 'POST' ? { body: tag('InitiateMultipartUploadResult', tag('UploadId', 'id')) } : undefined;
  }

  const { endpoint, requests } = await scriptedServer(answer);
  const signers = () => requests.splice(0).map((sent) => ('session' in sent.query ? 'CreateSession' : keyIdOf(sent)));
  return { driver: amazonDriver(endpoint, { bucket: BUCKET }), requests, sessions, signers };
}

test('requests go to the zonal endpoint', async () => {
  const body = Buffer.from(['AccessKeyId', 'SecretAccessKey', 'SessionToken'].map((name) => tag(name, 'x')).join(''));
  const request = vi
    .fn()
    .mockResolvedValue({ status: 200, headers: new Map([['etag', 'v1']]), body: Buffer.from(tag('R', body)) });
  await put(amazonDriver(undefined, { bucket: BUCKET, http: { request } }), 'a');
  const origin = `https://${BUCKET}.s3express-use1-az4.us-east-1.amazonaws.com`;
  expect(request.mock.calls.map(([sent]) => sent.origin + sent.target)).toEqual([`${origin}/?session=`, `${origin}/a`]);
});

test('concurrent calls share one session, and copies and links use our own keys', async () => {
  const { driver, signers } = await directoryBucket();
  const begin = driver.beginUpload('b', { details: NO_DETAILS });
  const [upload] = await Promise.all([begin, put(driver, 'a'), driver.head('a'), driver.list({ prefix: '' })]);
  expect(signers()).toEqual(['CreateSession', ...Array(4).fill('session1')]);

  await driver.copy(SOURCE, 'c', {});
  await driver.copyPart(upload, 1, SOURCE, { offset: 0, length: 1 });
  expect(signers().filter((id) => id !== 'session1')).toEqual(['testing', 'testing']);
  const { url } = await driver.sign('a', { method: 'GET', seconds: 3600 });
  expect(new URL(url).searchParams.get('X-Amz-Credential')).toMatch(/^testing\/.*\/s3express\//);
});

test('a session is renewed before it ends, and no call waits for that', async () => {
  const held = deferred();
  let asked = 0;
  const { driver, signers, requests } = await directoryBucket({
    onSession: () => (asked++ > 0 ? held.promise : undefined),
  });
  await driver.head('a');
  advance(200);
  await driver.head('a');
  expect(signers()).toEqual(['CreateSession', 'session1', 'session1']);

  advance(50);
  await Promise.all([driver.head('a'), driver.head('a')]);
  held.resolve();
  await vi.waitFor(() => driver.head('a').then(() => expect(keyIdOf(requests.at(-1))).toBe('session2')), 20_000);
  expect(signers().filter((id) => id === 'CreateSession')).toHaveLength(1);

  advance(3600);
  await driver.head('a');
  expect(signers()).toEqual(['CreateSession', 'session3']);
});

test.for([
  ['put', (driver) => put(driver, 'a')],
  ['HEAD, whose refusal has no code,', (driver) => driver.head('a')],
])('a %s gets a new session when the store ends one early', async ([, call]) => {
  const { driver, sessions, signers } = await directoryBucket();
  await call(driver);
  sessions.set('token-session1', 0);
  await call(driver);
  expect(signers().slice(-2)).toEqual(['CreateSession', 'session2']);
});

test('a refused CreateSession names the right that is missing, and a failed one is tried again', async () => {
  const replies = [refusal(403, 'AccessDenied'), refusal(500, 'InternalError')];
  const { driver } = await directoryBucket({ onSession: () => replies.shift() });
  const error = await failure(driver.beginUpload('a', { details: NO_DETAILS }));
  expect(error).toMatchObject({ kind: 'denied', message: expect.stringContaining('s3express:CreateSession') });
  expect(await put(driver, 'a')).toMatchObject({ version: 'v1' });
});

test('a caller that gives up does not end the CreateSession that others wait for', async () => {
  const [asked, held, leaving] = [deferred(), deferred(), new AbortController()];
  const { driver, signers } = await directoryBucket({ onSession: () => (asked.resolve(), held.promise) });
  const [first, second] = [failure(driver.head('a', { signal: leaving.signal })), driver.head('b')];
  await asked.promise;
  leaving.abort();
  expect((await first).kind).toBe('aborted');
  held.resolve();
  await second;
  expect(signers()).toEqual(['CreateSession', 'session1']);
});

test.for([1, 2, undefined])('a prefix that does not end in / is listed, %s at a time', async (limit) => {
  const keys = ['d/z', 'd/ab3', 'd/ab1', 'd/ab2', 'd/a', 'd/y', 'd/x', 'd/w', 'd/ab0/deep', 'e/ab'];
  const { driver } = await directoryBucket({ keys });
  const found = [];
  let cursor;
  do {
    const page = await driver.list({ prefix: 'd/ab', recursive: true, limit, cursor });
    expect(page.objects.length).toBeLessThanOrEqual(limit ?? 1000);
    found.push(...page.objects.map(({ key }) => key));
    ({ cursor } = page);
  } while (cursor);
  expect(found.sort()).toEqual(['d/ab0/deep', 'd/ab1', 'd/ab2', 'd/ab3']);
});
