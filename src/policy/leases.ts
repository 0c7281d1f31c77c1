// Leases for directory renames. A process writes its own lease object and then lists them all. Of two contenders at
// least one sees the other, on any store with consistent listings, so no conditional write is needed.
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver, ObjectInfo } from '../store/driver.js';
import { isStoreError } from '../store/errors.js';
import { LOCKS_PREFIX } from '../store/formats/reserved.js';
import { TreeLocked, type Lease, type LeaseHolder } from '../store/guard.js';
import { isDirectoryKey } from '../store/keys.js';
import { pagesBelow } from '../store/listing.js';
import type { Log } from '../support/log.js';
import { pagesInRoots } from './reserved.js';

/** A lease survives the loss of one renewal, and a late one after it. */
const RENEWALS_PER_TERM = 3;
/** Some stores give times in whole seconds. */
const CLOCK_GRAIN = 1000;
/** Contenders that see each other both release, and retry after a random pause of up to this many milliseconds. */
const TIE_PAUSE = 100;
const MOST_TIES = 4;
const LARGEST_RECORD = 16_384;
/** Nobody should wait long, in an outage, for a lease that expires anyway. */
const RELEASE_TIMEOUT = 5000;

/** The body of a lease object, as docs/formats.md gives it. */
interface LeaseRecord {
  trees: string[];
  host: string;
  pid: number;
  since: string;
  seconds: number;
}

function parseRecord(text: string): LeaseRecord | undefined {
  try {
    const { trees, host, pid, since, seconds } = JSON.parse(text) as Partial<Record<keyof LeaseRecord, unknown>>;
    const named = Array.isArray(trees) && trees.every((tree) => typeof tree === 'string');
    const signed = typeof host === 'string' && typeof pid === 'number';
    const timed = typeof since === 'string' && !Number.isNaN(Date.parse(since)) && typeof seconds === 'number';
    return named && signed && timed ? { trees, host, pid, since, seconds } : undefined;
  } catch {
    return undefined;
  }
}

function overlaps(a: string, b: string): boolean {
  return (isDirectoryKey(b) && a.startsWith(b)) || (isDirectoryKey(a) && b.startsWith(a));
}

export class Leases {
  /** Starts the key of each lease of ours. They do not exclude each other: a mount orders its own renames. */
  private readonly ownPrefix = `${LOCKS_PREFIX}${randomUUID()}.`;
  private taken = 0;
  private readonly held = new Set<Lease>();

  constructor(
    private readonly store: Driver,
    private readonly log: Log,
  ) {}

  /** `term` is how many milliseconds the lease lasts unless it is renewed. */
  async take(trees: string[], term: number): Promise<Lease> {
    const since = new Date().toISOString();
    const record = { trees, host: hostname(), pid: process.pid, since, seconds: term / 1000 };
    for (let ties = 0; ; ties++) {
      const key = `${this.ownPrefix}${++this.taken}.json`;
      await this.write(key, record);
      const lease = this.hold(key, record);
      const rival = await this.conflictFor(trees, key).catch(async (error: unknown) => {
        await lease.release();
        throw error;
      });
      if (!rival) return lease;
      await lease.release();
      if (ties === MOST_TIES) throw new TreeLocked(rival);
      await sleep(Math.random() * TIE_PAUSE);
    }
  }

  async holderOf(key: string): Promise<LeaseHolder | undefined> {
    for await (const { root, objects } of pagesInRoots(this.store, key, (above) => above + LOCKS_PREFIX)) {
      for (const { holder } of await this.read(objects)) {
        const trees = holder.trees.map((tree) => root + tree);
        if (holder.expires > Date.now() && trees.some((tree) => overlaps(tree, key))) return { ...holder, trees };
      }
    }
    return undefined;
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.held].map((lease) => lease.release()));
  }

  /**
   * A live lease of another process that overlaps the trees. Our own lease's timestamp serves as the current time, so
   * expiry depends only on the store's clock.
   */
  private async conflictFor(trees: string[], ownKey: string): Promise<LeaseHolder | undefined> {
    const objects: ObjectInfo[] = [];
    for await (const page of pagesBelow(this.store, LOCKS_PREFIX, { authoritative: true })) objects.push(...page);
    const now = objects.find(({ key }) => key === ownKey)?.modified ?? Date.now();
    const others = await this.read(objects.filter(({ key }) => !key.startsWith(this.ownPrefix)));
    const dead = others.filter(({ holder }) => holder.expires <= now);
    await Promise.all(dead.map(({ key }) => this.remove(key)));
    return others
      .map(({ holder }) => holder)
      .find(({ expires, trees: theirs }) => expires > now && theirs.some((a) => trees.some((b) => overlaps(a, b))));
  }

  private hold(key: string, record: LeaseRecord): Lease {
    let renewal: Promise<void> | undefined;
    let release: Promise<void> | undefined;
    const renew = async () => {
      await this.write(key, record).catch((error: unknown) => {
        this.log.warn(`The lease on ${record.trees.join(' and ')} could not be renewed: ${String(error)}`);
      });
      renewal = undefined;
    };
    const timer = setInterval(() => void (renewal ??= renew()), (record.seconds * 1000) / RENEWALS_PER_TERM).unref();
    const end = async () => {
      clearInterval(timer);
      // A renewal that landed after the removal would bring the lease back.
      await renewal;
      await this.remove(key);
      this.held.delete(lease);
    };
    const lease = { release: () => (release ??= end()) };
    this.held.add(lease);
    return lease;
  }

  private async write(key: string, record: LeaseRecord): Promise<void> {
    const details = { headers: { contentType: 'application/json' }, metadata: {} };
    await this.store.put(key, [Buffer.from(JSON.stringify(record))], { details });
  }

  private async remove(key: string): Promise<void> {
    const signal = AbortSignal.timeout(RELEASE_TIMEOUT);
    const failure = await this.store.delete([{ key }], { signal }).then((failures) => failures.get(key), String);
    if (failure) this.log.warn(`The lease ${key} could not be removed, and is left to expire: ${String(failure)}`);
  }

  /**
   * Reads lease objects, and skips any that do not parse. A renewal may change the version mid-read, so that is
   * retried.
   */
  private async read(objects: ObjectInfo[]): Promise<{ key: string; holder: LeaseHolder }[]> {
    const readOne = async (listed: ObjectInfo) => {
      for (let object = listed, stale = false; ; stale = true) {
        try {
          if (stale) object = await this.store.head(listed.key);
          const chunks: Buffer[] = [];
          await this.store.read(object, { offset: 0, length: object.size }, (chunk) => chunks.push(Buffer.from(chunk)));
          const record = parseRecord(Buffer.concat(chunks).toString());
          if (!record) return [];
          const { trees, host, pid, since, seconds } = record;
          const expires = object.modified + seconds * 1000 + CLOCK_GRAIN;
          return [{ key: object.key, holder: { trees, host, pid, since: Date.parse(since), expires } }];
        } catch (error) {
          if (stale && isStoreError(error, 'not-found')) return [];
          if (!isStoreError(error, 'precondition', 'not-found')) throw error;
        }
      }
    };
    const plausible = objects.filter(({ size }) => size > 0 && size <= LARGEST_RECORD);
    return (await Promise.all(plausible.map(readOne))).flat();
  }
}
