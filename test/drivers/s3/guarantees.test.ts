// What real servers are seen to enforce and to verify, and what they keep of an object's properties.
import { describe, expect, onTestFinished, test } from 'vitest';
import { inheritedFrom } from '../../../src/store/driver.js';
import { MiB } from '../../../src/support/units.js';
import { expectSameBytes, kindOf, NO_DETAILS, noise, open, put, recordingLog } from '../../store/helpers.js';
import { available, createBucket } from '../../support/buckets.js';
import { countKinds, startFaultProxy } from '../../support/fault-proxy.js';
import { ModelS3 } from '../../support/model-s3/index.js';
import { mount } from '../../support/mount.js';
import { KMS_KEY } from '../../support/servers/minio.js';

const SERVERS = ['ceph', 'minio', 'minio-2024', 'seaweedfs'];
const HAS = Object.fromEntries(await Promise.all(SERVERS.map(async (name) => [name, await available(name)])));
const KMS = { serverSideEncryption: 'aws:kms', SSEKMSKeyId: KMS_KEY };

/** A driver for a prefix of a new bucket, which knows nothing of the server beforehand. */
async function storeOn(server, options) {
  const bucket = await createBucket(server, options);
  const [proxy, log] = [await startFaultProxy(bucket.options.endpoint), recordingLog()];
  onTestFinished(() => proxy.close());
  const { driver } = await open(`s3://${bucket.name}/p`, { endpoint: proxy.endpoint }, { log });
  const about = (key) => ({ Bucket: bucket.name, Key: `p/${key}` });
  const versions = async () => {
    const { Versions = [], DeleteMarkers = [] } = await bucket.client.sdk.listObjectVersions({ Bucket: bucket.name });
    return [...Versions, ...DeleteMarkers].filter(({ Key }) => !Key.endsWith('/'));
  };
  return { ...bucket, proxy, driver, log, about, versions };
}

async function inParts(driver, key, sendParts, options = {}) {
  const write = { details: NO_DETAILS, ...options };
  const upload = await driver.beginUpload(key, write);
  return driver.completeUpload(upload, await sendParts(upload), write);
}

describe('a flipped bit is refused and sent again', () => {
  // Too large for the signature to cover it.
  const bytes = noise(200_000);

  async function uploadWithFlips(driver, server, stored) {
    for (const key of ['first', 'later']) {
      const flips = ['PUT', 'PUT_PART'].map((kind) => server.inject('flip', { kind, times: 1 }));
      await put(driver, key, bytes);
      await inParts(driver, `${key} in parts`, async (upload) => [await driver.putPart(upload, 1, [bytes])]);
      expect(flips.map(({ hits }) => hits)).toEqual([1, 1]);
      for (const name of [key, `${key} in parts`]) expectSameBytes(await stored(name), bytes);
    }
  }

  test.for([
    ['ceph', 'content-md5'],
    ['minio', 'x-amz-checksum-crc32'],
    ['minio-2024', 'x-amz-checksum-crc32'],
    ['seaweedfs', 'content-md5'],
  ])('by %s, with %s', async ([server, header], { skip }) => {
    skip(!HAS[server]);
    const { driver, proxy, client } = await storeOn(server);
    await uploadWithFlips(driver, proxy, (key) => client.get(`p/${key}`));
    const { headers } = proxy.requests.findLast(({ kind }) => kind === 'PUT_PART');
    expect(Object.keys(headers).filter((name) => /md5|checksum/.test(name))).toEqual([header]);
  });

  test('by the model', async () => {
    const model = await new ModelS3().listen();
    onTestFinished(() => model.close());
    model.createBucket('bucket');
    const { driver } = await open('s3://bucket', { endpoint: model.endpoint });
    await uploadWithFlips(driver, model, (key) => Buffer.concat(model.bucket('bucket').get(key).content.chunks));
  });
});

