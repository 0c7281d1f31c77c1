// The file leases of one process on one store.
import { randomUUID } from 'node:crypto';
import type { Driver } from '../../store/driver.js';
import { covers, type FileLease, type FileLeases, type LockMode } from '../../store/file-leases.js';
import { FILE_LOCKS_PREFIX, LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { guaranteesOf } from '../../store/guarantees.js';
import type { Log } from '../../support/log.js';
import { LeaseObjects, newOwner, signatureFor, type Signature } from '../lease-objects.js';
import { Contender } from './contender.js';
import { OwnLease } from './own-lease.js';
import { Rivals } from './rivals.js';

/** An S3 driver tries its store's conditions within this many writes. */
const MOST_PROBES = 5;

export class StoredFileLeases implements FileLeases {
  /** Each contender that has a lease object, with the key of its file. */
  private readonly active = new Map<Contender, string>();
  private readonly objects: LeaseObjects;

  constructor(
    store: Driver,
    log: Log,
    private readonly term: () => number,
    private readonly owner = newOwner(),
  ) {
    this.objects = new LeaseObjects(store, log);
  }

  async areSupported(): Promise<boolean> {
    const { store } = this.objects;
    const isEnforced = () => guaranteesOf(store.capabilities).conditions.create === 'enforced';
    for (let probes = 0; probes < MOST_PROBES; probes++) {
      if (!store.capabilities.writable || isEnforced()) return store.capabilities.writable;
      const key = `${LOCKS_PREFIX}probe.${randomUUID()}`;
      await this.objects.write(key, undefined, null);
      await this.objects.remove(key);
    }
    return isEnforced();
  }

  on(key: string): FileLease {
    return this.contenderFor(key);
  }

  resume(id: string, held?: { key: string; mode: LockMode }): FileLease {
    const [key, stance] = [FILE_LOCKS_PREFIX + id, { mode: held?.mode ?? 'exclusive', claimed: true }];
    const file = held?.key ?? key;
    const contender = this.contenderFor(
      file,
      new OwnLease(this.objects, key, held?.key ?? 'a file', this.signature(), stance),
    );
    this.active.set(contender, file);
    return contender;
  }

  /** With no lease of our own to tell the store's time, expiry is judged by this host's. Nothing is revoked. */
  async heldElsewhere(key: string): Promise<LockMode | undefined> {
    const claims = (await this.rivalsFor(key).all()).filter(({ claimed, expires }) => claimed && expires > Date.now());
    // An exclusive claim beside a shared one is still waiting.
    return (claims.find(({ mode }) => mode === 'shared') ?? claims[0])?.mode;
  }

  close(): void {
    for (const contender of this.active.keys()) contender.close();
  }

  private signature(): Signature {
    return signatureFor(this.term(), this.owner);
  }

  private rivalsFor(key: string): Rivals {
    return new Rivals(this.objects, key, this.owner.id);
  }

  private contenderFor(key: string, own?: OwnLease): Contender {
    const rivals = this.rivalsFor(key);
    const contender: Contender = new Contender(
      {
        rivals,
        newLease: () => new OwnLease(this.objects, `${rivals.ownPrefix}${++this.owner.taken}`, key, this.signature()),
        sibling: (mode) => [...this.active].find(([other, file]) => file === key && covers(other.mode, mode))?.[0],
        onActive: (isActive) => (isActive ? this.active.set(contender, key) : this.active.delete(contender)),
      },
      own,
    );
    return contender;
  }
}
