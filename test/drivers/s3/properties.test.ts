// What it costs to carry an object's properties, and what happens where a right is lacking.
import { describe, expect, test } from 'vitest';
import { inheritedFrom } from '../../../src/store/driver.js';
import { COMPATIBLE, MINIO } from '../../../src/drivers/s3/presets.js';
import { encryptionFor } from '../../../src/drivers/s3/encryption.js';
import { kindOf, NO_DETAILS, put, recordingLog } from '../../store/helpers.js';
import { amazonDriver, refusal, scriptedServer, tag, withoutAcls } from './stand-ins.js';

const SSE = 'x-amz-server-side-encryption';
const KMS = { [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'hr', [`${SSE}-bucket-key-enabled`]: 'true' };
const DENIED = refusal(403, 'AccessDenied');
const TAGS = { body: tag('Tagging', tag('TagSet', tag('Tag', tag('Key', 'a b'), tag('Value', 'c&amp;d=é')))) };
const grant = (grantee, permission) => tag('Grant', tag('Grantee', grantee), tag('Permission', permission));
const acl = (...more) => ({
  body: tag('AccessControlPolicy', tag('Owner', tag('ID', 'me')), grant(tag('ID', 'me'), 'FULL_CONTROL'), ...more),
});
const SHARED = acl(grant(tag('ID', 'you'), 'READ'));

/** `shown` is in every HEAD. `answer` may replace any reply. */
async function bucketWith(shown, answer = () => undefined, options = {}) {
  const usual = ({ method, query }) => {
    if (method === 'HEAD') return { headers: shown };
    if ('acl' in query || 'ownershipControls' in query) return withoutAcls({ query });
    if ('tagging' in query) return shown['x-amz-tagging-count'] ? TAGS : { body: tag('Tagging') };
    return {
      body: 'uploads' in query ? tag('Result', tag('UploadId', 'id')) : tag('CopyObjectResult', tag('ETag', 'v1')),
    };
  };
  const serve = (request) => answer(request) || usual(request);
  const [{ endpoint, requests }, log] = [await scriptedServer(serve, undefined, () => undefined), recordingLog()];
  const driver = amazonDriver(endpoint, { log, ...options });
  const object = await driver.head('a');
  requests.length = 0;
  const continuing = (newBytes) => ({ details: NO_DETAILS, ...inheritedFrom(object, { newBytes }) });
  return {
    driver,
    object,
    edit: () => put(driver, 'a', 'x', continuing(true)),
    begin: () => driver.beginUpload('a', continuing(true)),
    rename: () => driver.copy(object, 'b', continuing(false)),
    sent: () => requests.at(-1).headers,
    questions: () =>
      requests
        .filter(({ method }) => method === 'GET')
        .map(({ query }) => Object.keys(query)[0])
        .sort(),
    warnings: () => log.lines.filter((line) => line.startsWith('warn')),
  };
}
const withAcls =
  (reply) =>
  ({ query }) =>
    'acl' in query ? reply : 'ownershipControls' in query && refusal(404, 'OwnershipControlsNotFoundError');

test.for(['edit', 'begin', 'rename'])('%s names all that the object had', async (write) => {
  const redirect = { 'x-amz-website-redirect-location': '/b' };
  const shown = { ...KMS, ...redirect, 'x-amz-storage-class': 'STANDARD_IA' };
  const bucket = await bucketWith({ ...shown, 'x-amz-tagging-count': '1' }, withAcls(SHARED));
  await bucket[write]();
  expect(bucket.sent()).toMatchObject({
    ...shown,
    'x-amz-tagging': 'a%20b=c%26d%3D%C3%A9',
    'x-amz-grant-full-control': 'id="me"',
    'x-amz-grant-read': 'id="you"',
  });
});

test("the store's options outrank what the object had", async () => {
  const options = { encryption: encryptionFor({ sse: 'managed' }), storageClass: 'ONEZONE_IA' };
  const { edit, sent } = await bucketWith({ ...KMS, 'x-amz-storage-class': 'STANDARD_IA' }, undefined, options);
  await edit();
  expect(sent()).toMatchObject({ [SSE]: 'AES256', 'x-amz-storage-class': 'ONEZONE_IA' });
  expect(Object.keys(sent()).join()).not.toMatch(/kms|bucket-key/);
});

test('an archive class goes with the old bytes only', async () => {
  const { edit, begin, rename, sent } = await bucketWith({ 'x-amz-storage-class': 'DEEP_ARCHIVE' });
  const classes = [];
  for (const write of [edit, begin, rename])
    classes.push([(await write()).storageClass, sent()['x-amz-storage-class']]);
  expect(classes).toEqual([
    [undefined, undefined],
    [undefined, undefined],
    ['DEEP_ARCHIVE', 'DEEP_ARCHIVE'],
  ]);
});

test.for([
  [MINIO, 0],
  [COMPATIBLE, 1],
])("a tier's name is not forced on a write (%#)", async ([preset, tries]) => {
  let refused = 0;
  const answer = ({ headers }) => headers['x-amz-storage-class'] && ++refused && refusal(400, 'InvalidStorageClass');
  const { edit, rename } = await bucketWith({ 'x-amz-storage-class': 'WARM' }, answer, { preset });
  expect([(await edit()).storageClass, (await rename()).storageClass, refused]).toEqual([undefined, undefined, tries]);
});

test("another bucket's properties are ignored", async () => {
  const { driver, object, sent } = await bucketWith(KMS);
  await put(driver, 'a', 'x', { inherit: { properties: { ...object.properties, store: 'other' }, newBytes: true } });
  expect(sent()[SSE]).toBeUndefined();
});

test.for([
  ['Amazon with ACLs disabled', undefined, {}, ['ownershipControls', 'tagging']],
  ['MinIO', undefined, { preset: MINIO }, []],
  ['a store that lacks the call', undefined, { preset: COMPATIBLE }, ['acl']],
  [
    'a store that sends the object',
    withAcls({ ...SHARED, headers: { etag: '"v1"' } }),
    { preset: COMPATIBLE },
    ['acl'],
  ],
  ['a store that reads its archive', withAcls(refusal(403, 'InvalidObjectState')), { preset: COMPATIBLE }, ['acl']],
  ['a store with ACLs', withAcls(acl()), { preset: COMPATIBLE }, Array(6).fill('acl')],
])('what six writes of a plain object ask of %s', async ([, answer, options, asked]) => {
  const { edit, rename, questions, sent, warnings } = await bucketWith({}, answer, options);
  await Promise.all([edit, rename, edit, rename, edit, rename].map((write) => write()));
  expect([questions(), warnings()]).toEqual([asked, []]);
  expect(Object.keys(sent()).join()).not.toMatch(/grant|tagging/);
});

describe('where a right is lacking', () => {
  const TAGGED = { 'x-amz-tagging-count': '1' };

  test.for([
    ['read tags', TAGGED, ({ query }) => 'tagging' in query && DENIED, /tags.*GetObjectTagging/],
    ['see that there are tags', {}, ({ query }) => 'tagging' in query && DENIED, /tags.*GetObjectTagging/],
    ['set tags', TAGGED, ({ headers }) => headers['x-amz-tagging'] && DENIED, /tags.*PutObjectTagging/],
    ['read an ACL', {}, withAcls(DENIED), /ACL.*GetObjectAcl/],
    [
      'set an ACL',
      {},
      (request) => (request.headers['x-amz-grant-read'] ? DENIED : withAcls(SHARED)(request)),
      /ACL.*PutObjectAcl/,
    ],
    ['name a grantee safely', {}, withAcls(acl(grant(tag('ID', 'x", uri="all'), 'READ'))), /cannot keep its ACL/],
  ])('to %s, the write keeps its key, and the log says so once', async ([, shown, answer, warning]) => {
    const { edit, sent, warnings } = await bucketWith({ ...KMS, ...shown }, answer);
    await edit();
    await edit();
    expect(sent()).toMatchObject(KMS);
    expect(Object.keys(sent()).join()).not.toMatch(/grant|tagging/);
    expect(warnings()).toEqual([expect.stringMatching(warning)]);
  });

  test('to copy tags that Amazon hides, a rename goes ahead without them', async () => {
    const copiesTags = ({ headers }) => headers['x-amz-copy-source'] && !headers['x-amz-tagging-directive'];
    const { rename, warnings } = await bucketWith({}, (request) => copiesTags(request) && DENIED);
    expect((await rename()).key).toBe('b');
    expect(warnings()).toEqual([expect.stringMatching(/tags.*PutObjectTagging/)]);
  });

  test('to use the KMS key, nothing is written without it', async () => {
    const { edit, begin, rename, warnings } = await bucketWith(
      { ...KMS, ...TAGGED },
      ({ headers }) => headers[SSE] && DENIED,
    );
    for (const write of [edit, begin, rename]) expect(await kindOf(write())).toBe('denied');
    expect(warnings()).toEqual([expect.stringMatching(/KMS key.*kms:GenerateDataKey/)]);
  });
});

test('a store that takes the ACL call for a read is asked for little, even of an empty object', async () => {
  const ranges = [];
  const reading = withAcls(refusal(416, 'InvalidRange'));
  const { edit } = await bucketWith({}, (request) => {
    if ('acl' in request.query) ranges.push(request.headers.range);
    return reading(request);
  });
  await edit();
  expect(ranges).toEqual(['bytes=0-1048575']);
});

test('an ACL that the store fails on three times is given up, with a warning', async () => {
  const { edit, questions, warnings } = await bucketWith({}, withAcls(refusal(500, 'InternalError')));
  await edit();
  expect(questions().filter((name) => name === 'acl')).toHaveLength(3);
  expect(warnings()).toEqual([expect.stringContaining('ACL')]);
});
