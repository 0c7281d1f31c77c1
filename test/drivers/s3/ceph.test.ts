// What needs a server that checks signatures and policies.
import fs from 'node:fs';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { UserError } from '../../../src/support/user-error.js';
import { available, createBucket } from '../../support/buckets.js';
import { S3_KEYS } from '../../support/environment.js';
import { startFaultProxy } from '../../support/fault-proxy.js';
import { createUser } from '../../support/servers/ceph.js';
import { freePort, server } from '../../support/servers/index.js';
import { contents, expectSameBytes, kindOf, NO_DETAILS, noise, open, put, readRange } from '../../store/helpers.js';
import { scratchFile } from './stand-ins.js';

describe.skipIf(!(await available('ceph')))('S3 on Ceph', () => {
  let bucket;
  beforeAll(async () => void (bucket = await createBucket('ceph')));
  afterEach(() => vi.unstubAllEnvs());

  async function complaint(url, options = bucket.options) {
    const error = await (await open(url, options)).check().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UserError);
    return error.message;
  }

  test('check names a missing bucket, wrong keys and an endpoint that is not there', async () => {
    expect(await complaint('s3://no-such-bucket')).toMatch(/s3:\/\/no-such-bucket.*NoSuchBucket.*create it/);
    expect(await complaint(bucket.url, { ...bucket.options, anonymous: true })).toMatch(/AccessDenied.*--anonymous/);
    const endpoint = `http://127.0.0.1:${await freePort()}`;
    expect(await complaint(bucket.url, { endpoint })).toMatch(/127.0.0.1:\d+.*ECONNREFUSED.*--endpoint/);

    vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'hunter2');
    const message = await complaint(bucket.url);
    expect(message).toMatch(/SignatureDoesNotMatch.*Credentials for S3 are looked for in AWS_ACCESS_KEY_ID/);
    expect(message).not.toContain('hunter2');
  });

  test('a key that is allowed one prefix can use that prefix, and no more', async () => {
    const { name, url, options, client } = await createBucket('ceph');
    await createUser(await server('ceph'), { accessKeyId: name, secretAccessKey: 'narrow' });
    const allow = { Effect: 'Allow', Principal: { AWS: [`arn:aws:iam:::user/${name}`] } };
    const Statement = [
      {
        ...allow,
        Action: 's3:ListBucket',
        Resource: `arn:aws:s3:::${name}`,
        Condition: { StringLike: { 's3:prefix': 'p/*' } },
      },
      { ...allow, Action: ['s3:GetObject', 's3:PutObject', 's3:DeleteObject'], Resource: `arn:aws:s3:::${name}/p/*` },
    ];
    await client.sdk.putBucketPolicy({ Bucket: name, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
    vi.stubEnv('AWS_ACCESS_KEY_ID', name);
    vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'narrow');

    expect(await complaint(url, options)).toMatch(/AccessDenied.*name that prefix/);
    const { driver, check } = await open(`${url}/p`, options);
    await check();
    expect(await kindOf(driver.head('missing'))).toBe('not-found');
    const first = await put(driver, 'a', 'x', { expect: null });
    const second = await driver.copy(first, 'b', { expect: null });
    await driver.copy(first, 'c', { expect: null });
    expect((await driver.delete([first, second])).size).toBe(0);
    expect(await client.keys()).toEqual(['p/c']);
  });

  test('an upload outlives the keys that began it', async () => {
    const profile = (id, secret) => `[default]\naws_access_key_id=${id}\naws_secret_access_key=${secret}\n`;
    const { driver: owner } = await open(bucket.url, bucket.options);
    const upload = await owner.beginUpload('rotated', { details: NO_DETAILS });
    const file = scratchFile('credentials', profile('revoked', 'revoked'));
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', file);
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    const { driver } = await open(bucket.url, bucket.options);

    const bytes = noise(6 << 20);
    expect(await kindOf(driver.putPart(upload, 1, [bytes]))).toBe('unauthenticated');
    fs.writeFileSync(file, profile(S3_KEYS.accessKeyId, S3_KEYS.secretAccessKey));
    await driver.completeUpload(upload, [await driver.putPart(upload, 1, [bytes])], { details: NO_DETAILS });
    expectSameBytes(await bucket.client.get('rotated'), bytes);
  });

  test("another program's headers and metadata go back unchanged", async () => {
    const metadata = { under_score: '1', 'a.b': '=?UTF-8?B?w6k=?=', spaces: 'a  b', '--symlink-target': '..%2Fx' };
    const headers = {
      contentType: 'a/b; c="d"',
      contentLanguage: 'de',
      cacheControl: 'no-cache',
      contentEncoding: 'br',
    };
    await bucket.client.put('theirs', 'x', { metadata, ...headers, expires: new Date(2e12) });
    const { driver } = await open(bucket.url, bucket.options);
    const { details } = await driver.head('theirs');
    await put(driver, 'ours', 'x', { details });
    expect(await bucket.client.head('ours')).toEqual(await bucket.client.head('theirs'));
    expect((await driver.head('ours')).details.headers.expires).toBe(new Date(2e12).toUTCString());

    await put(driver, 'utf8', 'x', { details: { headers: {}, metadata: { name: 'é日本' } } });
    expect((await driver.head('utf8')).details.metadata).toEqual({ name: 'é日本' });
  });

  test("an object under a customer's key reads only with that key", async () => {
    const { driver } = await open(bucket.url, { ...bucket.options, sseKeyFile: scratchFile('key', noise(32)) });
    const upload = await driver.beginUpload('in parts', { details: NO_DETAILS });
    await driver.completeUpload(upload, [await driver.putPart(upload, 1, [Buffer.from('secret')])], {
      details: NO_DETAILS,
    });
    await put(driver, 'whole', 'secret');
    for (const key of ['whole', 'in parts']) {
      expect(String(await contents(driver, key))).toBe('secret');
      await expect(bucket.client.get(key)).rejects.toMatchObject({ $metadata: { httpStatusCode: 400 } });
    }
  });

  test('an object made of parts keeps its bytes and a true version through copies', async () => {
    const { driver } = await open(bucket.url, bucket.options);
    const [first, last] = [noise(5 << 20, 1), noise(10, 2)];
    const upload = await driver.beginUpload('parts?versionId=1', { details: NO_DETAILS });
    const parts = [await driver.putPart(upload, 1, [first]), await driver.putPart(upload, 2, [last])];
    const source = await driver.completeUpload(upload, parts, { details: NO_DETAILS });
    const copy = await driver.copy(source, 'parts copied', {});
    const changed = await driver.copy(copy, copy.key, { details: { headers: {}, metadata: { a: 'b' } } });
    expectSameBytes(await readRange(driver, changed), Buffer.concat([first, last]));
  });

  test('checks that share a listing find every key, between directories too', async () => {
    const { driver } = await open(`${bucket.url}/shared`, bucket.options);
    const keys = ['a+', 'a+b', 'b c', 'b%20', 'c', 'c-', 'c0', 'é', '😀'];
    for (const key of [...keys, 'a/x', 'c/x', 'c/y']) await put(driver, key);
    for (const asked of [keys, keys.slice(1), keys.slice(3), keys.slice(5)]) {
      const failures = await driver.delete([...asked, 'd'].map((key) => ({ key, version: 'stale' })));
      expect([...failures.keys()]).toEqual(asked);
    }
  });

  test('after the first four, a new file is one request, and deleting many by version costs two', async () => {
    const proxy = await startFaultProxy(bucket.options.endpoint);
    const { driver } = await open(`${bucket.url}/counted`, { endpoint: proxy.endpoint });
    for (const n of [1, 2, 3, 4]) await put(driver, `early${n}`, 'x', { expect: null });
    proxy.takeRequests();
    const objects = await Promise.all(
      Array.from({ length: 40 }, (_, n) => put(driver, `f${n}`, 'x', { expect: null })),
    );
    expect(proxy.takeRequests()).toHaveLength(40);
    expect((await driver.delete(objects)).size).toBe(0);
    expect(proxy.takeRequests()).toHaveLength(2);
    expect(await bucket.client.keys('counted/f')).toEqual([]);
    await proxy.close();
  });
});
