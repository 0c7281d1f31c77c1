// The sources of bytes that an upload can have, beside a mount's staged files.
import type { ByteRange, Call, Driver, ObjectRef } from '../store/driver.js';
import { copyChunks, sliceChunks } from '../support/chunks.js';
import type { Payload } from '../writeback/staging/content.js';

export function readInto(driver: Driver, object: ObjectRef, range: ByteRange, to: readonly Uint8Array[], call?: Call) {
  let filled = 0;
  const sink = (chunk: Uint8Array) => {
    copyChunks([chunk], sliceChunks(to, filled, chunk.length));
    filled += chunk.length;
  };
  return range.length === 0 ? Promise.resolve() : driver.read(object, range, sink, call);
}

export function payloadOfBytes(bytes: Uint8Array): Payload {
  return {
    size: bytes.length,
    fill([start, end], chunks) {
      copyChunks([bytes.subarray(start, end)], chunks);
      return Promise.resolve();
    },
  };
}

/** An object of another store. */
export function payloadOfObject(
  driver: Driver,
  object: ObjectRef,
  call: Call,
  onRead?: (bytes: number) => void,
): Payload {
  return {
    size: object.size,
    async fill([start, end], chunks) {
      await readInto(driver, object, { offset: start, length: end - start }, chunks, call);
      onRead?.(end - start);
    },
  };
}
