// Uploads a stream, which can be read only once and whose size is unknown until it ends.
import type { MultipartLimits, ObjectInfo, WriteOptions } from '../store/driver.js';
import { StoreError, unlessAborted } from '../store/errors.js';
import { copyChunks } from '../support/chunks.js';
import { deferred, ignore } from '../support/promises.js';
import { transfer } from './index.js';
import { Multipart, type TransferContext } from './multipart.js';
import { growingParts, type PlannedPart } from './part-plan.js';
import { payloadOfBytes } from './payloads.js';

export type ByteStream = AsyncIterable<Uint8Array | string>;

/** Each piece is valid until the next is requested. The last is empty only if the whole stream is. */
async function* cutIntoParts(stream: ByteStream, limits: MultipartLimits) {
  const spans = growingParts(limits);
  let [buffer, filled] = [Buffer.alloc(0), 0];
  for await (const item of stream) {
    const chunk = typeof item === 'string' ? Buffer.from(item) : item;
    if (!ArrayBuffer.isView(chunk)) throw new StoreError('invalid', 'a stream must give bytes or strings');
    for (let taken = 0; taken < chunk.length;) {
      if (filled === buffer.length) {
        if (filled > 0) yield { bytes: buffer, isLast: false };
        const { value: span } = spans.next();
        if (!span) throw new StoreError('object-too-large', 'the stream has more parts than the store takes');
        if (buffer.length !== span[1] - span[0]) buffer = Buffer.allocUnsafe(span[1] - span[0]);
        filled = 0;
      }
      const piece = chunk.subarray(taken, taken + buffer.length - filled);
      buffer.set(piece, filled);
      taken += piece.length;
      filled += piece.length;
    }
  }
  yield { bytes: buffer.subarray(0, filled), isLast: true };
}

/** Resolves once the upload has its own copy of the bytes, or to false if it has failed and takes no more. */
function enqueuePart(multipart: Multipart, plan: PlannedPart[], bytes: Uint8Array): Promise<boolean> {
  const start = plan.at(-1)?.span[1] ?? 0;
  const span = [start, start + bytes.length] as const;
  const taken = deferred<boolean>();
  multipart.sendEarly(plan.length, span, {
    size: span[1],
    fill(_span, chunks) {
      copyChunks([bytes], chunks);
      taken.resolve(true);
      return Promise.resolve();
    },
    [Symbol.dispose]: () => taken.resolve(false),
  });
  plan.push({ span, copied: false });
  return taken.promise;
}

export async function transferStream(
  context: TransferContext,
  key: string,
  stream: ByteStream,
  options: WriteOptions,
): Promise<ObjectInfo> {
  const pieces = cutIntoParts(stream, context.store.capabilities.multipart);
  const next = async () => (await unlessAborted(() => pieces.next(), context.call.signal)).value ?? undefined;
  let multipart: Multipart | undefined;
  try {
    let piece = await next();
    if (piece?.isLast) return await transfer(context, key, payloadOfBytes(piece.bytes), options);

    multipart = new Multipart(context, key, Promise.resolve(options));
    const plan: PlannedPart[] = [];
    while (piece && (await enqueuePart(multipart, plan, piece.bytes))) piece = await next();
    await multipart.confirmEarly();
    return await multipart.finish(payloadOfBytes(new Uint8Array()), plan, options);
  } finally {
    multipart?.abort();
    // Not awaited: on a stalled stream, this never settles.
    pieces.return().catch(ignore);
  }
}
