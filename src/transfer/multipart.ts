import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Call, Driver, MultipartUpload, ObjectInfo, UploadedPart, WriteOptions } from '../store/driver.js';
import { cancelled, StoreError } from '../store/errors.js';
import { landingTime } from '../store/wrappers/retry.js';
import { allFinished, ignore } from '../support/promises.js';
import type { Span } from '../support/ranges.js';
import { Semaphore } from '../support/semaphore.js';
import type { Buffers } from './buffers.js';
import type { OpenUploads } from './open-uploads.js';
import type { PlannedPart } from './part-plan.js';
import type { Payload } from './payloads.js';

const PARALLEL_PARTS = 16;

export interface TransferContext {
  store: Driver;
  buffers: Buffers;
  call: Call;
  uploads: OpenUploads;
  /** Fires when the content is obsolete. Unlike `call.signal`, it never interrupts the final request. */
  cancel?: AbortSignal;
  /** How many parts of one upload are in flight at once. The default is 16. */
  parallelParts?: number;
  /** Runs just before the request that makes the object visible. If it throws, nothing is written. */
  beforeCommit?: () => Promise<void>;
}

interface SentPart {
  span: Span;
  result: Promise<UploadedPart>;
  /** The part's range was written to after it was queued, so it must be sent again. */
  stale: boolean;
}

/** One multipart upload. Parts may be sent early and sent again; `finish` sends only what is missing. */
export class Multipart {
  private readonly upload: Promise<MultipartUpload>;
  private readonly parts: SentPart[] = [];
  private readonly slots: Semaphore;
  /** The first failure. Queued parts fail with it at once, instead of each waiting for its own timeout. */
  private failure: Error | undefined;
  private ended = false;
  /** Cancels part requests only. `abort` never interrupts the completion, whose outcome would be unknown. */
  private readonly stopping = new AbortController();
  private readonly stop = () => {
    this.context.call.signal?.removeEventListener('abort', this.stop);
    this.stopping.abort();
  };

  constructor(
    private readonly context: TransferContext,
    readonly key: string,
    options: Promise<WriteOptions>,
  ) {
    this.slots = new Semaphore(context.parallelParts ?? PARALLEL_PARTS);
    this.upload = options.then(async (resolved) => {
      const upload = await context.store.beginUpload(key, resolved, context.call);
      await context.uploads.opened(upload);
      return upload;
    });
    this.upload.catch(ignore);
    setMaxListeners(0, this.stopping.signal);
    if (context.call.signal?.aborted) this.stop();
    context.call.signal?.addEventListener('abort', this.stop);
  }

  /** Whether `beginUpload` succeeded and the upload is still open. */
  begun(): Promise<boolean> {
    return this.upload.then(
      () => !this.ended,
      () => false,
    );
  }

  /** Uploads a part before the final size is known. Takes ownership of `content`, and disposes of it afterwards. */
  sendEarly(index: number, span: Span, content: Payload & Disposable): void {
    this.send(index, { span, copied: false }, content)
      .finally(() => content[Symbol.dispose]())
      .catch(ignore);
  }

  /** Waits for the early parts and throws the first failure. For streams, whose parts cannot be sent again. */
  async confirmEarly(): Promise<void> {
    await allFinished(this.parts.map((part) => part.result));
  }

  /** Marks the early parts that overlap a newly written span as stale. */
  markStale([start, end]: Span): void {
    // Fast path: a sequential write lands beyond every part sent so far.
    if (start >= (this.parts.at(-1)?.span[1] ?? 0)) return;
    for (const part of this.parts) part.stale ||= part.span[0] < end && start < part.span[1];
  }

  /** Sends the missing and stale parts, then completes. `cancel` aborts the upload until the last part is sent. */
  async finish(
    content: Payload,
    plan: readonly PlannedPart[],
    options: WriteOptions,
    cancel?: AbortSignal,
  ): Promise<ObjectInfo> {
    const { store, call, uploads, beforeCommit } = this.context;
    const upload = await this.upload;
    const abort = () => this.abort({ interrupt: true });
    if (cancel?.aborted) abort();
    cancel?.addEventListener('abort', abort);
    const parts = await this.sendMissing(content, plan).finally(() => cancel?.removeEventListener('abort', abort));
    if (this.ended) throw this.abortedError();
    if (beforeCommit) await beforeCommit();
    const object = await store.completeUpload(upload, parts, options, call);
    this.ended = true;
    this.stop();
    uploads.closed(upload);
    return object;
  }

  /**
   * Parts in flight finish first, unless `interrupt` is set. One that is cut off may still land, and on GCS it would
   * then be left behind as an object, so the abort waits for that.
   */
  abort({ interrupt = false } = {}): void {
    if (this.ended) return;
    this.ended = true;
    if (interrupt) this.stop();
    const settled = Promise.allSettled(this.parts.map((part) => part.result)).then(async () => {
      this.stop();
      if (interrupt) await sleep(landingTime(Infinity), undefined, { signal: this.context.call.signal }).catch(ignore);
      return this.upload;
    });
    this.context.uploads.abandon(settled.catch(ignore));
  }

  private abortedError(): StoreError {
    return new StoreError('no-upload', `the upload of ${this.key} was given up`);
  }

  private async sendMissing(content: Payload, plan: readonly PlannedPart[]): Promise<UploadedPart[]> {
    this.failure = undefined;
    const parts = await allFinished(
      plan.map(async (planned, index) => {
        const sent = this.parts[index];
        // Wait even for a stale part: if it were still in flight, it could overwrite its replacement.
        const result = await sent?.result.catch(ignore);
        const reusable = result && !sent?.stale && sent?.span[1] === planned.span[1];
        return reusable ? result : this.send(index, planned, content);
      }),
    );
    await Promise.allSettled(this.parts.map((part) => part.result));
    return parts;
  }

  private send(index: number, planned: PlannedPart, content: Payload): Promise<UploadedPart> {
    const result = this.slots.run(async () => {
      if (this.failure) throw this.failure;
      try {
        return await this.transfer(index + 1, planned, content);
      } catch (error) {
        const failure = this.ended ? this.abortedError() : (error as Error);
        this.failure ??= failure;
        throw failure;
      }
    });
    this.parts[index] = { span: planned.span, result, stale: false };
    return result;
  }

  private async transfer(number: number, { span, copied }: PlannedPart, content: Payload): Promise<UploadedPart> {
    const { store, buffers } = this.context;
    const call = { ...this.context.call, signal: this.stopping.signal };
    const upload = await this.upload;
    if (this.ended) throw this.abortedError();
    const range = { offset: span[0], length: span[1] - span[0] };
    if (copied && content.origin) return store.copyPart(upload, number, content.origin, range, call);

    const buffer = await buffers.borrow(range.length);
    try {
      if (call.signal.aborted) throw cancelled();
      await content.fill(span, buffer.chunks, buffers);
      return await store.putPart(upload, number, buffer.chunks, call);
    } finally {
      buffer.release();
    }
  }
}
