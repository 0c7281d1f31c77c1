// Tracks whether a member is up. Its own retries last a whole timeout, which is too long when another member can serve.
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import type { Driver } from '../../store/driver.js';
import { isStoreError, type StoreError } from '../../store/errors.js';
import { isOutage } from '../../store/wrappers/tally.js';
import { withRetry } from '../../store/wrappers/retry.js';

/** In milliseconds. */
const PROBE_INTERVAL = 1000;
/** A member that failed longer ago than this is tried again before failing over. */
const DOWN_STATE_TTL = 10_000;

export function isOutageError(error: unknown): error is StoreError {
  return isStoreError(error) && isOutage(error);
}

/** The same store, but a call fails as a timeout once it has made no progress for `memberTimeout`. */
export function withFailFast(store: Driver, memberTimeout: number, log: Log): Driver {
  return withRetry(store, { log, timeout: memberTimeout, stallTimeout: memberTimeout, maxAttempts: 1 });
}

export class Health {
  readonly failFast: Driver;
  private down = false;
  private failedAt = 0;
  private nextProbe = 0;

  constructor(
    private readonly name: string,
    store: Driver,
    memberTimeout: number,
    private readonly log: Log,
  ) {
    this.failFast = withFailFast(store, memberTimeout, log);
  }

  /**
   * While the member is down, this also starts a background probe. There is no timer, so an idle store sends nothing.
   */
  isDown(): boolean {
    if (this.down && performance.now() >= this.nextProbe) {
      this.nextProbe = Infinity;
      void this.watch(this.failFast.list({ prefix: '', limit: 1 }))
        .catch(ignore)
        .then(() => (this.nextProbe = performance.now() + PROBE_INTERVAL));
    }
    return this.down;
  }

  /** As `isDown`, but only on recent evidence. */
  isKnownDown(): boolean {
    return performance.now() - this.failedAt < DOWN_STATE_TTL && this.isDown();
  }

  /** Updates the member's health from the call's result. */
  async watch<T>(call: Promise<T>): Promise<T> {
    try {
      const result = await call;
      this.set(undefined);
      return result;
    } catch (error) {
      if (isStoreError(error) && error.kind !== 'aborted') this.set(isOutage(error) ? error : undefined);
      throw error;
    }
  }

  private set(outage: StoreError | undefined): void {
    if (outage && !this.down) this.log.warn(`${this.name} is down: ${outage.message}`);
    if (!outage && this.down) this.log.info(`${this.name} answers again`);
    this.down = outage !== undefined;
    if (outage) this.failedAt = performance.now();
  }
}
