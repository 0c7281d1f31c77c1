// What others set on a blob outlives our writes to it.
import { describe, expect, test } from 'vitest';
import { inheritedFrom } from '../../src/store/driver.js';
import { MiB } from '../../src/support/units.js';
import { available, createBucket } from '../support/buckets.js';
import { failure, kindOf, NO_DETAILS, noise, put } from '../store/helpers.js';
import { drain, hierarchical, refusal, setUp, stage, withHeaders } from './azure-set-up.js';
import { connectTo, firstTime } from './http-stand-in.js';

const TAGS = { 'Project/x': 'a b+c=d', owner: '' };
const FORBIDDEN = refusal(403, 'AuthorizationPermissionMismatch');

/** The options with which a mount continues a blob. */
function continuing(origin, newBytes, key = origin.key) {
  const details = { ...origin.details, metadata: { ...origin.details.metadata, mode: '33152' } };
  return { details, expect: key === origin.key ? origin.version : null, ...inheritedFrom(origin, { newBytes }) };
}

const CHANGES = {
  chmod: (driver, origin) => driver.copy(origin, origin.key, continuing(origin, false)),
  edit: (driver, origin) => driver.put(origin.key, [Buffer.from('new')], continuing(origin, true)),
  'large edit': async (driver, origin) => (await stage(driver, origin.key, 'new', continuing(origin, true)))(),
  rename: (driver, origin) => driver.copy(origin, 'moved', continuing(origin, false, 'moved')),
  'directory rename': (driver, { key, version, size }) =>
    driver.copy({ key, version, size }, 'moved', { expect: null }),
};
const change = async (how, driver, key = 'a') => CHANGES[how](driver, await driver.head(key));
const warnings = ({ lines }) => lines.filter((line) => line.startsWith('warn'));

/** Azurite has no encryption scopes. This keeps each blob's, and refuses as the service does. */
function scopes(held) {
  return async ({ method, headers, pathname, query }, pass) => {
    const [name, given] = [pathname.split('/').at(-1), headers['x-ms-encryption-scope']];
    if (method === 'HEAD' && held[name]) return withHeaders(await pass(), { 'x-ms-encryption-scope': held[name] });
    if (method !== 'PUT') return undefined;
    const needed = { metadata: held[name], blocklist: held[`blocks of ${name}`] };
    if (query.comp in needed && needed[query.comp] !== given)
      return refusal(409, 'BlobUsesCustomerSpecifiedEncryption');
    if (query.comp !== 'properties') held[query.comp === 'block' ? `blocks of ${name}` : name] = given;
    return headers['x-ms-copy-source'] && given ? refusal(403, 'CannotVerifyCopySource') : undefined;
  };
}

const DEFAULTS = {
  'x-ms-acl': 'user::rw-,group::r--,other::---',
  'x-ms-permissions': 'rw-r-----',
  'x-ms-owner': 'us',
  'x-ms-group': 'staff',
};
const PRIVATE = { ...DEFAULTS, 'x-ms-acl': 'user::rw-,user:ann:r--,group::---,mask::r--,other::---' };
const ANNS = { ...PRIVATE, 'x-ms-owner': 'ann', 'x-ms-group': 'audit' };

/** A hierarchical account's access control: a write resets it, and only the Data Lake API sets it. */
function accessControl(held) {
  return async (request, pass) => {
    const { method, headers, pathname, query } = request;
    const name = pathname.split('/').at(-1);
    if (method === 'PATCH' && query.action === 'setAccessControl') {
      if (!headers.authorization?.startsWith('SharedKey ')) return refusal(401, 'NoAuthenticationInformation');
      const given = Object.entries(headers).filter(([header]) => header in DEFAULTS);
      held[name] = { ...DEFAULTS, ...held[name], ...Object.fromEntries(given) };
      return { headers: { etag: headers['if-match'], 'x-ms-request-id': '1' } };
    }
    if (method === 'PUT' && (!query.comp || query.comp === 'blocklist')) delete held[name];
    if (method !== 'HEAD') return hierarchical(request, pass);
    return withHeaders(await pass(), { 'x-ms-resource-type': 'file', ...(held[name] ?? DEFAULTS) });
  };
}

