// Where the real service differs from Azurite, or a request goes wrong on the way.
import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { serviceError } from '../../src/drivers/azure/errors.js';
import { ListingWindow } from '../../src/composite/members/listing-window.js';
import { available } from '../support/buckets.js';
import { failure, kindOf, NO_DETAILS, open, put } from '../store/helpers.js';
import { drain, hierarchical, refusal, secretive, setUp, stage, withHeaders } from './azure-set-up.js';
import { firstTime } from './http-stand-in.js';

const FOLDER = { metadata: { hdi_isfolder: 'true' } };

test.for([
  [412, 'ConditionNotMet', 'precondition'],
  [412, '', 'precondition'],
  [412, 'LeaseLost', 'denied'],
  [412, 'LeaseIdMismatchWithBlobOperation', 'denied'],
  [412, 'MaxBlobSizeConditionNotMet', 'object-too-large'],
  [409, 'BlobImmutableDueToLegalHold', 'denied'],
  [409, 'ContainerDisabled', 'denied'],
  [409, 'DirectoryIsNotEmpty', 'invalid'],
  [409, 'InvalidBlobType', 'invalid'],
  [409, 'SystemInUse', 'unavailable'],
  [400, 'BlockListTooLong', 'object-too-large'],
  [400, 'Md5Mismatch', 'unavailable'],
  [400, 'Crc64Mismatch', 'unavailable'],
  [400, 'constructor', 'invalid'],
  [500, 'OperationTimedOut', 'unavailable'],
  [503, 'ServerBusy', 'throttled'],
])('HTTP %i %s is of kind %s', ([status, code, kind]) => {
  expect(serviceError('a', status, code)).toMatchObject({ kind, message: expect.stringContaining(code) });
});

