// Retries failed calls with backoff. The deadline counts only time without progress, so a slow transfer may take any
// time and a stalled one may not. A stalled attempt is aborted early, to leave time for another.
import { LRUCache } from 'lru-cache';

import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import { MiB } from '../../support/units.js';
import type { Call, CopyOptions, Driver, ObjectInfo } from '../driver.js';
import { cancelled, isStoreError, StoreError, unlessAborted } from '../errors.js';
import { inDoubt, mayHaveApplied } from '../outcome.js';
import { STALLED, type WireCall } from '../wire.js';
import { BatchDeletion } from './batch-deletion.js';
import { forwardTo } from './forward.js';
import { hedged } from './hedging.js';

/** Times are in milliseconds. */
export interface RetryOptions {
  log: Log;
  /** How long a call may make no progress. */
  timeout: number;
  /**
   * How long the first attempt may stall. It doubles after each aborted attempt. The default is a quarter of `timeout`.
   */
  stallTimeout?: number;
  /** The default is as many as fit. */
  maxAttempts?: number;
}

interface Hints {
  /**
   * Counts work that a retry need not repeat. An increase resets the deadline. Bytes that must be sent again only pause
   * it, or an upload that always fails at its end would never time out.
   */
  kept?: () => number;
  /** How long the first attempt may stall. It extends the deadline if it is longer than that. */
  idleLimit?: number;
  /** Called if the call fails for want of an answer. */
  onSilence?: () => void;
}

/** One try of a change. `wasUnanswered` says that an earlier one may have been applied. */
type Try<T> = (call: Call, wasUnanswered: boolean) => Promise<T>;

const LONG_WORK_SIZE = 64 * MiB;
/** A store gets one timeout for each this many bytes that it copies or assembles in silence. */
const WORK_PER_TIMEOUT = 256 * MiB;
/** The most that the size of such work stretches the timeout, and the most that earlier failures do. */
const MAX_STRETCH = 16;
/** Of attempts that outlast the stall timeout. Their time is not counted, so the deadline would allow dozens. */
const MAX_LONG_ATTEMPTS = 5;
const FIRST_BACKOFF = 50;
/** Throttling starts with a longer backoff than a dropped request. */
const FIRST_THROTTLED_BACKOFF = 250;
const MAX_BACKOFF = 5000;
const LONGEST_LANDING = 2000;
/** Timers fire at once when they are given more than this. */
const MAX_TIMER = 2 ** 31 - 1;

/**
 * How long after we abort a write the store may still apply it. A request cannot be recalled, and no condition fences
 * one that creates a key, so the next operation on the key waits this long.
 */
export function landingTime(timeout: number): number {
  return Math.min(LONGEST_LANDING, timeout / 4);
}

function backoff(failures: number, error: StoreError, timeout: number): number {
  const first = error.kind === 'throttled' ? FIRST_THROTTLED_BACKOFF : FIRST_BACKOFF;
  const ceiling = Math.min(first * 2 ** (failures - 1), MAX_BACKOFF, timeout / 8);
  return ceiling * (0.5 + Math.random() / 2);
}

async function sleep(time: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await unlessAborted(() => new Promise((wake) => (timer = setTimeout(wake, time))), signal).finally(() =>
    clearTimeout(timer),
  );
}

/**
 * One attempt, which is aborted once nothing has moved for `idleLimit`. It is always waited for, even then: until it
 * settles the driver may still be using the caller's buffers.
 */
async function watched<T>(attempt: (call: Call) => Promise<T>, idleLimit: number, outer: WireCall): Promise<T> {
  const controller = new AbortController();
  const abort = () => controller.abort();
  const timer = setTimeout(() => controller.abort(STALLED), Math.min(idleLimit, MAX_TIMER));
  outer.signal?.addEventListener('abort', abort);
  try {
    return await attempt({
      ...outer,
      signal: controller.signal,
      onProgress() {
        timer.refresh();
        outer.onProgress?.();
      },
    });
  } catch (error) {
    if (outer.signal?.aborted) throw cancelled();
    if (!controller.signal.aborted) throw error;
    throw new StoreError('timeout', 'the store did not answer', { retryable: true });
  } finally {
    clearTimeout(timer);
    outer.signal?.removeEventListener('abort', abort);
  }
}

