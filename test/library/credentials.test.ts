// The library is taken from dist/, where the daemon that it starts lies.
import { generateKeyPairSync } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import { HeadBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { Storage } from '@google-cloud/storage';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { mount, openStore } from '../../dist/index.js';
import { standIn } from '../drivers/http-stand-in.js';
import { expectSameBytes, kindOf, noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { runOrThrow } from '../support/cli.js';
import { S3_KEYS } from '../support/environment.js';
import { scratchDirectory } from '../support/mount.js';
import { ACCOUNT, ACCOUNT_KEY } from '../support/servers/azurite.js';

const COMMAND = new URL('../../bin/bucketmount', import.meta.url).pathname;
const MiB = 1024 * 1024;
const SECRET = 'U0VDUkVU';
const WRONG_KEYS = { ...S3_KEYS, secretAccessKey: SECRET };
const inSeconds = (seconds) => new Date(Date.now() + seconds * 1000);

let logged;
const record = (...args) => logged.push(args);

async function opened(source, options) {
  const log = { debug: record, info: record, warn: record, error: record };
  const store = await openStore(source, { log, ...options });
  onTestFinished(() => store.close());
  return store;
}

function expectNoSecret(...values) {
  const shown =
    inspect([values, logged], { depth: Infinity, showHidden: true, getters: true }) + JSON.stringify(values);
  for (const secret of [SECRET, ACCOUNT_KEY, S3_KEYS.secretAccessKey]) expect(shown).not.toContain(secret);
}

async function exercise(store, { client }) {
  await store.put('d/a b+é', 'one', { metadata: { note: 'x' } });
  await store.move('d/a b+é', 'd/b');
  expect([await client.keys(), String(await client.get('d/b'))]).toEqual([['d/b'], 'one']);
  expect([String(await store.get('d/b', { start: 1 })), (await store.stat('d/b')).metadata.note]).toEqual(['ne', 'x']);
  for await (const { key } of store.list('d')) await store.remove(key);
  expect(await client.keys()).toEqual([]);
  await expect(store.get('d/b')).rejects.toMatchObject({
    kind: 'not-found',
    message: expect.stringMatching(/d\/b" was not found/),
  });
}

// What the environment has must not be what makes a request succeed.
beforeEach(() => {
  logged = [];
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'of the environment');
});
afterEach(() => vi.unstubAllEnvs());

describe.skipIf(!(await available('minio')))('S3', () => {
  test('takes values, and shows them nowhere', async () => {
    const bucket = await createBucket('minio');
    const store = await opened(bucket.url, { ...bucket.options, credentials: Object.freeze({ ...S3_KEYS }) });
    await exercise(store, bucket);
    await store.sdkClient('s3').send(new HeadBucketCommand({ Bucket: bucket.name }));
    expect(store.settings).toEqual({ provider: 's3', source: bucket.url, ...bucket.options });
    expect(() => store.sdkClient('gcs')).toThrow(/provider is s3, not gcs/);

    const wrong = await opened(bucket.url, { ...bucket.options, credentials: WRONG_KEYS });
    const error = await wrong.put('a', '').catch((thrown) => thrown);
    expect(error.kind).toBe('unauthenticated');
    expectNoSecret(store, store.driver, wrong, error);
  });

  test('calls a function again when its keys are rejected or expire, and not otherwise', async () => {
    const { url, options, client } = await createBucket('minio');
    await client.put('a', 'one');
    const credentials = vi.fn().mockReturnValueOnce(WRONG_KEYS).mockResolvedValue(S3_KEYS);
    const store = await opened(url, { ...options, credentials });
    for (let round = 0; round < 3; round++) expect(String(await store.get('a'))).toBe('one');
    expect(credentials).toHaveBeenCalledTimes(2);

    const front = await standIn({ upstream: options.endpoint });
    let keys = { accessKeyId: 'old', secretAccessKey: SECRET, expiration: inSeconds(5) };
    const expiring = await opened(url, { endpoint: front.endpoint, credentials: () => keys });
    const before = front.requests.length;
    keys = { ...S3_KEYS, expiration: inSeconds(3600) };
    await expiring.put('b', '');
    expect(front.requests.slice(before).filter(({ headers }) => /=old\//.test(headers.authorization))).toEqual([]);
  });

  test('reports a function that fails, or wrong fields, without their words', async () => {
    const failing = () => Promise.reject(Object.assign(new SyntaxError(`bad JSON: ${SECRET}`), { code: 'E_VAULT' }));
    for (const [credentials, kind, message] of [
      [failing, 'unauthenticated', /function failed \(SyntaxError E_VAULT\)/],
      [() => SECRET, 'unauthenticated', /must give an object/],
      [{ accountKey: SECRET }, 'invalid', /needs accessKeyId and secretAccessKey/],
      [{ accessKeyId: 7, secretAccessKey: SECRET }, 'invalid', /accessKeyId .* must be a string/],
      [{ ...WRONG_KEYS, expiration: SECRET }, 'invalid', /expiration .* must be a Date/],
    ]) {
      const { endpoint } = await standIn();
      const error = await opened('s3://box', { endpoint, credentials }).catch((thrown) => thrown);
      expect(error).toMatchObject({ kind, message: expect.stringMatching(message) });
      expectNoSecret(error);
    }
  });

  test("sends every request with a client's keys, region, endpoint, authorities and middleware", async () => {
    const bucket = await createBucket('minio');
    const front = await standIn({ upstream: bucket.options.endpoint, tls: true });
    const client = new S3Client({
      endpoint: front.endpoint,
      region: 'eu-west-3',
      credentials: { ...S3_KEYS },
      requestHandler: { httpsAgent: { ca: fs.readFileSync(front.caBundle) } },
    });
    const store = await openStore(`s3://${bucket.name}`, { client, memory: '32MiB' });
    const [commands, outputs] = [new Set(), {}];
    const tagging = (next, { commandName }) =>
      async function (args) {
        commands.add(commandName.replace('Command', ''));
        args.request.headers['x-amz-tenant'] = 'ours';
        const result = await next(args);
        outputs[commandName] = result.output;
        return result;
      };
    client.middlewareStack.add(tagging, { step: 'build' });
    const before = front.requests.length;

    await exercise(store, bucket);
    const bytes = noise(9 * MiB);
    await store.put('large', new Blob([bytes]).stream());
    expectSameBytes(await store.get('large'), bytes);
    const { url } = await store.signedUrl('large');
    expect(url).toMatch(new RegExp(`^${front.endpoint}/${bucket.name}/large\\?.*eu-west-3`));

    for (const { headers } of front.requests.slice(before)) {
      expect(headers.authorization).toMatch(/Credential=testing\/\d+\/eu-west-3\/.*SignedHeaders=.*x-amz-tenant/);
    }
    const names = ['PutObject', 'CopyObject', 'HeadObject', 'GetObject', 'ListObjectsV2', 'UploadPart'];
    expect([...commands]).toEqual(expect.arrayContaining(names));
    expect(Object.keys(outputs)).toEqual(expect.arrayContaining(names.map((name) => `${name}Command`)));
    expect(store.sdkClient()).toBe(client);

    await store.close();
    await client.send(new HeadBucketCommand({ Bucket: bucket.name }));
    await bucket.empty();
  });

  test("can cancel a request on a client's handler, and retries one that is cut", async () => {
    const bucket = await createBucket('minio');
    await bucket.client.put('a', noise(100));
    const front = await standIn({ upstream: bucket.options.endpoint });
    const client = new S3Client({ endpoint: front.endpoint, region: 'us-east-1', credentials: { ...S3_KEYS } });
    const store = await opened(`s3://${bucket.name}`, { client });
    const isDownload = ({ method, pathname }) => method === 'GET' && pathname.endsWith('/a');

    let cuts = 1;
    front.handle = async (request, pass) =>
      isDownload(request) && cuts-- > 0 ? { ...(await pass()), cutAt: 9 } : pass();
    expectSameBytes(await store.get('a'), noise(100));
    expect(cuts).toBeLessThan(0);

    const stop = new AbortController();
    front.handle = (request) => (isDownload(request) ? new Promise(() => stop.abort()) : undefined);
    expect(await kindOf(store.get('a', { signal: stop.signal }))).toBe('aborted');
  });

  test('takes options for our client', async () => {
    const bucket = await createBucket('minio');
    const front = await standIn({ upstream: bucket.options.endpoint });
    const clientOptions = { endpoint: front.endpoint, region: 'eu-west-3', maxAttempts: 7 };
    const store = await opened(`s3://${bucket.name}`, { clientOptions, credentials: S3_KEYS });
    await exercise(store, bucket);
    expect(front.requests.at(-1).headers.authorization).toContain('/eu-west-3/');
    expect(await store.sdkClient().config.maxAttempts()).toBe(7);
    await expect(opened(bucket.url, { client: new Storage() })).rejects.toThrow(/must be an S3Client/);
  });
});

describe.skipIf(!(await available('azurite')))('Azure', () => {
  // Another copy of the SDK than the library's, as a program may well have.
  const azure = createRequire(import.meta.url)('@azure/storage-blob');

  test('takes a key, a connection string or a SAS token, and asks a function again after a refusal', async () => {
    const bucket = await createBucket('azurite');
    const { endpoint } = bucket.options;
    const key = { accountName: ACCOUNT, accountKey: ACCOUNT_KEY };
    const connectionString = `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${ACCOUNT_KEY};BlobEndpoint=${endpoint}`;
    const permissions = azure.ContainerSASPermissions.parse('racwdl');
    const sasToken = new URL(await bucket.container.generateSasUrl({ permissions, expiresOn: inSeconds(600) })).search;
    const rotating = vi.fn(() => key).mockReturnValueOnce({ ...key, accountKey: SECRET });
    for (const options of [{ credentials: { connectionString } }, { endpoint, credentials: { sasToken } }]) {
      const store = await opened(bucket.url, options);
      await store.put('a', 'one');
      expectNoSecret(store, store.driver);
      await store.remove('a');
    }
    await exercise(await opened(bucket.url, { endpoint, credentials: rotating }), bucket);
    expect(rotating).toHaveBeenCalledTimes(2);
    await expect(opened(bucket.url, { endpoint, credentials: S3_KEYS })).rejects.toThrow(/needs connectionString/);
  });

  test('takes a token credential, renews its token, and sends it only over TLS', async () => {
    const reply = { status: 201, headers: { 'x-ms-request-id': '1', etag: '"1"' } };
    const { endpoint, caBundle, requests } = await standIn({ tls: true, handle: () => reply });
    let token = { token: 'first', expiresOnTimestamp: Date.now() + 5000 };
    const credentials = { getToken: async () => token };
    const store = await opened('az://box', { endpoint, caBundle, credentials });
    token = { token: 'second', expiresOnTimestamp: Date.now() + 3_600_000 };
    for (const key of ['a', 'b']) await store.put(key, '');
    expect([requests[0], requests.at(-1)].map(({ headers }) => headers.authorization)).toEqual([
      'Bearer first',
      'Bearer second',
    ]);
    const plain = { endpoint: endpoint.replace('https', 'http'), credentials };
    await expect(opened('az://box', plain)).rejects.toThrow(/only to an https/);
  });

  test("sends every request with a client's key, address and policies", async () => {
    const bucket = await createBucket('azurite');
    const front = await standIn({ upstream: bucket.options.endpoint });
    const credential = new azure.StorageSharedKeyCredential(ACCOUNT, ACCOUNT_KEY);
    const pipeline = azure.newPipeline(credential, { userAgentOptions: { userAgentPrefix: 'mine' } });
    const tag = (request) => (request.headers.set('x-tenant', 'ours'), request);
    pipeline.factories.push({ create: (next) => ({ sendRequest: (request) => next.sendRequest(tag(request)) }) });
    const client = new azure.BlobServiceClient(front.endpoint, pipeline);

    await exercise(await opened(bucket.url, { client }), bucket);
    for (const { headers } of front.requests) {
      expect(headers).toMatchObject({ 'x-tenant': 'ours', 'user-agent': expect.stringMatching(/^mine /) });
    }
    await expect(opened('az://other', { client: bucket.container })).rejects.toThrow(/the client is for test-/);
    const clientOptions = { proxyOptions: { host: 'http://127.0.0.1', port: new URL(front.endpoint).port } };
    await expect(opened(bucket.url, { ...bucket.options, clientOptions })).rejects.toThrow(/set HTTPS_PROXY/);
  });
});

// The emulator checks no credentials, so a server in front of it does.
describe.skipIf(!(await available('fake-gcs')))('Google Cloud Storage', () => {
  async function guarded(token) {
    const bucket = await createBucket('fake-gcs');
    const refusal = { status: 401, body: JSON.stringify({ error: { message: 'Invalid Credentials' } }) };
    const handle = ({ headers }) => (headers.authorization === `Bearer ${front.token}` ? undefined : refusal);
    const front = Object.assign(await standIn({ upstream: bucket.options.endpoint, handle }), { token });
    return { bucket, front, endpoint: front.endpoint };
  }

  test('takes a token, and asks for another when it is rejected', async () => {
    const { bucket, front, endpoint } = await guarded(SECRET);
    const credentials = vi.fn(() => ({ accessToken: front.token }));
    const store = await opened(bucket.url, { endpoint, credentials });
    await store.put('a', '');
    front.token = 'next';
    await store.remove('a');
    await exercise(store, bucket);
    expect([credentials.mock.calls.length, await kindOf(store.signedUrl('a', { upload: true }))]).toEqual([
      2,
      'unsupported',
    ]);

    const wrong = await opened(bucket.url, { endpoint, credentials: { accessToken: SECRET } });
    const error = await wrong.get('a').catch((thrown) => thrown);
    expect(error.kind).toBe('unauthenticated');
    expectNoSecret(wrong, wrong.driver, error);
  });

  test("signs a link with a service account's key", async () => {
    const { endpoint } = await standIn();
    const key = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey.export({ type: 'pkcs8', format: 'pem' });
    const store = await opened('gs://box', { endpoint, credentials: { client_email: 'me@test', private_key: key } });
    const { url } = await store.driver.sign('a', { method: 'GET', seconds: 60 });
    expect(new URL(url).searchParams.get('X-Goog-Credential')).toMatch(/^me@test\//);
    await expect(opened('gs://box', { endpoint, credentials: S3_KEYS })).rejects.toThrow(/needs client_email/);
  });

  test("sends every request with a client's token, endpoint and interceptors, or with options for ours", async () => {
    const { bucket, front, endpoint } = await guarded('theirs');
    const options = {
      apiEndpoint: endpoint,
      useAuthWithCustomEndpoint: true,
      projectId: 'mine',
      authClient: { getRequestHeaders: async () => ({ Authorization: 'Bearer theirs' }) },
      interceptors_: [{ request: (sent) => ({ ...sent, headers: { ...sent.headers, 'x-tenant': 'ours' } }) }],
    };
    const client = new Storage(options).bucket(bucket.name);
    const store = await opened(bucket.url, { client });
    await exercise(store, bucket);
    await exercise(await opened(bucket.url, { clientOptions: options }), bucket);
    await store.bucket.list();
    expect(new Set(front.requests.map(({ headers }) => headers['x-tenant']))).toEqual(new Set(['ours']));
    expect([front.requests.at(-1).query.project, store.sdkClient() === client]).toEqual(['mine', true]);
  });
});

test.skipIf(!(await available('minio')))('a mount takes a composite and credentials in code', async () => {
  const [bucket, backup, cacheDir] = [await createBucket('minio'), await createBucket('local'), scratchDirectory()];
  // The daemon is given keys that the store rejects, and must come back for others.
  const credentials = vi.fn(async () => S3_KEYS).mockResolvedValueOnce(WRONG_KEYS);
  const primary = { source: bucket.url, ...bucket.options, credentials };
  const source = { type: 'mirror', primary, backup: backup.url };
  const handle = await mount(source, scratchDirectory(), { cacheDir, logLevel: 'debug' });
  onTestFinished(() => handle.unmount());

  // A reload asks for credentials, while this process is blocked and cannot answer.
  process.kill(handle.pid, 'SIGHUP');
  fs.writeFileSync(`${handle.directory}/a`, 'one');
  const status = await handle.status();
  // A command would fail if it opened the bucket, with the environment's keys.
  const stat = await runOrThrow(process.execPath, [COMMAND, 'stat', '--json', `${handle.directory}/a`]);
  expect(JSON.parse(stat)).toMatchObject({ size: 3 });
  await handle.unmount();
  expect([String(await bucket.client.get('a')), String(await backup.client.get('a'))]).toEqual(['one', 'one']);
  const logs = `${cacheDir}/state/logs`;
  expectNoSecret(handle, status, fs.readFileSync(`${logs}/${fs.readdirSync(logs)[0]}`, 'utf8'));
});
