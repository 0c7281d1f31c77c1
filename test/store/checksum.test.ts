import { expect, test } from 'vitest';
import { checksumOf } from '../../src/store/checksum.js';

// The published check value of each algorithm, for the ASCII digits 1 to 9.
test.each([
  ['crc32', 'cbf43926'],
  ['crc32c', 'e3069283'],
  ['crc64nvme', 'ae8b14860a799888'],
  ['md5', '25f9e794323b453885f5181f1b624d0b'],
  ['sha1', 'f7c3bc1d808e04732adf679965ccc34ca7ae3441'],
  ['sha256', '15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225'],
])('%s gives its check value, however the bytes are split', async (algorithm, hex) => {
  const chunks = ['1234', '', '56789'].map((text) => Buffer.from(text));
  expect(await checksumOf(algorithm, chunks)).toBe(Buffer.from(hex, 'hex').toString('base64'));
});
