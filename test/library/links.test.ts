// Links, and uploads that someone else sends through them.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test, vi } from 'vitest';
import { registerDriver } from '../../src/index.js';
import { directoryWith } from '../objects/commands.js';
import { expectSameBytes, kindOf, noise } from '../store/helpers.js';
import { available } from '../support/buckets.js';
import { keysOf } from './helpers.js';
import { filesOf, open, openBucket, openComposite } from './stores.js';

const MiB = 1024 * 1024;
const ORIGIN = 'http://localhost:3000';

async function put({ url, headers }, body) {
  // The emulator of GCS takes links only under Google's host name.
  const host = url.includes('X-Goog-Signature') && { host: 'storage.googleapis.com' };
  const [reply] = await once(request(url, { method: 'PUT', headers: { ...headers, ...host } }).end(body), 'response');
  await once(reply.resume(), 'end');
  return reply.statusCode < 300;
}

async function send(plan, bytes) {
  const parts = plan.parts ?? [{ ...plan, start: 0, size: bytes.length }];
  for (const part of parts.toReversed())
    expect(await put(part, bytes.subarray(part.start, part.start + part.size))).toBe(true);
}

/** The emulator takes no token, so requests go without credentials, and only the links are signed with a key. */
async function openSigningGcs(options) {
  const bucket = await openBucket('fake-gcs');
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const account = { type: 'service_account', client_email: 'a@example.test', project_id: 'testing' };
  const key = JSON.stringify({ ...account, private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) });
  const signer = await open(bucket.url, {
    endpoint: bucket.options.endpoint,
    keyFile: `${directoryWith({ key })}/key`,
  });
  registerDriver(bucket.name, () => ({ ...bucket.store.driver, sign: signer.driver.sign, guard: undefined }));
  return { ...bucket, store: await open(`${bucket.name}://bucket`, options) };
}

const OPENERS = {
  minio: (options) => openBucket('minio', options),
  azurite: (options) => openBucket('azurite', options),
  'fake-gcs': openSigningGcs,
  pool: (options) => openComposite('pool', ['minio', 'minio'], options),
};

for (const [kind, opener] of Object.entries(OPENERS)) {
  describe.skipIf(!(await available(kind === 'pool' ? 'minio' : kind)))(kind, () => {
    test.for([0, 5, 5 * MiB + 3])('%i bytes go straight to the bucket', async (size) => {
      const { store, client } = await opener({ trash: '1d' });
      const [{ uploads }, bytes] = [store.child('d'), noise(size)];
      const plan = await uploads.prepare('a é+.txt', { size, partSize: 5 * MiB, metadata: { by: 'ann' } });
      if (size > MiB) expect(plan.parts).toHaveLength(2);
      expect(await kindOf(uploads.confirm(plan.ticket))).toMatch(/not-found|no-upload/);
      await send(plan, bytes);
      const stat = await uploads.confirm(plan.ticket);
      expect(stat).toMatchObject({ key: 'a é+.txt', size, contentType: 'text/plain', metadata: { by: 'ann' } });
      expect(await uploads.confirm(plan.ticket)).toEqual(stat);
      expectSameBytes(await client.get('d/a é+.txt'), bytes);
      expect(await filesOf(client)).toEqual(['d/a é+.txt']);
      await store.remove('d/a é+.txt', { permanent: true });
    });

    test('an upload replaces a file only if it is asked to', async () => {
      const { store, client } = await opener();
      const late = await store.uploads.prepare('a', { size: 3 });
      await store.put('a', 'old');
      await put(late.parts?.[0] ?? late, 'new');
      expect(await kindOf(store.uploads.confirm(late.ticket))).toBe('precondition');
      await store.uploads.abort(late.ticket);
      expect(await kindOf(store.uploads.prepare('a', { size: 3 }))).toBe('precondition');
      expect([await filesOf(client), String(await client.get('a'))]).toEqual([['a'], 'old']);

      const plan = await store.uploads.prepare('a', { size: 3, overwrite: true });
      expect(await kindOf(store.uploads.confirm(plan.ticket))).toBe('not-found');
      await send(plan, Buffer.from('new'));
      await store.uploads.confirm(plan.ticket);
      expect(String(await client.get('a'))).toBe('new');
    });
  });
}

for (const server of ['minio', 'azurite']) {
  describe.skipIf(!(await available(server)))(server, () => {
    test('an upload link takes conditions, headers and a storage class', async () => {
      const { store, client } = await openBucket(server);
      const storageClass = server === 'minio' ? 'REDUCED_REDUNDANCY' : 'Cool';
      const details = { cacheControl: 'max-age=5', metadata: { by: 'ann' } };
      const link = await store.signedUrl('a', { upload: true, noClobber: true, size: 3, storageClass, ...details });
      if (server === 'minio')
        expect([await put(link, 'four'), await put({ url: link.url }, 'one')]).toEqual([false, false]);
      expect([await put(link, 'one'), await put(link, 'two')]).toEqual([true, false]);
      expect(await client.head('a')).toMatchObject(details);

      const stat = await store.stat('a');
      expect(stat.storageClass).toBe(storageClass);
      const next = await store.signedUrl('a', { upload: true, ifMatch: stat.version });
      expect([await put(next, 'three'), await put(next, 'four')]).toEqual([true, false]);
      expect(String(await client.get('a'))).toBe('three');
      await store.put('b', 'b', { storageClass });
      expect(await store.stat('b')).toMatchObject({ storageClass });
    });
  });
}

