// Which checksum an upload carries, and which checksum of an object is reported.
import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { NO_DETAILS, put } from '../../store/helpers.js';
import { amazonDriver, refusal, scriptedServer, scriptedStore, tag } from './stand-ins.js';

const CRC32 = 'x-amz-checksum-crc32';
const [TEXT, ITS_CRC32] = ['123456789', 'y/Q5Jg=='];
const ITS_MD5 = createHash('md5').update(TEXT).digest('base64');
const carried = (requests) =>
  requests.map(({ headers }) =>
    [headers[CRC32] === ITS_CRC32 && 'crc32', headers['content-md5'] === ITS_MD5 && 'md5'].filter(Boolean).join('+'),
  );
const saying = (status, code, message) => refusal(status, code, tag('Message', message));
const DEMAND = saying(400, 'InvalidRequest', 'Content-MD5 is required with Object Lock');

test.for([
  ['echoes a CRC32', {}, (sent) => ({ headers: { [CRC32]: sent[CRC32] } }), ['crc32+md5', 'crc32'], true],
  ['ignores a CRC32', {}, () => undefined, ['crc32+md5', 'md5'], true],
  ['refuses a CRC32', {}, (sent) => sent[CRC32] && refusal(501, 'NotImplemented'), ['crc32+md5', 'md5', 'md5'], true],
  [
    'refuses both',
    {},
    (sent) => sent['content-md5'] && saying(400, 'InvalidArgument', 'Bad Content-MD5'),
    ['crc32+md5', 'md5', '', ''],
    false,
  ],
  ['has them turned off', { checksums: 'off' }, () => undefined, ['', ''], false],
  [
    'demands one that is off',
    { checksums: 'off' },
    (sent) => (sent['content-md5'] ? undefined : DEMAND),
    ['', 'md5', 'md5'],
    false,
  ],
  [
    'echoes a CRC32 and demands an MD5',
    {},
    (sent) => (sent['content-md5'] ? { headers: { [CRC32]: ITS_CRC32 } } : DEMAND),
    ['crc32+md5', 'crc32', 'md5'],
    true,
  ],
])('two puts to a store that %s', async ([name, options, answer, sent, verifies]) => {
  const { driver, requests, warnings } = await scriptedStore(({ headers }) => answer(headers), options);
  await put(driver, 'a', TEXT);
  await put(driver, 'b', TEXT);
  expect([carried(requests), driver.capabilities.verifiesUploads]).toEqual([sent, verifies]);
  expect(warnings()).toHaveLength(name === 'refuses both' ? 1 : 0);
});

test('a refusal that is not about the checksum does not turn it off', async () => {
  const { driver, requests } = await scriptedStore(({ path }) =>
    path.endsWith('/no') ? refusal(501, 'NotImplemented') : undefined,
  );
  await expect(put(driver, 'no', TEXT)).rejects.toMatchObject({ kind: 'unsupported' });
  await put(driver, 'a', TEXT);
  expect([carried(requests).at(-1), driver.capabilities.verifiesUploads]).toEqual(['crc32+md5', true]);
});

test("Amazon is told the algorithm at the start of an upload, and each part's CRC32 at its end", async () => {
  const { endpoint, requests } = await scriptedServer(({ method, query, headers }) => {
    if (headers['x-amz-copy-source'])
      return { body: tag('CopyPartResult', tag('ETag', 'c'), tag('ChecksumCRC32', 'AAAAAQ==')) };
    if (method === 'POST')
      return { body: tag('Result', 'uploads' in query ? tag('UploadId', 'id') : tag('ETag', 'v2')) };
    return undefined;
  });
  const driver = amazonDriver(endpoint);
  const upload = await driver.beginUpload('a', { details: NO_DETAILS });
  const parts = [
    await driver.copyPart(upload, 1, { key: 'a', version: 'v1', size: 9 }, { offset: 0, length: 9 }),
    await driver.putPart(upload, 2, [Buffer.from(TEXT)]),
  ];
  await driver.completeUpload(upload, parts, { details: NO_DETAILS });
  expect(requests[0].headers).toMatchObject({
    'x-amz-checksum-algorithm': 'CRC32',
    'x-amz-checksum-type': 'FULL_OBJECT',
  });
  expect(carried(requests)).toEqual(['', '', 'crc32', '']);
  const listed = (name) =>
    Array.from(String(requests[3].body).matchAll(RegExp(`<${name}>(.*?)<`, 'g')), ([, text]) =>
      text.replace(/&quot;|"/g, ''),
    );
  expect([listed('ETag'), listed('ChecksumCRC32')]).toEqual([
    ['c', 'v1'],
    ['AAAAAQ==', ITS_CRC32],
  ]);
});

describe('head', () => {
  test.for([
    [{ [CRC32]: ITS_CRC32 }, { algorithm: 'crc32', value: ITS_CRC32 }],
    [
      { etag: '"v-2"', 'x-amz-checksum-type': 'FULL_OBJECT', 'x-amz-checksum-crc64nvme': 'x' },
      { algorithm: 'crc64nvme', value: 'x' },
    ],
    [{ etag: '"v-2"', [CRC32]: ITS_CRC32 }, undefined],
    [{ [CRC32]: `${ITS_CRC32}-2` }, undefined],
    [{ etag: `"${'0'.repeat(32)}"` }, undefined],
  ])('reports only a checksum of the whole object (%#)', async ([headers, checksum]) => {
    const { driver } = await scriptedStore((request) => request.headers['x-amz-checksum-mode'] && { headers });
    expect((await driver.head('a')).checksum).toEqual(checksum);
  });

  test('needs no right to decrypt, and stops asking once it has met a KMS key', async () => {
    const { endpoint, requests } = await scriptedServer(({ method, headers }) =>
      method !== 'HEAD' || headers['x-amz-checksum-mode']
        ? refusal(403, 'AccessDenied')
        : { headers: { 'x-amz-server-side-encryption': 'aws:kms' } },
    );
    const driver = amazonDriver(endpoint);
    await driver.head('a');
    requests.length = 0;
    expect((await driver.head('a')).version).toBe('v1');
    expect(requests).toHaveLength(1);
  });
});
