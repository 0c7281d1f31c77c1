// Copies an object of any size for the composites and the trash: server-side, or through a bounded buffer.
import { createHash } from 'node:crypto';
import type { ByteRange, Call, Driver, ObjectInfo, ObjectRef, WriteOptions } from '../store/driver.js';
import { ifFound, isStoreError, sourceChanged } from '../store/errors.js';
import { withGrace } from '../store/outcome.js';
import { forwardTo } from '../store/wrappers/forward.js';
import { mapConcurrently } from '../support/concurrency.js';
import { ignore } from '../support/promises.js';
import { Semaphore } from '../support/semaphore.js';
import type { WritableBuffer } from './buffers.js';
import { copyInParts, putParts, putWhole } from './index.js';
import type { TransferContext } from './multipart.js';
import { OpenUploads } from './open-uploads.js';
import { PART_SIZE, suitsOneCopy, uniformParts } from './part-plan.js';
import { readInto, uncachedRead, type Payload } from './payloads.js';
import { checksumOfStored } from './stored-checksum.js';

const PARALLEL_PARTS = 4;
const PARALLEL_COPIED_PARTS = 8;

/** The MD5 of each range of an object, in order. */
type Digests = { range: ByteRange; md5: Buffer }[];

export interface Copy {
  object: ObjectInfo;
  sent: Digests;
}

const md5Of = (chunks: readonly Uint8Array[]) =>
  chunks.reduce((hash, chunk) => hash.update(chunk), createHash('md5')).digest();

/** Downloads `source`, and records the MD5 of each range in `sent`. Fails if the source has been replaced. */
function digestingPayload(from: Driver, source: ObjectRef, sent: Digests, call: Call): Payload {
  return {
    size: source.size,
    async fill([start, end], chunks) {
      const range = { offset: start, length: end - start };
      try {
        if (range.length > 0) await readInto(from, source, range, chunks, call);
        else if ((await ifFound(from.head(source.key, call)))?.version !== source.version) throw sourceChanged(source);
      } catch (error) {
        throw isStoreError(error, 'precondition', 'not-found') ? sourceChanged(source, error) : error;
      }
      sent.push({ range, md5: md5Of(chunks) });
    },
  };
}

export class Copier {
  /** Held for one part at a time, so concurrent copies cannot deadlock on it. */
  private readonly memory = new Semaphore(PARALLEL_PARTS * PART_SIZE);

  /** Downloads and uploads the object, recording its digests. `beforeCommit` runs before the final request. */
  async relay(
    from: Driver,
    source: ObjectRef,
    to: Driver,
    key: string,
    options: WriteOptions,
    call: Call = {},
    beforeCommit?: () => Promise<void>,
  ): Promise<Copy> {
    const sent: Digests = [];
    const payload = digestingPayload(from, source, sent, call);
    const plan = uniformParts(source.size, to.capabilities.multipart, false);
    const object = await this.withContext(to, call, { parallelParts: PARALLEL_PARTS, beforeCommit }, (context) =>
      plan.length > 1 ? putParts(context, key, payload, plan, options) : putWhole(context, key, payload, options),
    );
    return { object, sent: sent.sort((a, b) => a.range.offset - b.range.offset) };
  }

  /** Copies server-side, in parts if it is large. Falls back to `relay` if the store cannot copy parts. */
  async within(store: Driver, source: ObjectRef, key: string, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    if (suitsOneCopy(source.size, store.capabilities)) return store.copy(source, key, options, call);
    try {
      return await this.withContext(store, call ?? {}, { parallelParts: PARALLEL_COPIED_PARTS }, (context) =>
        copyInParts(context, key, source, options),
      );
    } catch (error) {
      if (!isStoreError(error, 'unsupported')) throw error;
      return (await this.relay(store, source, store, key, { ...options, near: source.version }, call)).object;
    }
  }

  private async borrow(size: number): Promise<WritableBuffer> {
    const release = () => this.memory.release(size);
    await this.memory.acquire(size);
    try {
      return { chunks: [Buffer.allocUnsafe(size)], release, keepAs: release };
    } catch (error) {
      release();
      throw error;
    }
  }

  /**
   * No journal records these uploads, so a failed one is aborted before this returns. For the same reason, begin and
   * abort get a grace period after cancellation: only the reply to begin has the id that abort needs.
   */
  private async withContext<T>(
    to: Driver,
    call: Call,
    settings: Pick<TransferContext, 'parallelParts' | 'beforeCommit'>,
    work: (context: TransferContext) => Promise<T>,
  ): Promise<T> {
    const store: Driver = {
      ...forwardTo(to),
      beginUpload: (key, options) => withGrace(call, (own) => to.beginUpload(key, options, own)),
      abortUpload: (upload) => withGrace(call, (own) => to.abortUpload(upload, own)),
    };
    const uploads = new OpenUploads(store, undefined, call, { warn: ignore });
    const buffers = { borrow: (size: number) => this.borrow(size), read: uncachedRead(to, call) };
    try {
      return await work({ store, call, uploads, buffers, ...settings });
    } finally {
      await uploads.finishAborts();
    }
  }
}

/** Whether `contentId` is the MD5 of what was sent: in hex, in base64, or as an S3 multipart ETag. */
function checksumMatches({ object, sent }: Copy): boolean {
  const digests = sent.map(({ md5 }) => md5);
  const names =
    digests.length === 1
      ? digests.flatMap((md5) => [md5.toString('hex'), md5.toString('base64')])
      : [`${md5Of(digests).toString('hex')}-${digests.length}`];
  return object.contentId?.split(' ').some((id) => names.includes(id)) ?? false;
}

/** Whether the store holds the bytes that were sent. It reads them back unless the store's checksum shows it. */
export async function isIntact(store: Driver, copy: Copy, call?: Call): Promise<boolean> {
  if (checksumMatches(copy)) return true;
  const matches = await mapConcurrently(
    copy.sent,
    PARALLEL_PARTS,
    async ({ range, md5 }) =>
      md5.toString('base64') === (await checksumOfStored('md5', store, copy.object, range, call)),
  );
  return matches.every(Boolean);
}

/** Compares two objects by reading both. */
export async function haveEqualBytes(a: [Driver, ObjectRef], b: [Driver, ObjectRef], call?: Call): Promise<boolean> {
  if (a[1].size !== b[1].size) return false;
  const whole = { offset: 0, length: a[1].size };
  const [first, second] = await Promise.all([a, b].map((side) => checksumOfStored('md5', ...side, whole, call)));
  return first === second;
}
