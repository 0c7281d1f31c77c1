// Addresses, presets, options and credentials. Stores that name a real provider are opened, and never sent a request.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { inspect } from 'node:util';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { resolveAddress } from '../../../src/drivers/s3/address.js';
import { parseSource } from '../../../src/store/source.js';
import { UserError } from '../../../src/support/user-error.js';
import { failure, kindOf, NO_DETAILS, noise, open, put } from '../../store/helpers.js';
import { amazonDriver, listing, refusal, scratchFile, scriptedServer, scriptedStore, tag } from './stand-ins.js';

afterEach(() => vi.unstubAllEnvs());

const signer = ({ headers }) => /Credential=(\w+)\/\d+\/([\w-]+)/.exec(headers.authorization).slice(1);
const profileText = (id) => `[work]\naws_access_key_id=${id}\naws_secret_access_key=s\naws_session_token=token-${id}\n`;

describe('addresses', () => {
  test.for([
    ['s3://b', 'Amazon S3', undefined, 'us-east-1'],
    ['s3://b?endpoint=https://s3.eu-west-1.amazonaws.com', 'Amazon S3', 's3.eu-west-1.amazonaws.com', 'eu-west-1'],
    ['r2://b?account=abc', 'Cloudflare R2', 'abc.r2.cloudflarestorage.com', 'auto'],
    ['b2://b?region=us-west-004', 'Backblaze B2', 's3.us-west-004.backblazeb2.com', 'us-west-004'],
    [
      's3://b?endpoint=https://s3.eu-central-003.backblazeb2.com',
      'Backblaze B2',
      's3.eu-central-003.backblazeb2.com',
      'eu-central-003',
    ],
    ['minio://b?endpoint=http://127.0.0.1:9000', 'MinIO', '127.0.0.1:9000', 'us-east-1'],
    ['s3://b?endpoint=http://127.0.0.1:9000&region=here', 'S3', '127.0.0.1:9000', 'here'],
  ])('%s is on %s', async ([url, ...expected]) => {
    const { preset, endpoint, region } = await resolveAddress(parseSource(url));
    expect([preset.name, endpoint?.host, region]).toEqual(expected);
  });

  test.for([
    ['photos', 'photos.s3.eu-west-2.amazonaws.com', '/d/../a%20b'],
    ['with.dots', 's3.eu-west-2.amazonaws.com', '/with.dots/d/../a%20b'],
  ])("Amazon's bucket %s is addressed in its own region", async ([bucket, host, target]) => {
    const request = vi
      .fn()
      .mockResolvedValueOnce({
        status: 301,
        headers: new Map([['x-amz-bucket-region', 'eu-west-2']]),
        body: Buffer.of(),
      })
      .mockResolvedValue({ status: 200, headers: new Map([['etag', 'v1']]), body: Buffer.of() });
    await put(amazonDriver(undefined, { bucket, http: { request } }), 'd/../a b');
    const [sent] = request.mock.lastCall;
    expect(sent).toMatchObject({ origin: `https://${host}`, target, headers: { host } });
    expect(signer(sent)[1]).toBe('eu-west-2');
  });

  test('an endpoint from the environment is not trusted as Amazon is', async () => {
    vi.stubEnv('AWS_ENDPOINT_URL_S3', 'http://127.0.0.1:9000');
    const { driver, identity } = await open('s3://b/p');
    expect([driver.capabilities.conditions.delete, identity]).toEqual([false, 's3://127.0.0.1:9000/b/p/']);
  });

  test.for([
    ['r2://b', /--account/],
    ['b2://b', /--region/],
    ['minio://b', /--endpoint/],
    ['s3://b?endpoint=127.0.0.1:9000', /starts with https/],
    ['s3://b?endpoint=http://me:hunter2@127.0.0.1', /cannot have a user/],
    ['s3://me:hunter2@b', /keys in the environment/],
    ['s3://b?region=a/b', /not the name of a region/],
    ['s3://a b', /cannot be the name of a bucket/],
    ['s3://', /names no bucket/],
    ['s3://b?sse=customer', /BUCKETMOUNT_SSE_CUSTOMER_KEY/],
    ['s3://b?sse=customer&endpoint=http://store.invalid', /https/],
    ['s3://b?sse-key-file=/dev/null', /must be 32 bytes/],
    ['s3://b?sse=managed&sse-kms-key=k', /only with --sse kms/],
  ])('%s is refused', async ([url, message]) => {
    const error = await open(url).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UserError);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('hunter2');
  });

  test.for([
    { status: 301, headers: { 'x-amz-bucket-region': 'eu-west-2' } },
    refusal(400, 'AuthorizationHeaderMalformed', tag('Region', 'eu-west-2')),
  ])('the region is learnt from a $status once, and remembered between runs', async (redirect) => {
    const { endpoint, requests } = await scriptedServer((request) =>
      signer(request)[1] === 'eu-west-2' ? listing() : redirect,
    );
    const cacheDir = dirname(scratchFile('any'));
    const store = await open('s3://bucket', { endpoint }, { cacheDir });
    await store.check();
    await store.driver.list({ prefix: '' });
    await (await open('s3://bucket/other', { endpoint }, { cacheDir })).check();
    expect(requests.map((request) => signer(request)[1])).toEqual(['us-east-1', 'eu-west-2', 'eu-west-2', 'eu-west-2']);
  });
});