describe.skipIf(!(await available('azurite')))('az:// properties', () => {
  test.for(Object.keys(CHANGES))('tags, tier and the case of metadata names survive a %s', async (how) => {
    const { url, options, container } = await createBucket('azurite');
    const driver = await connectTo(url, options);
    await container
      .getBlockBlobClient('a')
      .upload('old', 3, { tags: TAGS, tier: 'Cool', metadata: { CamelCase: 'v' } });
    const { key, version } = await change(how, driver);
    const { value } = await container.listBlobsFlat({ prefix: key, includeMetadata: true, includeTags: true }).next();
    expect(value).toMatchObject({ metadata: { CamelCase: 'v' }, properties: { accessTier: 'Cool' } });
    expect([value.tags, value.properties.etag.replaceAll('"', '')]).toEqual([TAGS, version]);
  });

  test('a plain blob costs no request for them', async () => {
    const { driver, front } = await setUp();
    const requestsOf = async (how) => {
      const origin = await driver.head((await put(driver, 'a', 'old')).key);
      await driver.delete([{ key: 'moved' }]);
      drain(front);
      await CHANGES[how](driver, origin);
      return drain(front);
    };
    expect(await requestsOf('chmod')).toEqual(['HEAD a', 'PUT a?metadata']);
    expect(await requestsOf('edit')).toEqual(['PUT a']);
    expect(await requestsOf('large edit')).toEqual(['PUT a?block', 'PUT a?blocklist']);
    expect(await requestsOf('rename')).toEqual(['HEAD a', 'PUT moved']);
    expect(await requestsOf('directory rename')).toEqual(['HEAD a', 'PUT moved']);
  });

  test.for([
    [undefined, undefined, undefined],
    ['Hot', undefined, 'Hot'],
    ['Archive', undefined, undefined],
    ['Cool', 'cold', 'Cold'],
  ])('new bytes for a blob of tier %s, with --storage-class %s, get tier %s', async ([tier, storageClass, sent]) => {
    const { driver, front, container } = await setUp({ storageClass });
    await container.getBlockBlobClient('a').upload('old', 3, { tier });
    await driver.put('b', [Buffer.from('new')], continuing(await driver.head('a'), true, 'b'));
    expect(front.requests.at(-1).headers['x-ms-access-tier']).toBe(sent);
  });

  test("Content-MD5 stays with the old bytes, and another container's properties are ignored", async () => {
    const [{ driver, client }, other] = [await setUp(), await setUp()];
    await put(driver, 'a', 'old');
    const origin = await driver.head('a');
    const md5After = async (store, text, newBytes) => {
      await (
        await stage(store.driver, 'b', text, { ...continuing(origin, newBytes), expect: undefined })
      )();
      return (await store.client.head('b')).contentMD5?.toString('base64');
    };
    expect(await md5After({ driver, client }, 'old', false)).toBe(origin.checksum.value);
    expect(await md5After({ driver, client }, 'new', true)).toBeUndefined();
    expect(await md5After(other, 'old', false)).toBeUndefined();
  });

  test.for([
    ['read tags', ({ query }) => query.comp === 'tags' && FORBIDDEN, /index tags of a.*who has access/],
    ['write tags', ({ headers }) => headers['x-ms-tags'] && FORBIDDEN, /index tags of a.*who has access/],
    ['set a tier', ({ headers }) => headers['x-ms-access-tier'] && refusal(400, 'InvalidBlobTier'), /access tier of a/],
  ])('where we may not %s, the write goes ahead with one warning', async ([, refuse, warning]) => {
    const { driver, client, container, log } = await setUp({ handle: (request) => refuse(request) || undefined });
    for (const key of ['a', 'b']) {
      await container.getBlockBlobClient(key).upload('old', 3, { tags: TAGS, tier: 'Cool' });
      await change('edit', driver, key);
      expect(String(await client.get(key))).toBe('new');
    }
    expect(log.lines).toEqual([expect.stringMatching(warning)]);
  });

  test('a write that is refused outright does not blame its tags', async () => {
    const { driver, container, log } = await setUp({
      handle: ({ method }) => (method === 'PUT' ? FORBIDDEN : undefined),
    });
    await container.getBlockBlobClient('a').upload('old', 3, { tags: TAGS });
    expect([await kindOf(change('edit', driver)), log.lines]).toEqual(['denied', []]);
  });

  describe('an encryption scope', () => {
    test.for(Object.keys(CHANGES))('survives a %s', async (how) => {
      const held = { a: 'theirs' };
      const { driver, client } = await setUp({ handle: scopes(held) });
      await client.put('a', 'old');
      const { key } = await change(how, driver);
      expect([held[key], String(await client.get(key))]).toEqual(['theirs', how.includes('edit') ? 'new' : 'old']);
    });

    test('gives way to --sse-kms-key only when the blob is written anew', async () => {
      const held = { a: 'theirs' };
      const { driver, client } = await setUp({ handle: scopes(held), sseKmsKey: 'ours' });
      await client.put('a', 'old');
      await change('chmod', driver);
      expect(held.a).toBe('theirs');
      await change('edit', driver);
      expect(held.a).toBe('ours');
    });

    test('that appears during an upload is not dropped', async () => {
      const { driver, client } = await setUp({ handle: scopes({ a: 'theirs' }) });
      await client.put('a', 'old');
      const upload = await driver.beginUpload('a', { details: NO_DETAILS });
      const part = await driver.putPart(upload, 1, [Buffer.from('new')]);
      const completion = driver.completeUpload(upload, [part], continuing(await driver.head('a'), true));
      expect([await kindOf(completion), String(await client.get('a'))]).toEqual(['no-upload', 'old']);
    });

    test.for([403, 404])('whose copy gets %i is copied through us, and a retry keeps its blocks', async (status) => {
      const { driver, client, container, front, log } = await setUp({ sseKmsKey: 'ours' });
      const bytes = noise(8 * MiB + 5);
      await container.getBlockBlobClient('a').upload(bytes, bytes.length, { tags: TAGS, metadata: { n: '1' } });
      const busy = firstTime(
        ({ query }) => query.comp === 'blocklist',
        () => refusal(503, 'ServerBusy'),
      );
      front.handle = (request) =>
        request.headers['x-ms-copy-source'] ? refusal(status, 'CannotVerifyCopySource') : busy(request);
      expect(await kindOf(change('directory rename', driver))).toBe('throttled');
      const { contentId } = await change('directory rename', driver);
      expect(drain(front).filter((request) => request === 'PUT moved?block')).toHaveLength(2);
      expect((await client.get('moved')).equals(bytes)).toBe(true);
      expect(await driver.head('moved')).toMatchObject({ contentId, details: { metadata: { n: '1' } } });
      expect((await container.getBlobClient('moved').getTags()).tags).toEqual(TAGS);
      expect(log.lines).toEqual([expect.stringContaining('download and upload')]);
    });

    test('on a large blob is copied in blocks inside the service', async () => {
      const size = 300 * MiB + 1;
      const reply = (status) => ({ status, headers: { etag: '"1"', 'x-ms-encryption-scope': 'theirs' } });
      const { driver, front } = await setUp();
      front.handle = ({ method }) =>
        method === 'HEAD' ? withHeaders(reply(200), { 'content-length': size }) : reply(201);
      expect(await driver.copy({ key: 'a', version: '1', size }, 'b', {})).toMatchObject({ key: 'b', size });
      const writes = front.requests.filter(({ method }) => method === 'PUT');
      const commit = writes.pop();
      const rangeOf = new Map(writes.map(({ query, headers }) => [query.blockid, headers['x-ms-source-range']]));
      let next = 0;
      for (const [, id] of String(commit.body).matchAll(/<Latest>(.*?)</g)) {
        const [first, last] = rangeOf.get(id).match(/\d+/g).map(Number);
        expect(first).toBe(next);
        next = last + 1;
      }
      expect(next).toBe(size);
      expect(new Set([...writes, commit].map(({ headers }) => headers['x-ms-encryption-scope']))).toEqual(
        new Set(['theirs']),
      );
    });
  });

  describe('on a hierarchical account', () => {
    async function holding(held) {
      const store = await setUp({ handle: accessControl(held) });
      for (const key of Object.keys(held)) await store.client.put(key, 'old');
      return store;
    }

    test.for(Object.keys(CHANGES))('the ACL, owner and group survive a %s', async (how) => {
      const held = { a: ANNS };
      const { driver, log } = await holding(held);
      const { key } = await change(how, driver);
      expect([held[key], log.lines]).toEqual([ANNS, []]);
    });

    test.for(['is new', 'was made for its first entry'])("a directory's reach a target that %s", async (state) => {
      const held = { d: { ...ANNS, 'x-ms-permissions': 'rw-r----T+' } };
      const { driver, client } = await setUp({ handle: accessControl(held) });
      for (const key of state === 'is new' ? ['d'] : ['d', 'e']) {
        await client.put(key, '', { metadata: { hdi_isfolder: 'true' } });
      }
      await driver.copy(await driver.head('d/'), 'e/', {});
      expect(held.e).toEqual({ ...ANNS, 'x-ms-permissions': 'rw-r----T' });
    });

    test("blobs with their directory's defaults cost one look between them", async () => {
      const held = { a: DEFAULTS, b: DEFAULTS, c: PRIVATE };
      const { driver, front } = await holding(held);
      const origins = [await driver.head('a'), await driver.head('b'), await driver.head('c')];
      drain(front);
      for (const origin of origins) await CHANGES.edit(driver, origin);
      expect(drain(front)).toEqual(['PUT a', 'HEAD a', 'PUT b', 'PUT c', 'HEAD c', 'PATCH c']);
    });

    test('an owner that we may not set is told of once, and the ACL is kept all the same', async () => {
      const held = { a: ANNS, b: ANNS };
      const { driver, front, log } = await holding(held);
      front.handle = (request, pass) =>
        request.headers['x-ms-owner'] ? FORBIDDEN : accessControl(held)(request, pass);
      for (const key of ['a', 'b']) await change('edit', driver, key);
      expect(held.b).toEqual({ ...ANNS, 'x-ms-owner': 'us' });
      expect(warnings(log)).toEqual([expect.stringMatching(/owner of a.*who has access.*HTTP 403/)]);
    });

    test('the ACL outlasts a lost reply to the write, and a busy service', async () => {
      const held = { a: PRIVATE };
      const { driver, front } = await holding(held);
      const origin = await driver.head('a');
      const lost = firstTime(
        ({ method }) => method === 'PUT',
        (_, pass) => pass().then(() => delete held.a && { status: 504 }),
      );
      const busy = firstTime(
        ({ method }) => method === 'PATCH',
        () => refusal(503, 'ServerBusy'),
      );
      front.handle = (request, pass) => lost(request, pass) ?? busy(request) ?? accessControl(held)(request, pass);
      expect(await failure(CHANGES.edit(driver, origin))).toMatchObject({ retryable: true });
      expect([await kindOf(CHANGES.edit(driver, origin)), held.a]).toEqual(['precondition', PRIVATE]);
    });
  });
});
