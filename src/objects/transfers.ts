// objects/ implements the operations that need no mount (copy, move, remove, list, links) for the commands and the
// library. It works on an open `Store`, and must not import fuse/, vfs/ or the folders that call it. This file runs
// their uploads and downloads, concurrently and within one memory budget.
import { setMaxListeners } from 'node:events';
import { BufferPool } from '../cache/memory.js';
import { writeAt, type WritableFile } from '../drivers/local/plain-files.js';
import type { ByteRange, Call, Driver, ObjectInfo, ObjectRef, WriteOptions } from '../store/driver.js';
import { isStoreError } from '../store/errors.js';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import { piecesOf, type Span } from '../support/ranges.js';
import { Semaphore } from '../support/semaphore.js';
import { MiB } from '../support/units.js';
import type { WritableBuffer } from '../transfer/buffers.js';
import { transfer } from '../transfer/index.js';
import type { TransferContext } from '../transfer/multipart.js';
import { OpenUploads } from '../transfer/open-uploads.js';
import { payloadOfBytes, readInto, uncachedRead, type Payload } from '../transfer/payloads.js';
import { transferStream, type ByteStream } from '../transfer/stream-upload.js';
import { VerifiedDownload } from '../transfer/verified-download.js';
import { holdsBytes, summing, unlessLanded, type Written } from './landed.js';
import { inParallel } from './parallel.js';

const PIECE_SIZE = 8 * MiB;
const PARALLEL_PIECES = 16;
/** Smaller, because a stream's buffers are not pooled, and its first byte waits for the whole first piece. */
const STREAM_PIECE_SIZE = 2 * MiB;

/** A multipart upload that the store has lost, or whose parts it does not accept, is begun again. */
const MAX_UPLOADS = 3;

type Content = Pick<Written, 'hasOurBytes'> & { payload: Payload };

export const wholeOf = ({ size }: ObjectRef): ByteRange => ({ offset: 0, length: size });

function* rangesOf({ offset, length }: ByteRange, size: number): Generator<ByteRange> {
  const whole: Span = [offset, offset + length];
  for (const [start, end] of piecesOf(whole, size)) yield { offset: start, length: end - start };
}

export class Transfers {
  private readonly pool = new BufferPool();
  private readonly budget: Semaphore;

  /** Buffers get half of `memory`. The rest is for the runtime, the SDKs and uncollected garbage. */
  constructor(
    memory: number,
    private readonly log: Log,
  ) {
    this.budget = new Semaphore(memory / 2);
  }

  async upload(driver: Driver, key: string, content: Content, options: WriteOptions, call: Call): Promise<ObjectInfo> {
    const { payload, hasOurBytes } = content;
    driver.validate(key, options.details);
    driver.guard?.checkSize(key, payload.size);
    for (let attempt = 1; ; attempt++) {
      const write = this.withContext(driver, call, (context) => transfer(context, key, payload, options));
      try {
        return await unlessLanded(write, driver, { key, details: options.details, hasOurBytes }, call);
      } catch (error) {
        if (!isStoreError(error, 'no-upload') || attempt === MAX_UPLOADS) throw error;
      }
    }
  }

  uploadBytes(driver: Driver, key: string, bytes: Uint8Array, options: WriteOptions, call: Call): Promise<ObjectInfo> {
    const hasOurBytes = (found: ObjectInfo) => holdsBytes(driver, found, bytes, call);
    return this.upload(driver, key, { payload: payloadOfBytes(bytes), hasOurBytes }, options, call);
  }

  async uploadStream(driver: Driver, key: string, from: ByteStream, options: WriteOptions, call: Call) {
    driver.validate(key, options.details);
    const { stream, hasOurBytes } = await summing(from, driver, call);
    const write = this.withContext(driver, call, (context) => transferStream(context, key, stream, options));
    return unlessLanded(write, driver, { key, details: options.details, hasOurBytes }, call);
  }

  /** Downloads ranges in parallel, and writes each at its offset in the file. */
  download(driver: Driver, object: ObjectInfo, file: WritableFile, call: Call, onWritten?: (bytes: number) => void) {
    const parallel = Math.min(PARALLEL_PIECES, Math.ceil(object.size / PIECE_SIZE));
    const download = new VerifiedDownload(driver, object);
    return inParallel(rangesOf(wholeOf(object), PIECE_SIZE), parallel, async (range) => {
      const buffer = await this.borrow(range.length);
      try {
        await download.read(range, buffer.chunks, call);
        await writeAt(file, buffer.chunks, range.offset);
        onWritten?.(range.length);
      } finally {
        buffer.release();
      }
    });
  }

  /** Yields the range in order, in buffers that the caller owns. The read-ahead window grows as it is consumed. */
  async *stream(driver: Driver, object: ObjectInfo, range: ByteRange, { signal }: Call): AsyncGenerator<Buffer> {
    const widest = Math.max(1, Math.min(PARALLEL_PIECES, this.budget.capacity / STREAM_PIECE_SIZE / 4));
    const ended = new AbortController();
    const end = () => ended.abort();
    const download = range.length === object.size ? new VerifiedDownload(driver, object) : undefined;
    const fetch = async (piece: ByteRange) => {
      if (signal?.aborted) end();
      const bytes = Buffer.allocUnsafe(piece.length);
      const call = { signal: ended.signal };
      await (download ? download.read(piece, [bytes], call) : readInto(driver, object, piece, [bytes], call));
      return bytes;
    };
    setMaxListeners(0, ended.signal);
    signal?.addEventListener('abort', end);
    try {
      const ahead: Promise<Buffer>[] = [];
      let width = 2;
      for (const piece of rangesOf(range, STREAM_PIECE_SIZE)) {
        const fetched = fetch(piece);
        fetched.catch(ignore);
        if (ahead.push(fetched) < Math.min(width, widest)) continue;
        yield* ahead.splice(0, 1);
        width += 2;
      }
      for (const fetched of ahead) yield await fetched;
    } finally {
      signal?.removeEventListener('abort', end);
      end();
    }
  }

  private async borrow(size: number): Promise<WritableBuffer> {
    await this.budget.acquire(size);
    const chunks = this.pool.takeMany(size);
    const release = () => {
      for (const chunk of chunks) this.pool.give(chunk);
      this.budget.release(size);
    };
    return { chunks, release, keepAs: release };
  }

  private async withContext<T>(store: Driver, call: Call, work: (context: TransferContext) => Promise<T>): Promise<T> {
    // Aborts run without the caller's signal: a cancelled upload must still be aborted, or its parts are billed.
    const uploads = new OpenUploads(store, undefined, {}, this.log);
    const read = uncachedRead(store, call);
    try {
      return await work({ store, call, uploads, buffers: { borrow: (size) => this.borrow(size), read } });
    } finally {
      await uploads.finishAborts();
    }
  }
}
