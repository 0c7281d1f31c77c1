// A write that is retried after a lost reply can be refused because its own first attempt succeeded. The commands set
// no token on what they write, so they recognise it by its size, its metadata and its bytes.
import { isDeepStrictEqual } from 'node:util';
import { checksumOf, createDigest } from '../store/checksum.js';
import type { Call, Driver, ObjectDetails, ObjectInfo } from '../store/driver.js';
import { isStoreError } from '../store/errors.js';
import { comparable } from '../store/formats/details.js';
import { known, mayHaveApplied, presenceOf } from '../store/outcome.js';
import { checksumOfStored } from '../transfer/stored-checksum.js';
import type { ByteStream } from '../transfer/stream-upload.js';

export interface Written {
  key: string;
  details: ObjectDetails;
  hasOurBytes: (found: ObjectInfo) => Promise<boolean>;
}

/** The write's result or, if it failed only against its own earlier attempt, the object that this made. */
export async function unlessLanded(write: Promise<ObjectInfo>, driver: Driver, written: Written, call: Call) {
  try {
    return await write;
  } catch (error) {
    if (!isStoreError(error, 'precondition', 'no-upload', 'source-changed') || !mayHaveApplied(error)) throw error;
    const found = known(await presenceOf(driver, written.key, call));
    const isAlike =
      found && isDeepStrictEqual(comparable(found.details.metadata), comparable(written.details.metadata));
    if (isAlike && (await written.hasOurBytes(found))) return found;
    throw error;
  }
}

const crcOf = (driver: Driver, object: ObjectInfo, call: Call) =>
  checksumOfStored('crc32', driver, object, { offset: 0, length: object.size }, call);

export async function holdsBytes(driver: Driver, found: ObjectInfo, bytes: Uint8Array, call: Call): Promise<boolean> {
  return found.size === bytes.length && (await crcOf(driver, found, call)) === (await checksumOf('crc32', [bytes]));
}

/** Passes a stream on, and keeps what is needed to know its bytes again. */
export async function summing(source: ByteStream, driver: Driver, call: Call) {
  const sent = await createDigest('crc32');
  let size = 0;
  async function* stream() {
    for await (const item of source) {
      const chunk = typeof item === 'string' ? Buffer.from(item) : item;
      // The upload refuses anything else, with a better message than the digest's.
      if (ArrayBuffer.isView(chunk)) sent.update(chunk);
      yield chunk;
      size += chunk.length;
    }
  }
  const hasOurBytes = async (found: ObjectInfo) =>
    found.size === size && (await crcOf(driver, found, call)) === sent.finish();
  return { stream: stream(), hasOurBytes };
}