describe('limits', () => {
  const metadata = (entries) => ({ headers: {}, metadata: entries });

  test.for([
    ['s3', 'é'.repeat(513), NO_DETAILS, 'key-too-long'],
    ['s3', 'a\0', NO_DETAILS, 'invalid'],
    ['s3', '\ud800', NO_DETAILS, 'invalid'],
    ['s3', 'a', metadata({ a: 'v'.repeat(2048) }), 'metadata-too-large'],
    ['s3', 'a', metadata({ 'a b': '' }), 'invalid'],
    ['s3', 'a', metadata({ a: 'x\ny' }), 'invalid'],
    ['s3', 'a', metadata({ a: 'x ' }), 'invalid'],
    ['r2', 'e\u0301', NO_DETAILS, 'invalid'],
    ['b2', 'a\tb', NO_DETAILS, 'invalid'],
    ['minio', 'a/../b', NO_DETAILS, 'invalid'],
    ['minio', `a/${'b'.repeat(256)}`, NO_DETAILS, 'key-too-long'],
  ])('%s refuses what it cannot hold (%#)', async ([scheme, key, details, kind]) => {
    const { driver } = await scriptedStore(undefined, { url: `${scheme}://bucket` });
    driver.validate('é'.repeat(100), metadata({ a: 'v'.repeat(2047) }));
    expect(await kindOf(() => driver.validate(key, details))).toBe(kind);
  });

  test('R2 wants equal parts, and a directory bucket lists in no order', async () => {
    expect((await open('r2://b?account=abc')).driver.capabilities.multipart.equalParts).toBe(true);
    expect((await open('s3://b--use1-az4--x-s3')).driver.capabilities).toMatchObject({
      sortedListing: false,
      startAfter: false,
    });
  });
});