function givenUp(error: StoreError, attempts: number): StoreError {
  // Keep the kind: the user must fix the credentials, and `timeout` would hide that.
  if (error.kind === 'unauthenticated') return new StoreError(error.kind, error.message, { cause: error });
  const message = `${error.message} (gave up after ${attempts} ${attempts > 1 ? 'attempts' : 'attempt'})`;
  return new StoreError('timeout', message, { cause: error });
}

export function withRetry(inner: Driver, options: RetryOptions): Driver {
  const { log, timeout, stallTimeout = timeout / 4, maxAttempts = Infinity } = options;

  /** How many times longer the work on a key may take, since it was last given up in silence. */
  const stretches = new LRUCache<string, number>({ max: 1000 });

  /**
   * A store may say nothing while it copies or assembles an object, and a new attempt would start from the top. So a
   * caller that tries again after a silence is given twice as long.
   */
  function workOn(key: string, size: number): Hints {
    const stretch = stretches.get(key) ?? 1;
    const timeouts = stretch * Math.min(Math.max(1, size / WORK_PER_TIMEOUT), MAX_STRETCH);
    return {
      idleLimit: size > LONG_WORK_SIZE || stretch > 1 ? timeout * timeouts : undefined,
      onSilence: () => maxAttempts > 1 && stretches.set(key, Math.min(stretch * 2, MAX_STRETCH)),
    };
  }

  async function retry<T>(key: string, call: Call = {}, attempt: (call: Call) => Promise<T>, hints: Hints = {}) {
    const { kept = () => 0 } = hints;
    let idleSince = performance.now();
    let idleLimit = hints.idleLimit ?? stallTimeout;
    let failures = 0;
    let longAttempts = 0;
    let reason: StoreError | undefined;
    // Only silence earns more than the timeout. A store that answers with errors is given up on time.
    const timeLeft = (limit = timeout) => idleSince + limit - performance.now();
    const silenceLimit = Math.max(timeout, idleLimit);

    for (;;) {
      if (call.signal?.aborted) throw cancelled();
      const started = performance.now();
      const keptBefore = kept();
      let moved = started;
      let askedPause = 0;
      const onProgress = () => {
        moved = performance.now();
        call.onProgress?.();
      };
      const onRetryAfter = (pause: number) => (askedPause = pause);
      const allowed = Math.min(idleLimit, timeLeft(silenceLimit));
      try {
        return await watched(attempt, allowed, { ...call, onProgress, onRetryAfter });
      } catch (error) {
        if (!isStoreError(error) || !error.retryable) throw error;
        if (kept() > keptBefore) [idleSince, failures, longAttempts] = [moved, 0, 0];
        else
          [idleSince, longAttempts] = [
            idleSince + moved - started,
            longAttempts + Number(moved - started > stallTimeout),
          ];
        // The deadline may cut the last attempt short, which says nothing about the store.
        if (!reason || error.kind !== 'timeout' || allowed >= stallTimeout) reason = error;
        if (error.kind === 'timeout') idleLimit *= 2;

        const pause = Math.max(backoff(++failures, error, timeout), Math.min(askedPause, timeout / 2));
        if (failures >= maxAttempts || longAttempts >= MAX_LONG_ATTEMPTS || pause >= timeLeft()) {
          if (reason.kind === 'timeout') hints.onSilence?.();
          throw givenUp(reason, failures);
        }
        log.debug({ key, failures, reason: error.message }, 'retrying a call to the store');
        await sleep(pause, call.signal);
      }
    }
  }

  /**
   * Retries a call that changes what a key holds. Unless it is cancelled, none of its tries lands after it has ended.
   * `wasCut` says that a try was aborted, and so may have landed after the one that gave `result`.
   */
  async function commit<T>(key: string, call: Call | undefined, attempt: Try<T>, hints?: Hints) {
    let [unanswered, quietAt] = [false, 0];
    const noting = (own: Call) =>
      attempt(own, unanswered).catch((error: unknown) => {
        unanswered ||= mayHaveApplied(error);
        if (own.signal?.aborted) quietAt = performance.now() + landingTime(timeout);
        throw error;
      });
    try {
      return { result: await retry(key, call, noting, hints), wasCut: quietAt > 0 };
    } catch (error) {
      throw unanswered ? inDoubt(error) : error;
    } finally {
      if (quietAt > performance.now()) await sleep(quietAt - performance.now(), call?.signal);
    }
  }

  /**
   * A `commit` that returns an object. An aborted unconditional attempt can land after the successful one and change
   * the version, so after any abort the version is read back.
   */
  async function store(
    key: string,
    { details }: CopyOptions,
    call: Call | undefined,
    attempt: (call: Call) => Promise<ObjectInfo>,
    hints?: Hints,
  ) {
    const { result: object, wasCut } = await commit(key, call, attempt, hints);
    stretches.delete(key);
    if (!wasCut || Object.keys(details?.metadata ?? {}).length === 0) return object;
    const found = await retry(key, call, (own) => inner.head(key, own)).catch(ignore);
    return found?.size === object.size && isDeepStrictEqual(found.details.metadata, details?.metadata) ? found : object;
  }

  function list<T>(prefix: string, call: Call | undefined, attempt: (call: Call) => Promise<T>): Promise<T> {
    if (stallTimeout >= timeout) return retry(prefix, call, attempt);
    return retry(prefix, call, (own) => hedged(attempt, stallTimeout, own), { idleLimit: timeout });
  }

  const forwarded = forwardTo(inner);
  const { sign, listVersions, deleteVersion, listBuckets, createBucket, deleteBucket } = forwarded;

  return {
    ...forwarded,
    head: (key, call) => retry(key, call, (attempt) => inner.head(key, attempt)),
    list: (request, call) => list(request.prefix, call, (attempt) => inner.list(request, attempt)),

    read(object, { offset, length }, sink, call) {
      let received = 0;
      const resume = async (attempt: Call) => {
        if (received === length) return;
        const counted = (chunk: Uint8Array) => {
          sink(chunk);
          received += chunk.length;
          attempt.onProgress?.();
        };
        await inner.read(object, { offset: offset + received, length: length - received }, counted, attempt);
      };
      return retry(object.key, call, resume, { kept: () => received });
    },

    put: (key, body, write, call) => store(key, write, call, (attempt) => inner.put(key, body, write, attempt)),
    copy: (source, key, write, call) =>
      store(key, write, call, (attempt) => inner.copy(source, key, write, attempt), workOn(key, source.size)),

    async delete(deletions, call) {
      const batch = new BatchDeletion(inner, deletions);
      try {
        await commit(deletions[0]?.key ?? '', call, batch.tryRest.bind(batch), { kept: () => batch.settled });
      } catch (error) {
        if (batch.settled === 0 || !isStoreError(error)) throw error;
        batch.failRest(error);
      }
      return batch.failures;
    },

    beginUpload: (key, write, call) => retry(key, call, (attempt) => inner.beginUpload(key, write, attempt)),
    putPart: (upload, number, body, call) =>
      retry(upload.key, call, (attempt) => inner.putPart(upload, number, body, attempt)),
    copyPart: (upload, number, source, range, call) =>
      retry(
        upload.key,
        call,
        (attempt) => inner.copyPart(upload, number, source, range, attempt),
        workOn(upload.key, range.length),
      ),
    completeUpload(upload, parts, write, call) {
      const hints = workOn(
        upload.key,
        parts.reduce((size, part) => size + part.size, 0),
      );
      return store(upload.key, write, call, (attempt) => inner.completeUpload(upload, parts, write, attempt), hints);
    },
    abortUpload: (upload, call) => retry(upload.key, call, (attempt) => inner.abortUpload(upload, attempt)),

    sign: sign && ((key, link, call) => retry(key, call, (attempt) => sign(key, link, attempt))),
    listVersions:
      listVersions && ((request, call) => list(request.prefix, call, (attempt) => listVersions(request, attempt))),
    deleteVersion:
      deleteVersion && ((version, call) => retry(version.key, call, (attempt) => deleteVersion(version, attempt))),
    listBuckets: listBuckets && ((call) => retry('', call, listBuckets)),
    createBucket: createBucket && ((call) => retry('', call, createBucket)),
    deleteBucket: deleteBucket && ((call) => retry('', call, deleteBucket)),
  };
}