describe.skipIf(!(await available('azurite')))('az://', () => {
  describe('checksums', () => {
    const flipOnce = () =>
      firstTime(
        ({ body }) => String(body) === 'precious',
        (_, pass) => pass({ body: Buffer.from('precioux') }),
      );
    const WRITES = {
      'Put Blob': (driver) => put(driver, 'a', 'precious'),
      'Put Block': async (driver) => (await stage(driver, 'a', 'precious'))(),
    };

    test.for(Object.keys(WRITES))('a byte that flips in %s is refused and sent again', async (how) => {
      const { url, options, client, front } = await setUp({ handle: flipOnce() });
      const { driver } = await open(url, options);
      await WRITES[how](driver);
      expect([driver.capabilities.verifiesUploads, String(await client.get('a'))]).toEqual([true, 'precious']);
      expect(front.requests.filter(({ body }) => String(body) === 'precious')).toHaveLength(2);
    });

    test('are not sent with --checksums off', async () => {
      const { driver, front } = await setUp({ checksums: 'off' });
      for (const write of Object.values(WRITES)) await write(driver);
      expect(front.requests.map(({ headers }) => headers['content-md5'])).toEqual(Array(3).fill(undefined));
      expect(driver.capabilities.verifiesUploads).toBe(false);
    });

    test('are told by head, list and read, and only of a whole block blob', async () => {
      const { driver, client, container } = await setUp();
      const md5 = createHash('md5').update('precious').digest();
      await client.put('a', 'precious');
      await (
        await stage(driver, 'blocks', 'precious')
      )();
      await container.getAppendBlobClient('log').create({ blobHTTPHeaders: { blobContentMD5: md5 } });
      await container.getAppendBlobClient('log').appendBlock('more', 4);
      const told = [];
      for (const listed of (await driver.list({ prefix: '' })).objects) {
        let read;
        await driver.read(listed, { offset: 1, length: 2 }, () => {}, { onChecksum: (sum) => (read = sum) });
        told.push([listed.checksum, (await driver.head(listed.key)).checksum, read]);
      }
      const whole = { algorithm: 'md5', value: md5.toString('base64') };
      expect(told).toEqual([whole, undefined, undefined].map((checksum) => Array(3).fill(checksum)));
    });
  });

  describe("another tool's abandoned blocks", () => {
    async function abandon(id, old) {
      const store = await setUp();
      if (old) await store.client.put('a', old);
      await store.container.getBlockBlobClient('a').stageBlock(btoa(id), 'x', 1);
      return store;
    }

    test.for([
      ['block-00000031', undefined],
      ['007', 'old'],
      ['x'.repeat(64), 'old'],
    ])('with the id %s neither stop an upload nor change the blob before it ends', async ([id, old]) => {
      const { driver, client } = await abandon(id, old);
      const before = (await client.head('a'))?.etag;
      const options = { details: NO_DETAILS, expect: before?.replaceAll('"', '') ?? null };
      const upload = await driver.beginUpload('a', options);
      const parts = await Promise.all(
        [...'new'].map((text, at) => driver.putPart(upload, at + 1, [Buffer.from(text)])),
      );
      expect((await client.head('a'))?.etag).toBe(before);
      expect(await kindOf(driver.completeUpload(upload, parts, { ...options, expect: 'stale' }))).toBe('precondition');
      await driver.completeUpload(upload, parts, options);
      expect(String(await client.get('a'))).toBe('new');
    });

    test('with ids too short to match are named as the cause', async () => {
      const { driver, client } = await abandon('1', 'old');
      expect((await failure(stage(driver, 'a', 'new'))).message).toMatch(/another tool's blocks.*small file/);
      expect(String(await client.get('a'))).toBe('old');
    });
  });

  describe('real directories', () => {
    const showsType = async (request, pass) =>
      secretive(request) ?? withHeaders(await pass(), { 'x-ms-resource-type': 'directory' });
    const refusesFlag = (request) =>
      request.headers['x-ms-meta-hdi_isfolder'] ? refusal(400, 'InvalidMetadata') : secretive(request);

    test.for([
      ['tells that it is hierarchical', hierarchical, [undefined]],
      ['shows a resource type', showsType, [undefined]],
      ['only refuses it', refusesFlag, ['true', undefined]],
      ['may be flat', secretive, ['true']],
    ])('the folder flag in an update, where the account %s', async ([, handle, flags]) => {
      const { driver, client, front } = await setUp({ handle });
      await client.put('d', '', FOLDER);
      const details = { headers: {}, metadata: { mode: '16832' } };
      expect(await driver.copy(await driver.head('d/'), 'd/', { details })).toMatchObject({ key: 'd/' });
      const updates = front.requests.filter(({ query }) => query.comp === 'metadata');
      expect(updates.map(({ headers }) => headers['x-ms-meta-hdi_isfolder'])).toEqual(flags);
      expect((await client.head('d')).metadata.mode).toBe('16832');
    });

    test('one that was filled again outlives its marker, and is no conflict', async () => {
      const { driver, client, front } = await setUp({ handle: hierarchical });
      await client.put('d', '', FOLDER);
      front.handle = ({ method }) => (method === 'DELETE' ? refusal(409, 'DirectoryIsNotEmpty') : undefined);
      expect([await driver.delete([{ key: 'd/' }]), await client.keys()]).toEqual([new Map(), ['d']]);
    });

    test('a file cannot take the name of one, and is told why', async () => {
      const { driver, client } = await setUp({ handle: hierarchical });
      await client.put('d', '', FOLDER);
      const [source, options] = [await put(driver, 'a', 'x'), { details: NO_DETAILS, expect: null }];
      for (const write of [() => driver.put('d', [], options), () => driver.copy(source, 'd', options)]) {
        expect(await failure(write())).toMatchObject({
          kind: 'invalid',
          message: expect.stringContaining('a directory'),
        });
      }
      expect(await kindOf(driver.put('a', [], options))).toBe('precondition');
    });

    test('a pool does not trust the order of an account whose kind is unknown', async () => {
      const { driver, front } = await setUp({ handle: secretive });
      const blob = (name) => `<Blob><Name>${name}</Name><Properties><Etag>1</Etag></Properties></Blob>`;
      const page = (names, next) =>
        `<EnumerationResults><Blobs>${names.map(blob).join('')}</Blobs><NextMarker>${next}</NextMarker></EnumerationResults>`;
      front.handle = ({ query }) => ({
        headers: { 'content-type': 'application/xml' },
        body: query.marker ? page(['data.csv'], '') : page(['data/1', 'data/2'], 'more'),
      });
      const window = new ListingWindow({ tag: 'a', driver }, undefined);
      await window.fill({ prefix: '', recursive: true }, undefined);
      expect(window.entries.map(({ key }) => key)).toContain('data.csv');
    });
  });

  test('a batch that a directory SAS cannot sign gives way to single deletes, unless those fail too', async () => {
    const { driver, client, front, log } = await setUp();
    const write = () => Promise.all(['a', 'b'].map((key) => put(driver, key)));
    let objects = await write();
    front.handle = () => refusal(403, 'AuthenticationFailed');
    expect([await kindOf(driver.delete(objects)), log.lines]).toEqual(['unauthenticated', []]);

    front.handle = ({ query }) => (query.comp === 'batch' ? refusal(403, 'AuthenticationFailed') : undefined);
    expect([await driver.delete(objects), await client.keys(), log.lines.length]).toEqual([new Map(), [], 1]);
    objects = await write();
    drain(front);
    await driver.delete(objects);
    expect(drain(front).sort()).toEqual(['DELETE a', 'DELETE b']);
  });
});