describe('options', () => {
  const SSE = 'x-amz-server-side-encryption';

  test.for([
    ['sse=managed', { [SSE]: 'AES256' }],
    ['sse=kms&sse-kms-key=alias/k', { [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'alias/k' }],
    ['storage-class=glacier_ir', { 'x-amz-storage-class': 'GLACIER_IR' }],
  ])('%s goes with every new object, and with no read', async ([query, expected]) => {
    const body = tag('CopyObjectResult', tag('UploadId', 'id'), tag('ETag', 'v1'));
    const { driver, requests } = await scriptedStore(() => ({ body }), { url: `s3://bucket?${query}` });
    const options = { details: NO_DETAILS, storageClass: 'STANDARD_IA' };
    await driver.copy(await put(driver, 'a', 'x', options), 'b', options);
    await driver.beginUpload('c', options);
    expect(requests.map(({ method }) => method)).toEqual(['PUT', 'HEAD', 'PUT', 'POST']);
    for (const index of [0, 2, 3]) expect(requests[index].headers).toMatchObject(expected);
    expect(Object.keys(requests[1].headers).join()).not.toMatch(/encryption|class/);
  });

  test("a customer's key goes with both ends of a copy", async () => {
    const key = noise(32).toString('base64');
    vi.stubEnv('BUCKETMOUNT_SSE_CUSTOMER_KEY', key);
    const { driver, requests } = await scriptedStore(() => ({ body: tag('CopyObjectResult', tag('ETag', 'v1')) }), {
      sse: 'customer',
    });
    await driver.copy({ key: 'a', version: 'v1', size: 1 }, 'b', {});
    const sourceKey = 'x-amz-copy-source-server-side-encryption-customer-key';
    expect(requests.at(-1).headers).toMatchObject({ [`${SSE}-customer-key`]: key, [sourceKey]: key });
  });

  test('requester pays is signed into every request, and anonymous signs none', async () => {
    const [paying, anonymous] = [
      await scriptedStore(() => listing(), { requesterPays: true }),
      await scriptedStore(() => listing(), { anonymous: true }),
    ];
    await Promise.all([paying.check(), put(paying.driver, 'a'), anonymous.check()]);
    for (const { headers } of paying.requests) expect(headers.authorization).toContain('x-amz-request-payer');
    expect(anonymous.requests[0].headers.authorization).toBeUndefined();
  });
});

describe('credentials', () => {
  test('missing ones name the provider and the places that were searched', async () => {
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    await expect(open('r2://b?account=abc')).rejects.toThrow(
      /no credentials.*Cloudflare R2.*AWS_ACCESS_KEY_ID.*profile "default"/,
    );
  });

  test('expired ones are waited for, and picked up from a rotated file', async () => {
    const file = scratchFile('credentials', profileText('old'));
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', file);
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    const answer = (request, count) => {
      if (count === 3) fs.writeFileSync(file, profileText('new'));
      return count > 1 && signer(request)[0] === 'old' ? refusal(400, 'ExpiredToken') : undefined;
    };
    const { driver, requests, warnings } = await scriptedStore(answer, { profile: 'work' });
    for (const number of [1, 2, 3]) await driver.putPart({ key: 'a', id: 'id' }, number, [noise(10)]);
    expect(requests.map((request) => signer(request)[0])).toEqual(['old', 'old', 'old', 'new', 'new']);
    expect(warnings()).toEqual([expect.stringContaining('have expired')]);
  });

  test('those with an end are renewed before it, with no refusal', async () => {
    const json = `{"Version":1,"AccessKeyId":"key$$","SecretAccessKey":"s","Expiration":"${new Date(Date.now() + 60_000).toISOString()}"}`;
    const script = scratchFile('issue.sh', `cat <<END\n${json}\nEND\n`);
    vi.stubEnv('AWS_CONFIG_FILE', scratchFile('config', `[profile work]\ncredential_process = sh ${script}\n`));
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    const { driver, requests } = await scriptedStore(undefined, { profile: 'work' });
    await vi.waitFor(
      async () => {
        await driver.head('a');
        expect(signer(requests.at(-1))[0]).not.toBe(signer(requests[0])[0]);
      },
      { timeout: 20_000 },
    );
  });

  test('expiry that lasts is told from denial, and shows no token', async () => {
    const expired = await scriptedStore(() => refusal(400, 'ExpiredToken', tag('Token-0', 'hunter2')), {
      timeout: 2000,
    });
    const error = await failure(put(expired.driver, 'a'));
    expect(error).toMatchObject({ kind: 'unauthenticated', message: expect.stringContaining('have expired') });
    expect(inspect([error, expired.log.lines], { depth: 9 })).not.toContain('hunter2');

    const denied = await scriptedStore(() => refusal(403, 'AccessDenied'));
    expect([await kindOf(put(denied.driver, 'a')), denied.requests.length, denied.warnings()]).toEqual([
      'denied',
      1,
      [],
    ]);
  });

  test("a wrong clock is corrected from the store's", async () => {
    const date = new Date(Date.now() + 400 * 86_400_000);
    const day = date.toISOString().slice(0, 10).replaceAll('-', '');
    const skewed = { ...refusal(403, 'RequestTimeTooSkewed'), headers: { date: date.toUTCString() } };
    const { driver, requests } = await scriptedStore(({ headers }) =>
      headers['x-amz-date'] >= day ? undefined : skewed,
    );
    await put(driver, 'a');
    expect(requests).toHaveLength(2);
  });
});
