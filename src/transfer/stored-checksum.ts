import { createDigest, type ChecksumAlgorithm } from '../store/checksum.js';
import type { ByteRange, Call, Driver, ObjectRef } from '../store/driver.js';

/** Reads a range of a stored object, and gives its checksum in base64. */
export async function checksumOfStored(
  algorithm: ChecksumAlgorithm,
  store: Driver,
  object: ObjectRef,
  range: ByteRange,
  call?: Call,
): Promise<string> {
  const digest = await createDigest(algorithm);
  if (range.length > 0) await store.read(object, range, (chunk) => digest.update(chunk), call);
  return digest.finish();
}