describe.skipIf(!(await available('minio')))('links', () => {
  test('url chooses a plain or a signed link, for as long as the store says', async () => {
    const { store } = await openBucket('minio', {
      public: 'pub',
      publicUrl: 'https://cdn.example',
      defaults: { expiresIn: 90 },
    });
    const secondsOf = async (options) => new URL(await store.url('a', options)).searchParams.get('X-Amz-Expires');
    expect(await store.url('pub/a b')).toBe('https://cdn.example/pub/a%20b');
    expect(await store.url('pub/a', { downloadName: 'b' })).toContain('X-Amz-Signature');
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
    expect([await secondsOf(), await secondsOf({ expiresIn: 3600 }), await secondsOf({ expires: '5s' })]).toEqual([
      '90',
      '3600',
      '5',
    ]);
    expect(warn).not.toHaveBeenCalled();
    expect(await secondsOf({ expires: 3600 })).toBe('4');
    expect(warn.mock.calls).toEqual([[expect.stringContaining('expiresIn takes seconds'), expect.anything()]]);
    warn.mockRestore();
  });

  test.for([
    [{ trash: '1d' }, /trash/],
    [{ maxFileSize: '1MiB' }, /max-file-size/],
    [{ maxBandwidth: '1MiB' }, /max-bandwidth/],
    [{ defaults: { transform: (bytes) => bytes } }, /transform/],
    [{ anonymous: true }, /cannot sign/],
  ])('with %j the bytes must pass through the caller', async ([options, reason]) => {
    const { store } = await openBucket('minio', options);
    const plan = await store.uploads.prepare('a', { size: 1, overwrite: true });
    expect(plan).toEqual({ type: 'proxy', key: 'a', reason: expect.stringMatching(reason) });
  });

  test('on a pool a link names its member, which can be chosen', async () => {
    const { store, one, two } = await OPENERS.pool();
    for (const key of ['a', 'b']) {
      const link = await store.signedUrl(key, { upload: true, member: 'two' });
      expect([link.member, await put(link, key)]).toEqual(['two', true]);
      await store.put(`put-${key}`, '', { member: 'one' });
    }
    expect([await one.keys(), await two.keys()]).toEqual([
      ['put-a', 'put-b'],
      ['a', 'b'],
    ]);
    expect(await store.signedUrl('a', { upload: true, member: 'one' })).toMatchObject({ member: 'two' });
    await expect(store.uploads.prepare('c', { size: 1, member: 'three' })).rejects.toThrow('it has one, two');
  });

  test('on a mirror an upload reaches the backup, also after the process that made the link has ended', async () => {
    const { store, two } = await openComposite('mirror', ['minio', 'local']);
    const plan = await store.uploads.prepare('confirmed', { size: 1, overwrite: true });
    await send(plan, Buffer.from('1'));
    await store.uploads.confirm(plan.ticket);
    await expect.poll(() => two.keys(), { timeout: 20_000 }).toEqual(['confirmed']);

    const link = await store.signedUrl('late', { upload: true });
    await store.close();
    await put(link, '2');
    const next = await open('both');
    await next.mirror.settle();
    expect(keysOf((await next.mirror.check()).differences)).toEqual([]);
    expect(String(await two.get('late'))).toBe('2');
  });
});

test.skipIf(!(await available('ceph')))("a browser gets links only once the bucket's CORS rule allows it", async () => {
  const { store, client, name: Bucket } = await openBucket('ceph');
  const prepare = (origin) => store.uploads.prepare('a', { size: 1, origin });
  expect(await prepare('http://localhost:1')).toMatchObject({
    type: 'proxy',
    reason: expect.stringContaining('no CORS rule'),
  });
  const rule = { AllowedOrigins: [ORIGIN], AllowedMethods: ['PUT'], AllowedHeaders: ['*'] };
  await client.sdk.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [rule] } });
  expect(await prepare('http://localhost:2')).toMatchObject({ type: 'proxy' });
  expect(await prepare('https://app.example')).toMatchObject({
    reason: expect.stringContaining('local to this machine'),
  });
  const plan = await prepare(ORIGIN);
  await send(plan, Buffer.from('1'));
  expect(await store.uploads.confirm(plan.ticket)).toMatchObject({ size: 1 });
});

test.skipIf(!(await available('ceph')))('a public file can be read by anyone, and a private one cannot', async () => {
  const { store } = await openBucket('ceph', { defaults: { visibility: 'public' } });
  await store.put('open', '1');
  await store.put('closed', '2', { visibility: 'private' });
  const statusOf = async (key, options) => (await fetch(await store.url(key, options))).status;
  expect([
    await statusOf('open'),
    await statusOf('closed'),
    await statusOf('closed', { visibility: 'private' }),
  ]).toEqual([200, 403, 200]);
});

test.skipIf(!(await available('fake-gcs')))('GCS gets the ACL and the class, in a write and in a link', async () => {
  const { store, name, options } = await openSigningGcs({ defaults: { acl: 'public-read', storageClass: 'NEARLINE' } });
  await store.put('a', '1');
  const reply = await fetch(`${options.endpoint}/storage/v1/b/${name}/o/a?projection=full`);
  expect(await reply.json()).toMatchObject({ acl: [{ entity: 'allUsers' }], storageClass: 'NEARLINE' });
  const { url, headers } = await store.signedUrl('b', { upload: true, noClobber: true, size: 2 });
  expect(headers).toEqual({
    'x-goog-acl': 'public-read',
    'x-goog-content-length-range': '2,2',
    'x-goog-if-generation-match': '0',
    'x-goog-storage-class': 'NEARLINE',
  });
  expect(new URL(url).searchParams.get('X-Goog-SignedHeaders').split(';')).toEqual([
    'host',
    ...Object.keys(headers).sort(),
  ]);
});
