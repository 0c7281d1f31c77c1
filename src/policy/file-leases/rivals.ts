// The leases that other processes have on one file.
import { createHash } from 'node:crypto';
import type { ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { FILE_LOCKS_PREFIX } from '../../store/formats/reserved.js';
import type { LeaseObjects, StoredLease } from '../lease-objects.js';
import type { OwnLease, Stance } from './own-lease.js';

/** A holder aborts its requests when its term ends, and the store may apply them for this much longer. */
const LANDING_TIME = 2000;
/** MinIO ignores `If-Match` on a missing key, so there a revoked lease stays this long to refuse a late renewal. */
const REVOKED_KEPT = 3_600_000;

export interface Rival extends Stance {
  object: ObjectInfo;
  /** By the store's clock. */
  expires: number;
}

function rivalOf({ object, record: { mode, claimed, ticket }, expires }: StoredLease): Rival | [] {
  if ((mode !== 'shared' && mode !== 'exclusive') || typeof claimed !== 'boolean') return [];
  const place = typeof ticket === 'number' ? ticket : undefined;
  return { object, mode, claimed, ticket: place, expires: expires + LANDING_TIME };
}

export class Rivals {
  /** Starts the key of each lease that this process takes on the file. They do not exclude each other. */
  readonly ownPrefix: string;
  private readonly prefix: string;
  /** The last listing's, so that a waiter reads each version once. */
  private known: Rival[] = [];

  constructor(
    private readonly objects: LeaseObjects,
    file: string,
    process: string,
  ) {
    this.prefix = `${FILE_LOCKS_PREFIX}${createHash('sha256').update(file).digest('hex').slice(0, 32)}.`;
    this.ownPrefix = `${this.prefix}${process}.`;
  }

  /** Expired ones too. */
  async all(): Promise<Rival[]> {
    return this.read(await this.objects.list(this.prefix));
  }

  /** Revokes those that have expired. The time of our own lease stands for the present, so no host's clock matters. */
  async live(own: OwnLease): Promise<Rival[]> {
    for (;;) {
      const listed = await this.objects.list(this.prefix);
      const now = listed.find(({ key, size }) => key === own.key && size > 0)?.modified;
      if (now === undefined) throw own.lose();
      const rivals = await this.read(listed);
      const expired = rivals.filter(({ expires }) => expires <= now);
      const keptFor = this.objects.store.capabilities.conditions.put ? 0 : REVOKED_KEPT;
      const revoked = listed.filter(({ size, modified }) => size === 0 && (keptFor === 0 || modified + keptFor < now));
      await Promise.all(revoked.map(({ key }) => this.objects.remove(key)));
      if (expired.length === 0) return rivals;
      await Promise.all(expired.map(({ object }) => this.revoke(object)));
    }
  }

  /** Empties the object, unless it has been renewed. Few stores enforce a condition on a deletion. */
  private async revoke({ key, version }: ObjectInfo): Promise<void> {
    try {
      await this.objects.write(key, undefined, version);
    } catch (error) {
      if (!isStoreError(error, 'precondition', 'not-found')) throw error;
    }
  }

  private async read(listed: ObjectInfo[]): Promise<Rival[]> {
    const isListed = ({ object }: Rival) =>
      listed.some(({ key, version }) => key === object.key && version === object.version);
    const kept = this.known.filter(isListed);
    const unread = listed.filter(
      ({ key }) => !key.startsWith(this.ownPrefix) && !kept.some(({ object }) => object.key === key),
    );
    return (this.known = [...kept, ...(await this.objects.read(unread)).flatMap(rivalOf)]);
  }
}
