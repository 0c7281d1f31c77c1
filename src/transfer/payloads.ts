// The bytes to upload: the `Payload` interface, and payloads for a buffer and for a stored object.
import type { ByteRange, Call, Driver, ObjectRef } from '../store/driver.js';
import { copyChunks, sliceChunks } from '../support/chunks.js';
import { ignore } from '../support/promises.js';
import type { Span } from '../support/ranges.js';
import type { Buffers } from './buffers.js';

/** Random-access content of a known size. */
export interface Payload {
  readonly size: number;
  /** An object in the destination store, from which unchanged ranges can be copied server-side. */
  readonly origin?: ObjectRef;
  /** The whole payload equals `origin`. */
  readonly isOrigin?: boolean;
  /** Whether the span equals the same span of `origin`. */
  matchesOrigin?(span: Span): boolean;
  /** Reads the span into the chunks. */
  fill(span: Span, chunks: readonly Uint8Array[], buffers: Pick<Buffers, 'read'>): Promise<void>;
}

export function readInto(driver: Driver, object: ObjectRef, range: ByteRange, to: readonly Uint8Array[], call?: Call) {
  let filled = 0;
  const sink = (chunk: Uint8Array) => {
    copyChunks([chunk], sliceChunks(to, filled, chunk.length));
    filled += chunk.length;
  };
  return range.length === 0 ? Promise.resolve() : driver.read(object, range, sink, call);
}

/** `Buffers.read` for callers that have no block cache. */
export function uncachedRead(driver: Driver, call: Call): Buffers['read'] {
  return async (object, offset, length) => {
    const chunks = [Buffer.allocUnsafe(length)];
    await readInto(driver, object, { offset, length }, chunks, call);
    return { chunks, release: ignore };
  };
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

/** An object in the destination store. It is downloaded only where the store cannot copy it server-side. */
export function payloadOfOrigin(origin: ObjectRef): Payload {
  return {
    size: origin.size,
    origin,
    isOrigin: true,
    matchesOrigin: () => true,
    async fill([start, end], chunks, buffers) {
      const loan = await buffers.read(origin, start, end - start);
      copyChunks(loan.chunks, chunks);
      loan.release();
    },
  };
}
