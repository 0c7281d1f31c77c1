import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { driverContract } from '../store/contract.js';
import {
  contents,
  failure,
  kindOf,
  listAll,
  NO_DETAILS,
  noise,
  open,
  put,
  readRange,
  recordingLog,
} from '../store/helpers.js';
import { json, refusal } from './gcs-model.js';
import { connectTo, firstTime, scratchFile, standIn, tunnelProxy } from './http-stand-in.js';

const WRITE = { details: NO_DETAILS };
afterEach(() => vi.unstubAllEnvs());

async function setUp({ tls = false, ...extra } = {}) {
  const bucket = await createBucket('fake-gcs');
  const front = await standIn({ upstream: bucket.options.endpoint, tls });
  const [options, log] = [
    { ...bucket.options, endpoint: front.endpoint, caBundle: front.caBundle, ...extra },
    recordingLog(),
  ];
  const sent = (action) => front.requests.filter(({ path }) => path.includes(action));
  return { ...bucket, front, options, log, sent, driver: await connectTo(bucket.url, options, log) };
}

async function stage(driver, key, texts) {
  const upload = await driver.beginUpload(key, WRITE);
  const parts = await Promise.all(texts.map((text, index) => driver.putPart(upload, index + 1, [Buffer.from(text)])));
  return { upload, parts, complete: (options = {}) => driver.completeUpload(upload, parts, { ...WRITE, ...options }) };
}

