import { crc32 as zlibCrc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { checksumOf } from '../../src/store/checksum.js';
import { crc32 } from '../../src/support/crc.js';

test('a sum goes on unchanged when the addon takes over from zlib', () => {
  const chunk = Buffer.alloc(2 ** 20 + 3, 'bucket').subarray(3);
  const chunks = [...Array(40).fill(chunk), Buffer.alloc(0), chunk];
  expect(chunks.reduce((sum, bytes) => crc32(bytes, sum), 0)).toBe(zlibCrc32(Buffer.concat(chunks)));
});

test('CRC32C gives its published check value, however the bytes are split', async () => {
  const sum = await checksumOf(
    'crc32c',
    ['1234', '', '56789'].map((text) => Buffer.from(text)),
  );
  expect(Buffer.from(sum, 'base64').toString('hex')).toBe('e3069283');
});
