// What folder locks and file locks share: lease objects, their expiry by the store's clock, and their renewal.
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { Driver, Expectation, ObjectInfo } from '../store/driver.js';
import { isStoreError } from '../store/errors.js';
import type { LeaseOwner } from '../store/guard.js';
import { pagesBelow } from '../store/listing.js';
import type { Log } from '../support/log.js';

/** Contenders that see each other both withdraw, and retry after a random pause of up to this many milliseconds. */
export const TIE_PAUSE = 100;
/** A lease survives the loss of one renewal, and a late one after it. */
const RENEWALS_PER_TERM = 3;
/** Some stores give times in whole seconds. */
const CLOCK_GRAIN = 1000;
const LARGEST_RECORD = 16_384;
/** Nobody should wait long, in an outage, for a lease that expires anyway. */
const RELEASE_TIMEOUT = 5000;
const AUTHORITATIVE = { authoritative: true };

/** The fields that the body of every lease has, as docs/formats.md gives them. */
export interface Signature {
  host: string;
  pid: number;
  since: string;
  seconds: number;
}

export interface StoredLease {
  object: ObjectInfo;
  record: Signature & Record<string, unknown>;
  /** By the store's clock. */
  expires: number;
}

export const newOwner = (): LeaseOwner => ({ id: randomUUID(), pid: process.pid, taken: 0 });

/** `term` is how many milliseconds the lease lasts unless it is renewed. */
export function signatureFor(term: number, { pid }: LeaseOwner): Signature {
  return { host: hostname(), pid, since: new Date().toISOString(), seconds: term / 1000 };
}

function parseRecord(text: string): StoredLease['record'] | undefined {
  try {
    const record = JSON.parse(text) as Record<string, unknown>;
    const { host, pid, since, seconds } = record;
    const signed = typeof host === 'string' && typeof pid === 'number';
    const timed = typeof since === 'string' && !Number.isNaN(Date.parse(since)) && typeof seconds === 'number';
    return signed && timed ? { ...record, host, pid, since, seconds } : undefined;
  } catch {
    return undefined;
  }
}

export class LeaseObjects {
  constructor(
    readonly store: Driver,
    readonly log: Log,
  ) {}

  /** With no record the object is empty, which is no lease. */
  write(key: string, record: Signature | undefined, expect?: Expectation): Promise<ObjectInfo> {
    const details = { headers: { contentType: 'application/json' }, metadata: {} };
    return this.store.put(key, record ? [Buffer.from(JSON.stringify(record))] : [], { details, expect });
  }

  /** Never fails. */
  async remove(key: string): Promise<void> {
    const signal = AbortSignal.timeout(RELEASE_TIMEOUT);
    const failure = await this.store.delete([{ key }], { signal }).then((failures) => failures.get(key), String);
    if (failure) this.log.warn(`The lease ${key} could not be removed, and is left to expire: ${String(failure)}`);
  }

  async list(prefix: string): Promise<ObjectInfo[]> {
    const objects: ObjectInfo[] = [];
    for await (const page of pagesBelow(this.store, prefix, AUTHORITATIVE)) objects.push(...page);
    return objects;
  }

  /** Skips the objects that are gone or do not parse. */
  async read(objects: ObjectInfo[]): Promise<StoredLease[]> {
    const leases = await Promise.all(objects.map((object) => this.readOne(object)));
    return leases.filter((lease) => lease !== undefined);
  }

  /** Calls `renew` on time, until the function that it returns is called. That resolves once no renewal is running. */
  keepRenewed(subject: string, { seconds }: Signature, renew: () => Promise<unknown>): () => Promise<unknown> {
    let renewal: Promise<unknown> | undefined;
    const warn = (error: unknown) => this.log.warn(`The lease on ${subject} could not be renewed: ${String(error)}`);
    const start = () =>
      renew()
        .catch(warn)
        .finally(() => (renewal = undefined));
    const timer = setInterval(() => void (renewal ??= start()), (seconds * 1000) / RENEWALS_PER_TERM).unref();
    return async () => {
      clearInterval(timer);
      await renewal;
    };
  }

  /** A renewal may change the version mid-read, so that is retried. */
  private async readOne(listed: ObjectInfo): Promise<StoredLease | undefined> {
    for (let object = listed, stale = false; ; stale = true) {
      try {
        if (stale) object = await this.store.head(listed.key, AUTHORITATIVE);
        if (object.size === 0 || object.size > LARGEST_RECORD) return undefined;
        const chunks: Buffer[] = [];
        await this.store.read(object, { offset: 0, length: object.size }, (chunk) => chunks.push(Buffer.from(chunk)));
        const record = parseRecord(Buffer.concat(chunks).toString());
        return record && { object, record, expires: object.modified + record.seconds * 1000 + CLOCK_GRAIN };
      } catch (error) {
        if (!isStoreError(error, 'precondition', 'not-found')) throw error;
        if (stale && error.kind === 'not-found') return undefined;
      }
    }
  }
}