describe.skipIf(!(await available('fake-gcs')))('gs://', () => {
  driverContract('fake-gcs-server', async () => {
    const { url, options, client } = await createBucket('fake-gcs');
    const { driver } = await open(`${url}/a prefix`, options);
    return { driver, seed: (key, bytes) => client.put(`a prefix/${key}`, bytes) };
  });

  describe('uploads in parts', () => {
    test('more than 32 are composed in order, stay hidden in their directory, and leave nothing', async () => {
      const { driver, client } = await setUp();
      const texts = Array.from({ length: 70 }, (_, index) => `${index},`);
      const { complete } = await stage(driver, 'd/a', texts);
      expect((await client.keys()).map(dirname)).toEqual(Array(70).fill('d'));
      expect(await listAll(driver, { prefix: 'd/' })).toMatchObject({ keys: [], prefixes: [] });
      await complete();
      expect(String(await client.get('d/a'))).toBe(texts.join(''));
      expect(await client.keys()).toEqual(['d/a']);
    });

    test('another process can abort one, sparing its neighbour, and then it cannot be completed', async () => {
      const { driver, client, url, options } = await setUp();
      const [doomed, spared] = [await stage(driver, 'a', ['1', '2']), await stage(driver, 'a', ['3'])];
      await (await connectTo(url, options)).abortUpload({ ...doomed.upload });
      expect(await kindOf(doomed.complete())).toBe('no-upload');
      await spared.complete();
      expect([await client.keys(), String(await client.get('a'))]).toEqual([['a'], '3']);
    });

    test('an earlier attempt at a part that lands late is neither published nor left behind', async () => {
      const { driver, client, front } = await setUp();
      const upload = await driver.beginUpload('a', WRITE);
      let landLate;
      front.handle = firstTime(
        () => true,
        (_, pass) => ((landLate = pass), { status: 504 }),
      );
      await failure(driver.putPart(upload, 1, [Buffer.from('old')]));
      const part = await driver.putPart(upload, 1, [Buffer.from('new')]);
      expect((await landLate()).status).toBe(200);
      await driver.completeUpload(upload, [part], WRITE);
      expect([await client.keys(), String(await client.get('a'))]).toEqual([['a'], 'new']);
    });

    test('a part that cannot be deleted is logged, and does not fail the upload', async () => {
      const { driver, client, front, log } = await setUp();
      front.handle = ({ method }) => (method === 'DELETE' ? json({ error: { message: 'retention' } }, 403) : undefined);
      await (await stage(driver, 'a', ['1'])).complete();
      expect(String(await client.get('a'))).toBe('1');
      expect(log.lines).toEqual([expect.stringMatching(/^warn: could not delete the parts.*retention/)]);
    });

    test('a part whose deletion meets a 503 is deleted all the same', async () => {
      const { driver, client, front, log } = await setUp();
      front.handle = firstTime(
        ({ method }) => method === 'DELETE',
        () => refusal(503, 'backendError'),
      );
      await (await stage(driver, 'a', ['1', '2'])).complete();
      expect([await client.keys(), log.lines.filter((line) => line.startsWith('warn'))]).toEqual([['a'], []]);
    });

    test('in a cold class, the result is cold', async () => {
      const { driver, client } = await setUp({ storageClass: 'coldline' });
      await (await stage(driver, 'a', ['1'])).complete({ expect: null });
      await put(driver, 'b', 'x');
      for (const key of ['a', 'b']) expect((await client.head(key)).storageClass).toBe('COLDLINE');
    });
  });

  test.for([
    ['auto', 'precious', 4],
    ['off', 'precioux', 2],
  ])(
    'with --checksums %s, bytes that are flipped once on their way are stored as %s',
    async ([checksums, text, count]) => {
      const { url, options, client, front, sent } = await setUp({ checksums });
      const { driver } = await open(url, options);
      const flipOnce = () =>
        firstTime(
          ({ body }) => body.includes('precious'),
          ({ body }, pass) => pass({ body: String(body).replace('precious', 'precioux') }),
        );
      front.handle = flipOnce();
      await put(driver, 'a', 'precious');
      front.handle = flipOnce();
      await (await stage(driver, 'b', ['precious'])).complete();
      expect([String(await client.get('a')), String(await client.get('b'))]).toEqual([text, text]);
      expect([sent('/upload/').length, driver.capabilities.verifiesUploads]).toEqual([count, checksums === 'auto']);
    },
  );

  test('the conditions that the emulator ignores are sent', async () => {
    const { driver, sent, front } = await setUp();
    const a = await put(driver, 'a', 'x');
    const b = await driver.copy(a, 'b', { expect: null });
    await (await stage(driver, 'b', ['1'])).complete({ expect: b.version });
    await driver.copy(a, 'a', { details: { headers: {}, metadata: { mode: '1' } } });
    await driver.delete([a]);
    expect(sent('/rewriteTo/')[0].query).toEqual({
      ifSourceGenerationMatch: a.version,
      ifSourceMetagenerationMatch: '1',
      ifGenerationMatch: '0',
      projection: 'full',
    });
    expect(sent('/compose')[0].query).toEqual({ ifGenerationMatch: b.version });
    const patch = front.requests.find(({ method }) => method === 'PATCH');
    expect(patch.query).toEqual({ ifGenerationMatch: a.version, ifMetagenerationMatch: '1' });
    expect(front.requests.at(-1)).toMatchObject({ method: 'DELETE', query: { ifGenerationMatch: a.version } });
  });

  test('a change of details keeps the generation, and the case of names that another program wrote', async () => {
    const { driver, client } = await setUp();
    await client.put('a', 'x', { metadata: { CamelCase: 'kept' } });
    const { details, ...before } = await driver.head('a');
    const after = await driver.copy(before, 'a', {
      details: { ...details, metadata: { ...details.metadata, mode: '1' } },
    });
    expect(after).toMatchObject({ version: before.version, contentId: before.contentId });
    expect((await client.head('a')).metadata).toEqual({ CamelCase: 'kept', mode: '1' });
    expect((await driver.list({ prefix: '' })).objects[0].details.metadata).toEqual({ camelcase: 'kept', mode: '1' });
  });

  test('a copy that takes several requests returns when the last is done', async () => {
    const { driver, client, front, sent } = await setUp();
    const source = await put(driver, 'a', 'x');
    front.handle = firstTime(
      ({ method }) => method === 'POST',
      () => json({ done: false, rewriteToken: 'next' }),
    );
    await driver.copy(source, 'b', {});
    expect(sent('/rewriteTo/').map(({ query }) => query.rewriteToken)).toEqual([undefined, 'next']);
    expect(String(await client.get('b'))).toBe('x');
  });

  test('inflated bytes are never taken for the stored ones', async () => {
    const { driver, client, front } = await setUp();
    await client.put('a', gzipSync('text'.repeat(1000)), { contentEncoding: 'gzip' });
    front.handle = ({ headers }, pass) => pass({ headers: { ...headers, 'accept-encoding': 'identity' } });
    expect(await kindOf(readRange(driver, await driver.head('a'), 0, 4))).toBe('unavailable');
  });

  test.for(['{{projectId}}', ':a/:b', 'http://a', 'a\\b'])('the name %s is not rewritten', async (name) => {
    const { driver, client } = await setUp();
    await put(driver, name, 'x', { details: { headers: {}, metadata: { name } } });
    expect((await client.head(name)).metadata).toEqual({ name });
    expect((await listAll(driver, { prefix: name })).keys).toEqual([name]);
    expect(String(await contents(driver, name))).toBe('x');
  });

  test('what a bucket cannot hold is refused with no request', async () => {
    const { driver, front } = await setUp();
    const reserved = `d/.bucketmount-part-${'0'.repeat(16)}-${'0'.repeat(12)}`;
    for (const key of ['', '.', '..', 'a\nb', 'a\rb', '\ud800', '.well-known/acme-challenge/a', reserved]) {
      expect(await kindOf(put(driver, key))).toBe('invalid');
    }
    expect(await kindOf(driver.head('..'))).toBe('invalid');
    driver.validate('é'.repeat(512));
    expect(await kindOf(put(driver, 'é'.repeat(513)))).toBe('key-too-long');
    expect(await kindOf(driver.beginUpload(`${'d'.repeat(977)}/a`, WRITE))).toBe('key-too-long');
    await driver.beginUpload(`${'d'.repeat(976)}/a`, WRITE);
    const details = { headers: { contentType: 'a\r\n\r\nb' }, metadata: {} };
    expect(await kindOf(put(driver, 'a', 'x', { details }))).toBe('invalid');
    expect(front.requests).toEqual([]);
  });

  describe('encryption', () => {
    async function useEveryCall(driver) {
      await driver.copy(await put(driver, 'a', 'x'), 'b', {});
      await (await stage(driver, 'c', ['1'])).complete();
      await contents(driver, 'c');
    }

    test('a KMS key goes with every write', async () => {
      const { driver, front } = await setUp({ sse: 'kms', sseKmsKey: 'projects/p/key' });
      await useEveryCall(driver);
      const writes = front.requests.filter(({ method }) => method === 'POST');
      expect(writes.map(({ query }) => query.kmsKeyName ?? query.destinationKmsKeyName)).toEqual(
        Array(4).fill('projects/p/key'),
      );
    });

    test("a customer's key goes with every write and read, and for both ends of a copy", async () => {
      const key = noise(32).toString('base64');
      vi.stubEnv('BUCKETMOUNT_SSE_CUSTOMER_KEY', key);
      const { driver, front, sent } = await setUp({ sse: 'customer', tls: true });
      await useEveryCall(driver);
      const transfers = front.requests.filter(({ method, query }) => method === 'POST' || query.alt === 'media');
      expect(transfers.map(({ headers }) => headers['x-goog-encryption-key'])).toEqual(Array(5).fill(key));
      expect(sent('/rewriteTo/')[0].headers['x-goog-copy-source-encryption-key']).toBe(key);
    });
  });

  test.for([
    [{ storageClass: 'GLACIER' }, 'STANDARD, NEARLINE, COLDLINE, ARCHIVE'],
    [{ sse: 'kms' }, '--sse-kms-key'],
    [{ sse: 'customer' }, 'https:// endpoint'],
    [{ sse: 'customer', tls: true }, '32 bytes'],
    [{ requesterPays: true }, '--requester-pays needs credentials'],
    [{ keyFile: 'key.json' }, '--anonymous and --key-file'],
    [{ endpoint: 'ftp://127.0.0.1' }, 'http:// or https://'],
  ])('the options %j are refused', async ([options, message]) => {
    await expect(setUp(options)).rejects.toThrow(message);
  });

  describe('credentials', () => {
    /** Workload identity federation, the one kind of key file that can name a token service of ours. */
    async function federatedKey({ tls = false } = {}) {
      let issued = 0;
      const service = await standIn({
        tls,
        handle: () => json({ access_token: `token-${++issued}`, expires_in: service.life }),
      });
      const key = {
        type: 'external_account',
        audience: 'tests',
        subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
        token_url: service.endpoint,
        credential_source: { file: scratchFile('subject', 'who we are') },
      };
      return Object.assign(service, { life: 3600, key, keyFile: scratchFile('key.json', JSON.stringify(key)) });
    }
    const tokensIn = ({ requests }) => requests.map(({ headers }) => headers.authorization?.replace('Bearer ', ''));

    test('a token that is about to expire is replaced between the parts of an upload', async () => {
      const service = await federatedKey();
      vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', service.keyFile);
      const { driver, front } = await setUp({ anonymous: false, requesterPays: true });
      const upload = await driver.beginUpload('a', WRITE);
      for (const [index, life] of [1, 3600, 3600].entries()) {
        service.life = life;
        await driver.putPart(upload, index + 1, [noise(1)]);
      }
      expect(tokensIn(front)).toEqual(['token-1', 'token-2', 'token-2']);
      expect(front.requests.map(({ query }) => query.userProject)).toEqual(Array(3).fill('testing'));
    });

    test('a revoked token is replaced from the key file as it now is; a second refusal is final', async () => {
      const [first, second] = [await federatedKey(), await federatedKey()];
      const { url, options, front } = await setUp({ anonymous: false, keyFile: first.keyFile });
      const { driver } = await open(url, options);
      await put(driver, 'a', 'x');
      writeFileSync(first.keyFile, JSON.stringify(second.key));
      front.handle = firstTime(
        () => true,
        () => json({}, 401),
      );
      await put(driver, 'b', 'x');
      expect([first.requests.length, second.requests.length]).toEqual([1, 1]);

      front.handle = () => json({}, 401);
      const { kind, message } = await failure(driver.head('a'));
      expect([kind, front.requests.length]).toEqual(['unauthenticated', 5]);
      expect(message).toContain(first.keyFile);
    });

    test('calls at the same time share a token, and so does their next try when it is revoked', async () => {
      const service = await federatedKey();
      const { url, options, front } = await setUp({ anonymous: false, keyFile: service.keyFile });
      const { driver } = await open(url, options);
      const putMany = () => Promise.all([...'abcdefgh'].map((key) => put(driver, key)));
      await putMany();
      expect(service.requests).toHaveLength(1);
      front.handle = ({ headers }) => (headers.authorization === 'Bearer token-1' ? json({}, 401) : undefined);
      await putMany();
      expect(service.requests).toHaveLength(2);
    });

    test.for(['federation', 'impersonation'])('%s goes through the proxy, and trusts --ca-bundle', async (kind) => {
      const exchange = await federatedKey({ tls: true });
      const expireTime = new Date(Date.now() + 3600_000).toISOString();
      const iam = await standIn({ tls: true, handle: () => json({ accessToken: 'impersonated', expireTime }) });
      const impersonation = {
        service_account_impersonation_url: `${iam.endpoint}/v1/projects/-/serviceAccounts/a:generateAccessToken`,
      };
      const key =
        kind === 'federation'
          ? { ...exchange.key, ...impersonation }
          : {
              type: 'impersonated_service_account',
              endpoint: iam.endpoint,
              source_credentials: exchange.key,
              ...impersonation,
            };
      const keyFile = scratchFile('key.json', JSON.stringify(key));
      const caBundle = scratchFile('ca.pem', [exchange, iam].map(({ caBundle }) => readFileSync(caBundle)).join(''));
      const { url, options, front, driver } = await setUp({ anonymous: false, keyFile, caBundle });
      const proxy = await tunnelProxy();
      vi.stubEnv('HTTPS_PROXY', proxy.url);
      await put(driver, 'a');
      expect(proxy.tunnels).toEqual([exchange, iam].map(({ endpoint }) => new URL(endpoint).host));
      expect(tokensIn(front)).toEqual(['impersonated']);

      const untrusting = await connectTo(url, { ...options, caBundle: undefined });
      expect((await failure(untrusting.head('a'))).message).toContain('certificate');
    });

    test('a link to a Requester Pays bucket names the project that pays', async () => {
      const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
      const account = { type: 'service_account', client_email: 'a@example.test' };
      const key = { ...account, private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
      const keyFile = scratchFile('key.json', JSON.stringify(key));
      const { driver } = await setUp({ anonymous: false, keyFile, requesterPays: true });
      const { url } = await driver.sign('a', { method: 'GET', seconds: 60 });
      expect(url).toMatch(/[?&]userProject=testing&(.*&)?X-Goog-Signature=/);
    });

    test('a token service that is down may be retried, and one that refuses may not', async () => {
      const service = await federatedKey();
      const { driver, front } = await setUp({ anonymous: false, keyFile: service.keyFile });
      service.handle = () => json({ error: 'internal_failure' }, 503);
      expect(await kindOf(driver.head('a'))).toBe('unavailable');
      service.handle = () => json({ error: 'invalid_grant' }, 400);
      expect(await kindOf(driver.head('a'))).toBe('unauthenticated');
      expect(front.requests).toEqual([]);
    });

    test('missing ones name the places that were searched, and nothing is sent', async () => {
      const front = await standIn({ tls: true });
      vi.stubEnv('HOME', dirname(front.caBundle));
      await expect(open('gs://bucket', { endpoint: front.endpoint })).rejects.toThrow(
        /Google Cloud Storage.*GOOGLE_APPLICATION_CREDENTIALS.*gcloud.*metadata server.*--anonymous/,
      );
      expect(front.connections).toBe(0);
    });

    test('a key file that is missing or broken is named, and not quoted', async () => {
      const { url, options, front } = await setUp();
      const broken = scratchFile('key.json', '{"private_key": hush}');
      const incomplete = scratchFile('key.json', '{"type": "service_account", "private_key": "hush"}');
      for (const file of [broken, incomplete, `${broken}.missing`]) {
        vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', file);
        for (const keyFile of [file, undefined]) {
          const { name, message } = await open(url, { ...options, anonymous: false, keyFile }).catch((error) => error);
          expect([name, message.includes(file), message.includes('hush')]).toEqual(['UserError', true, false]);
        }
      }
      expect(front.requests).toEqual([]);
    });

    test('STORAGE_EMULATOR_HOST names the endpoint, and the log says that none are sent', async () => {
      const { url, options, client } = await createBucket('fake-gcs');
      const log = recordingLog();
      vi.stubEnv('STORAGE_EMULATOR_HOST', options.endpoint);
      await client.put('a', 'x');
      expect(String(await contents(await connectTo(url, {}, log), 'a'))).toBe('x');
      expect(log.lines).toEqual([expect.stringMatching(/^warn: sending no credentials/)]);
    });
  });
});
