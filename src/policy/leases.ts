// Leases for directory renames. A process writes its own lease object and then lists them all. Of two contenders at
// least one sees the other, on any store with consistent listings, so no conditional write is needed.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver, ObjectInfo } from '../store/driver.js';
import { FILE_LOCKS_PREFIX, LOCKS_PREFIX } from '../store/formats/reserved.js';
import { TreeLocked, type Lease, type LeaseHolder } from '../store/guard.js';
import { isDirectoryKey } from '../store/keys.js';
import type { Log } from '../support/log.js';
import { LeaseObjects, newOwner, signatureFor, TIE_PAUSE, type Signature } from './lease-objects.js';
import { pagesInRoots } from './reserved.js';

const MOST_TIES = 4;

function overlaps(a: string, b: string): boolean {
  return (isDirectoryKey(b) && a.startsWith(b)) || (isDirectoryKey(a) && b.startsWith(a));
}

export class Leases {
  private readonly held = new Set<Lease>();
  private readonly objects: LeaseObjects;

  constructor(
    store: Driver,
    log: Log,
    private readonly owner = newOwner(),
  ) {
    this.objects = new LeaseObjects(store, log);
  }

  /** Starts the key of each lease of ours. They do not exclude each other: a mount orders its own renames. */
  private get ownPrefix(): string {
    return `${LOCKS_PREFIX}${this.owner.id}.`;
  }

  /** `term` is how many milliseconds the lease lasts unless it is renewed. */
  async take(trees: string[], term: number): Promise<Lease> {
    const record = { trees, ...signatureFor(term, this.owner) };
    for (let ties = 0; ; ties++) {
      const key = `${this.ownPrefix}${++this.owner.taken}.json`;
      await this.objects.write(key, record);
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
    for await (const { root, objects } of pagesInRoots(this.objects.store, key, (above) => above + LOCKS_PREFIX)) {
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
    const objects = await this.objects.list(LOCKS_PREFIX);
    const now = objects.find(({ key }) => key === ownKey)?.modified ?? Date.now();
    const others = await this.read(objects.filter(({ key }) => !key.startsWith(this.ownPrefix)));
    const dead = others.filter(({ holder }) => holder.expires <= now);
    await Promise.all(dead.map(({ key }) => this.objects.remove(key)));
    return others
      .map(({ holder }) => holder)
      .find(({ expires, trees: theirs }) => expires > now && theirs.some((a) => trees.some((b) => overlaps(a, b))));
  }

  private hold(key: string, record: Signature & { trees: string[] }): Lease {
    const { objects } = this;
    const stopRenewing = objects.keepRenewed(record.trees.join(' and '), record, () => objects.write(key, record));
    let release: Promise<void> | undefined;
    const end = async () => {
      // A renewal that landed after the removal would bring the lease back.
      await stopRenewing();
      await objects.remove(key);
      this.held.delete(lease);
    };
    const lease = { release: () => (release ??= end()) };
    this.held.add(lease);
    return lease;
  }

  private async read(objects: ObjectInfo[]): Promise<{ key: string; holder: LeaseHolder }[]> {
    const leases = await this.objects.read(objects.filter(({ key }) => !key.includes(FILE_LOCKS_PREFIX)));
    return leases.flatMap(({ object: { key }, record: { trees, host, pid, since }, expires }) =>
      Array.isArray(trees) && trees.every((tree) => typeof tree === 'string')
        ? { key, holder: { trees, host, pid, since: Date.parse(since), expires } }
        : [],
    );
  }
}
