// Reports each call that goes to the store. It lies below retry and the conditions, whose requests are billed too.
import type { Body, Call, Driver } from '../driver.js';
import { isStoreError, StoreError } from '../errors.js';
import { STALLED } from '../wire.js';
import { forwardTo } from './forward.js';

/** S3, GCS and Azure bill alike: a write or a listing (A) costs about ten reads (B). */
export const PRICE_CLASSES = {
  head: 'B',
  read: 'B',
  list: 'A',
  put: 'A',
  copy: 'A',
  beginUpload: 'A',
  putPart: 'A',
  copyPart: 'A',
  completeUpload: 'A',
  abortUpload: 'free',
  delete: 'free',
} as const satisfies Partial<Record<keyof Driver, string>>;

export type Operation = keyof typeof PRICE_CLASSES;
export type PriceClass = (typeof PRICE_CLASSES)[Operation];
export type Direction = 'download' | 'upload';

export interface Meter {
  began(operation: Operation): void;
  moved(direction: Direction, bytes: number): void;
  ended(operation: Operation, seconds: number, error?: StoreError): void;
}

/** A store is opened before anyone wants to watch it, so meters may be added at any time. */
export function withMetrics(inner: Driver, meters: readonly Meter[]): Driver {
  function moved(direction: Direction, bytes: number): void {
    for (const meter of meters) meter.moved(direction, bytes);
  }

  async function measure<T>(
    operation: Operation,
    call: Call | undefined,
    send: () => Promise<T>,
    body: Body = [],
  ): Promise<T> {
    const started = performance.now();
    let failure: StoreError | undefined;
    for (const meter of meters) meter.began(operation);
    try {
      const result = await send();
      for (const chunk of body) moved('upload', chunk.length);
      return result;
    } catch (error) {
      // A request that was cut off for its silence is a failure, where one that the caller cancelled is none.
      if (call?.signal?.reason === STALLED) failure = new StoreError('timeout', 'the store did not answer');
      else if (isStoreError(error)) failure = error;
      throw error;
    } finally {
      for (const meter of meters) meter.ended(operation, (performance.now() - started) / 1000, failure);
    }
  }

  return {
    ...forwardTo(inner),
    head: (key, call) => measure('head', call, () => inner.head(key, call)),
    list: (request, call) => measure('list', call, () => inner.list(request, call)),
    read(object, range, sink, call) {
      const counted = (chunk: Uint8Array) => {
        moved('download', chunk.length);
        sink(chunk);
      };
      return measure('read', call, () => inner.read(object, range, counted, call));
    },
    put: (key, body, write, call) => measure('put', call, () => inner.put(key, body, write, call), body),
    copy: (source, key, write, call) => measure('copy', call, () => inner.copy(source, key, write, call)),
    delete: (deletions, call) => measure('delete', call, () => inner.delete(deletions, call)),
    beginUpload: (key, write, call) => measure('beginUpload', call, () => inner.beginUpload(key, write, call)),
    putPart: (upload, number, body, call) =>
      measure('putPart', call, () => inner.putPart(upload, number, body, call), body),
    copyPart: (upload, number, source, range, call) =>
      measure('copyPart', call, () => inner.copyPart(upload, number, source, range, call)),
    completeUpload: (upload, parts, write, call) =>
      measure('completeUpload', call, () => inner.completeUpload(upload, parts, write, call)),
    abortUpload: (upload, call) => measure('abortUpload', call, () => inner.abortUpload(upload, call)),
  };
}
