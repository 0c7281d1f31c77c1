// The checksums that GCS states for an object, and the CRC32C of a composition.
import type { Checksum } from '../../store/checksum.js';

/** Bit-reversed, like every polynomial here: the top bit is the coefficient of x^0. */
const CASTAGNOLI = 0x82f63b78;
const X_TO_THE_8 = 0x00800000;

/** MD5 is the quicker to check, but a composed object has none. */
export function preferred(md5: string | undefined, crc32c: string | undefined): Checksum | undefined {
  if (md5) return { algorithm: 'md5', value: md5 };
  return crc32c ? { algorithm: 'crc32c', value: crc32c } : undefined;
}

/** `x-goog-hash` describes all the stored bytes, whatever range was asked for. */
export function checksumInHeader(header = ''): Checksum | undefined {
  return preferred(/\bmd5=([^,\s]+)/.exec(header)?.[1], /\bcrc32c=([^,\s]+)/.exec(header)?.[1]);
}

/** Modulo the CRC's polynomial. */
function multiply(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1) {
    if (a & 0x80000000) product ^= b;
    b = b & 1 ? (b >>> 1) ^ CASTAGNOLI : b >>> 1;
  }
  return product;
}

/** Multiplies by x^(8 * bytes), by repeated squaring. */
function shift(crc: number, bytes: number): number {
  for (let power = X_TO_THE_8; bytes > 0; bytes = Math.floor(bytes / 2), power = multiply(power, power)) {
    if (bytes % 2 === 1) crc = multiply(power, crc);
  }
  return crc;
}

/** The CRC32C of the pieces end to end. Undefined if one has none, as in a listing of objects under a customer's key. */
export function combinedCrc32c(pieces: readonly { size: number; crc32c?: string }[]): string | undefined {
  let crc = 0;
  for (const { size, crc32c = '' } of pieces) {
    const bytes = Buffer.from(crc32c, 'base64');
    if (bytes.length !== 4) return undefined;
    crc = shift(crc, size) ^ bytes.readInt32BE();
  }
  const combined = Buffer.alloc(4);
  combined.writeInt32BE(crc);
  return combined.toString('base64');
}