describe('conditions', () => {
  test.for([
    { server: 'ceph', versioned: false, create: true, replace: true, trial: 4 },
    { server: 'ceph', versioned: true, create: false, replace: false, trial: 2 },
    { server: 'minio', versioned: true, create: true, replace: false, trial: 1 },
    { server: 'minio-2024', versioned: false, create: false, replace: false, trial: 1 },
    { server: 'minio-2024', versioned: true, create: false, replace: false, trial: 1 },
    { server: 'seaweedfs', versioned: true, create: true, replace: true, trial: 2 },
  ])('$server (versioned: $versioned) is believed as far as it enforces them', async (store, { skip }) => {
    skip(!HAS[store.server]);
    const { driver, proxy, client, versions } = await storeOn(store.server, { versioned: store.versioned });
    const create = async (key) => {
      proxy.takeRequests();
      await put(driver, key, key, { expect: null });
      return countKinds(proxy.takeRequests().filter((request) => request.key.startsWith('p/')));
    };
    for (const key of 'abc') expect(await create(key)).toEqual({ HEAD: 1, PUT: 1 });
    expect(await create('d')).toEqual({ HEAD: 1, PUT: 1 + store.trial });
    expect(await create('e')).toEqual(store.create ? { PUT: 1 } : { HEAD: 1, PUT: 1 });
    expect(driver.capabilities.conditions.put).toBe(store.replace);
    expect((await versions()).map(({ Key }) => Key)).toEqual([...'abcde'].map((key) => `p/${key}`));
    expect(String(await client.get('p/d'))).toBe('d');

    await client.put('p/theirs', 'theirs');
    expect(await kindOf(put(driver, 'theirs', 'ours', { expect: null }))).toBe('precondition');
    const replaced = await put(driver, 'a', 'new', { expect: (await driver.head('a')).version });
    await client.delete('p/a');
    expect(await kindOf(put(driver, 'a', 'ours', { expect: replaced.version }))).toBe('precondition');
    expect([String(await client.get('p/theirs')), await client.get('p/a')]).toEqual(['theirs', undefined]);
  });

  test.runIf(HAS.ceph)('Ceph is doubted again when versioning is turned on', async () => {
    const { driver, client, name } = await storeOn('ceph');
    for (const key of 'abcd') await put(driver, key, key, { expect: null });
    await client.sdk.putBucketVersioning({ Bucket: name, VersioningConfiguration: { Status: 'Enabled' } });
    await put(driver, 'e', 'e', { expect: null });
    expect(await kindOf(put(driver, 'a', 'again', { expect: null }))).toBe('precondition');
  });

  test.for([
    ['ceph', false],
    ['minio', true],
  ])("%s's guard on a copy's source is found to be %s", async ([server, enforced], { skip }) => {
    skip(!HAS[server]);
    const { driver, client } = await storeOn(server);
    const source = await put(driver, 'source', 'old');
    for (const key of 'abcd') await driver.copy(source, key, {});
    expect([driver.capabilities.conditions.copySource, String(await client.get('p/d'))]).toEqual([enforced, 'old']);
    await client.put('p/source', 'new');
    expect(await kindOf(driver.copy(source, 'e', {}))).toBe('source-changed');
  });
});

describe.runIf(HAS.seaweedfs)('SeaweedFS', () => {
  test('copies an object that has a copied part, though it fails the condition', async () => {
    const { driver, client, log } = await storeOn('seaweedfs');
    const old = await put(driver, 'a', noise(16 * MiB));
    const appended = await inParts(driver, 'a', async (upload) => [
      await driver.copyPart(upload, 1, old, { offset: 0, length: old.size }),
      await driver.putPart(upload, 2, [noise(1)]),
    ]);
    await driver.copy(appended, 'b', { expect: null });
    expectSameBytes(await client.get('p/b'), Buffer.concat([noise(16 * MiB), noise(1)]));
    expect(log.lines).toContainEqual(expect.stringContaining('wrongly fails a condition on the source of a copy'));
  });

  test.for(['d/../x', '/x', 'd\\..\\x'])('is not given %s, which it would take for another key', async (key) => {
    const { driver, client } = await storeOn('seaweedfs');
    await client.put('p/x', 'bystander');
    expect(await kindOf(put(driver, key, 'ours'))).toBe('invalid');
    expect(String(await client.get('p/x'))).toBe('bystander');
    expect(driver.capabilities).toMatchObject({ startAfter: false, bareMarkers: true });
  });
});

