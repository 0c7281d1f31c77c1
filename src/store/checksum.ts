// Checksums of objects and of request bodies, in the algorithms that stores verify.
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32, nativeCrc32c, type Crc } from '../support/crc.js';
import { MiB } from '../support/units.js';

export type ChecksumAlgorithm = 'md5' | 'sha1' | 'sha256' | 'crc32' | 'crc32c' | 'crc64nvme';

export interface Checksum {
  algorithm: ChecksumAlgorithm;
  /** In base64. A CRC is big-endian. */
  value: string;
}

export interface Digest {
  update(chunk: Uint8Array): void;
  /** In the form of `Checksum.value`. It may be called once. */
  finish(): string;
}

/** Both are bit-reversed, as hash-wasm takes them. */
const CASTAGNOLI = 0x82f63b78;
const NVME = '9a6c9329ac4bc9b5';
/** The MD5 of a whole part would hold up every other call for 15 ms. */
const BYTES_PER_TURN = MiB;

function digestOfCrc(step: Crc): Digest {
  let crc = 0;
  return {
    update: (chunk) => void (crc = step(chunk, crc)),
    finish: () => Buffer.from(crc.toString(16).padStart(8, '0'), 'hex').toString('base64'),
  };
}

export async function createDigest(algorithm: ChecksumAlgorithm): Promise<Digest> {
  if (algorithm === 'crc32') return digestOfCrc(crc32);
  const native = algorithm === 'crc32c' && nativeCrc32c();
  if (native) return digestOfCrc(native);
  if (algorithm === 'crc32c' || algorithm === 'crc64nvme') {
    const { default: wasm } = await import('hash-wasm');
    const crc = await (algorithm === 'crc32c' ? wasm.createCRC32(CASTAGNOLI) : wasm.createCRC64(NVME));
    return {
      update: (chunk) => void crc.update(chunk),
      finish: () => Buffer.from(crc.digest('binary')).toString('base64'),
    };
  }
  const hash = createHash(algorithm);
  return { update: (chunk) => void hash.update(chunk), finish: () => hash.digest('base64') };
}

export async function checksumOf(algorithm: ChecksumAlgorithm, chunks: Iterable<Uint8Array>): Promise<string> {
  const digest = await createDigest(algorithm);
  let unbroken = 0;
  for (const chunk of chunks) {
    if (unbroken >= BYTES_PER_TURN) await nextTurn();
    unbroken = (unbroken % BYTES_PER_TURN) + chunk.length;
    digest.update(chunk);
  }
  return digest.finish();
}
