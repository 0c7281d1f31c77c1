// Our signer against the SDK's.
import { S3Client } from '@aws-sdk/client-s3';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { requestTo } from '../../../src/drivers/s3/direct.js';
import { Signer } from '../../../src/drivers/s3/signature.js';

const text = fc.string({
  unit: fc.oneof(fc.constantFrom(...' \t/.+%&=~*'), fc.string({ unit: 'grapheme', maxLength: 1 })),
});
const some = (names) => fc.dictionary(fc.constantFrom(...names), text);

test('any key, query, header, day and keys give the signature that the SDK gives', async () => {
  const ours = new Signer('eu-west-3');
  const cases = fc.record({
    key: text,
    query: some(['prefix', 'list-type', 'partNumber', 'uploadId', 'start-after']),
    headers: some(['x-amz-meta-a', 'X-Amz-Meta-B', 'content-type', 'cache-control', 'user-agent', 'if-match']),
    signingDate: fc.date({ min: new Date('2026-01-01'), max: new Date('2026-01-03'), noInvalidDate: true }),
    credentials: fc.record({
      accessKeyId: fc.constant('id'),
      secretAccessKey: fc.constantFrom('one', 'two'),
      sessionToken: fc.constantFrom(undefined, 'token'),
    }),
  });
  const property = fc.asyncProperty(cases, async ({ key, query, headers, signingDate, credentials }) => {
    const request = requestTo(new URL('https://store.test/bucket'), { method: 'PUT', key, query });
    Object.assign(request.headers, headers, { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' });
    const sdk = await new S3Client({ region: 'eu-west-3', credentials: { ...credentials } }).config.signer();
    const expected = await sdk.sign(request, { signingDate });
    ours.sign(request, credentials, signingDate);
    expect(request.headers).toEqual(expected.headers);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});
