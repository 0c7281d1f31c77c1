// Keeps a credential that expires, and fetches the next one before any request has to wait for it.
import { ignore } from '../support/promises.js';

/** Before a credential expires: when its renewal begins, and when requests begin to wait for the new one. */
export const RENEW_BEFORE_MS = 5 * 60_000;
const USE_UNTIL_MS = 10_000;
/** A renewal may fail, or give the same credential again. */
export const RENEWAL_PAUSE_MS = 30_000;

/** Times are in milliseconds since the epoch. */
export interface Expiring<T> {
  value: T;
  expires: number;
  /** When the issuer would have it renewed. */
  renewAt?: number;
}

type Fetch<T> = () => Promise<Expiring<T>>;

export class Renewable<T> {
  private held: Expiring<T> | undefined;
  private fetching: Promise<T> | undefined;
  private fetchedAt = 0;

  async current(fetch: Fetch<T>): Promise<T> {
    const [held, now] = [this.held, Date.now()];
    if (!held || now > held.expires - USE_UNTIL_MS) return this.renew(fetch);
    const due = Math.min(held.renewAt ?? Infinity, held.expires - RENEW_BEFORE_MS);
    if (now > Math.max(due, this.fetchedAt + RENEWAL_PAUSE_MS)) this.renew(fetch).catch(ignore);
    return held.value;
  }

  /** Callers at the same time share one fetch. If it fails, the old credential stays. */
  renew(fetch: Fetch<T>): Promise<T> {
    this.fetching ??= fetch()
      .then((held) => (this.held = held).value)
      .finally(() => {
        this.fetching = undefined;
        this.fetchedAt = Date.now();
      });
    return this.fetching;
  }
}