describe.runIf(HAS.minio)('MinIO', () => {
  const keyOf = async ({ client, about }, key, VersionId) =>
    (await client.sdk.headObject({ ...about(key), VersionId })).SSEKMSKeyId;

  test('takes uploads into a bucket with Object Lock, and gives their checksums back', async () => {
    const { client, name, options } = await createBucket('minio');
    const Bucket = `${name}-locked`;
    await client.sdk.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
    const Rule = { DefaultRetention: { Mode: 'GOVERNANCE', Days: 1 } };
    await client.sdk.putObjectLockConfiguration({
      Bucket,
      ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule },
    });
    const { driver } = await open(`minio://${Bucket}`, options);
    for (const text of ['first', '123456789']) {
      await put(driver, 'a', text);
      await inParts(driver, 'b', async (upload) => [await driver.putPart(upload, 1, [Buffer.from(text)])]);
    }
    expect((await client.sdk.headObject({ Bucket, Key: 'b' })).ContentLength).toBe(9);
    const [object, reported] = [await driver.head('a'), []];
    await driver.read(object, { offset: 0, length: 9 }, () => undefined, { onChecksum: (sum) => reported.push(sum) });
    expect([object.checksum, ...reported]).toEqual(Array(2).fill({ algorithm: 'crc32', value: 'y/Q5Jg==' }));
  });

  test('keeps the KMS key of a copy from a listing, and no version without it', async () => {
    const store = await storeOn('minio', { versioned: true });
    const { driver, client, proxy, versions } = store;
    for (const key of ['p/a', 'p/b']) await client.put(key, 'secret', KMS);
    const [a, b] = (await driver.list({ prefix: '' })).objects;
    await driver.copy(a, 'a2', { expect: null });
    proxy.takeRequests();
    await driver.copy(b, 'b2', { expect: null });
    expect(countKinds(proxy.takeRequests()).COPY).toBe(1);

    const keys = await Promise.all(
      (await versions()).map(({ Key, VersionId }) => keyOf(store, Key.slice(2), VersionId)),
    );
    expect(keys).toEqual(Array(4).fill(`arn:aws:kms:${KMS_KEY}`));
    const described = [await driver.head('a'), ...(await driver.list({ prefix: '' })).objects];
    expect(described.filter(({ contentId }) => contentId)).toEqual([]);
  });

  test('keeps no copy that could not be given its KMS key', async () => {
    const { driver, client, proxy } = await storeOn('minio');
    await client.put('p/a', 'secret', KMS);
    proxy.inject('deny', { kind: 'COPY', when: ({ headers }) => 'x-amz-server-side-encryption' in headers });
    const [source] = (await driver.list({ prefix: '' })).objects;
    expect(await kindOf(driver.copy(source, 'b', { expect: null }))).toBe('denied');
    expect(await client.keys()).toEqual(['p/a']);
  });

  test('is asked nothing about a plain object', async () => {
    const { driver, client, proxy } = await storeOn('minio');
    await client.put('p/a', 'plain');
    const object = await driver.head('a');
    await driver.copy(object, 'b', {});
    await put(driver, 'a', 'edited', inheritedFrom(object, { newBytes: true }));
    expect(countKinds(proxy.takeRequests().filter(({ key }) => key))).toEqual({ HEAD: 2, COPY: 1, PUT: 1 });
  });
});

const PUBLIC = { ACL: 'public-read', websiteRedirectLocation: '/elsewhere' };

test.for([
  ['ceph', PUBLIC],
  ['minio', KMS],
])('on %s, a mount keeps properties through chmod, append, edit and rename', async ([server, settings], { skip }) => {
  skip(!HAS[server]);
  const bucket = await createBucket(server);
  const { sdk } = bucket.client;
  async function propertiesOf(Key) {
    const object = { Bucket: bucket.name, Key };
    const { SSEKMSKeyId, WebsiteRedirectLocation } = await sdk.headObject(object);
    const [{ TagSet }, { Grants }] = [await sdk.getObjectTagging(object), await sdk.getObjectAcl(object)];
    const grants = Grants.map(({ Grantee, Permission }) => `${Grantee.ID ?? Grantee.URI} ${Permission}`).sort();
    return { SSEKMSKeyId, WebsiteRedirectLocation, TagSet, grants };
  }
  for (const key of ['untouched', 'chmod', 'append', 'edit', 'old', 'd/inside', 'large']) {
    await bucket.client.put(key, key === 'large' ? noise(9 * MiB) : 'text', { ...settings, tagging: 'team=h%20r' });
  }
  const mounted = await mount(bucket);
  await mounted.sh('mv d e; chmod 600 chmod; echo x | tee -a append large; echo x | tee edit; mv old new');
  await mounted.sync();

  const original = await propertiesOf('untouched');
  expect(original.TagSet).toEqual([{ Key: 'team', Value: 'h r' }]);
  for (const key of ['chmod', 'append', 'edit', 'new', 'e/inside', 'large'])
    expect(await propertiesOf(key), key).toEqual(original);
  expect((await bucket.client.head('large')).size).toBe(9 * MiB + 2);
  await bucket.empty();
});
