// Takes the lease on one file. As with folder locks, a process claims and then lists, so of two contenders at least one
// sees the other: that alone gives exclusion. Tickets only decide who withdraws a claim, so that waiters take turns.
import { setTimeout as sleep } from 'node:timers/promises';
import { covers, LeaseLost, type FileLease, type LockMode, type Verdict } from '../../store/file-leases.js';
import { FILE_LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { ignore } from '../../support/promises.js';
import { TIE_PAUSE } from '../lease-objects.js';
import type { OwnLease } from './own-lease.js';
import type { Rival, Rivals } from './rivals.js';

/** The ticket of a holder that wants to turn shared into exclusive. Every other waiter is waiting for it anyway. */
const UPGRADE = 0;
/**
 * An upgrade that may not wait still lists this many times. Two SQLite writers both read before they write, and would
 * otherwise refuse each other again and again.
 */
const UPGRADE_LISTINGS = 8;
const UPGRADE_PAUSE = 10;

export interface ContenderParts {
  rivals: Rivals;
  newLease(): OwnLease;
  /** Another lease of this process on the same key, as after a rename over a locked file, that has this mode. */
  sibling(mode: LockMode): FileLease | undefined;
  /** Called with true when the contender gains a lease object, and with false when it gives it up. */
  onActive(isActive: boolean): void;
}

function conflicting(rivals: Rival[], mode: LockMode): Rival[] {
  return rivals.filter((rival) => mode === 'exclusive' || rival.mode === 'exclusive');
}

function isAhead({ ticket, object }: Rival, own: OwnLease): boolean {
  const ours = own.stance?.ticket ?? Infinity;
  return ticket !== undefined && (ticket < ours || (ticket === ours && object.key < own.key));
}

export class Contender implements FileLease {
  mode: LockMode | undefined;

  /** `own` is a granted lease to carry on with. */
  constructor(
    private readonly parts: ContenderParts,
    private own?: OwnLease,
  ) {
    this.mode = own?.stance?.mode;
  }

  get id(): string {
    return this.granted.key.slice(FILE_LOCKS_PREFIX.length);
  }

  get isLost(): boolean {
    return this.mode !== undefined && this.granted.isLost;
  }

  async raise(mode: LockMode, queue: boolean): Promise<Verdict> {
    if (covers(this.mode, mode)) return 'granted';
    const verdict = await (this.mode ? this.upgrade(this.granted, queue) : this.acquire(mode, queue));
    if (verdict === 'granted') this.mode = mode;
    return verdict;
  }

  async lower(mode: LockMode | undefined): Promise<void> {
    const { own } = this;
    if (covers(this.mode, mode)) this.mode = mode;
    if (!this.mode) {
      this.own = undefined;
      this.parts.onActive(false);
      await own?.remove();
    } else if (own && own.stance?.mode !== this.mode) {
      await own.announce({ mode: this.mode, claimed: true }).catch(ignore);
    }
  }

  confirm(): Promise<AbortSignal> {
    return this.granted.confirm();
  }

  /** Leaves the lease to expire. */
  close(): void {
    this.own?.close();
  }

  private get granted(): OwnLease {
    if (!this.own || !this.mode) throw new Error('the lease has not been granted');
    return this.own;
  }

  private async acquire(mode: LockMode, queue: boolean): Promise<Verdict> {
    for (;;) {
      try {
        if (await this.claim(mode, queue)) return 'granted';
        if (queue) return 'busy';
      } catch (error) {
        // A waiter that was revoked has lost only its place.
        if (!(error instanceof LeaseLost) || !this.own?.isLost) throw error;
      }
      await this.lower(undefined);
      // The pause also lets a holder finish whose `close` has returned: the kernel does not wait for that release.
      await sleep(((1 + Math.random()) * TIE_PAUSE) / 2);
      // Of contenders that refused each other, the last to look sees none left, so one of them always goes on.
      if (!queue && conflicting(await this.parts.rivals.all(), mode).length > 0) return 'busy';
    }
  }

  /** Only the first in the queue keeps its claim while it waits, and so needs one listing once the holder has gone. */
  private async claim(mode: LockMode, queue: boolean): Promise<boolean> {
    const own = (this.own ??= this.parts.newLease());
    this.parts.onActive(true);
    let stance = own.stance;
    if (stance?.mode !== mode) {
      await own.announce((stance = { mode, claimed: true }));
      if (await this.parts.sibling(mode)?.confirm().catch(ignore)) return true;
    }
    for (;;) {
      const all = await this.parts.rivals.live(own);
      const rivals = conflicting(all, mode);
      const isFirst = !rivals.some((rival) => isAhead(rival, own));
      const isFree = isFirst && !rivals.some(({ claimed }) => claimed);
      if (isFree && stance.claimed) return true;
      if (queue && (stance.ticket === undefined || stance.claimed !== isFirst)) {
        const ticket: number = stance.ticket ?? Math.max(UPGRADE, ...all.map((rival) => rival.ticket ?? UPGRADE)) + 1;
        await own.announce((stance = { mode, claimed: isFirst, ticket }));
      }
      if (!isFree) return false;
    }
  }

  /** Our claim has stood all along, so no exclusive claim of another has been granted. Only readers are in the way. */
  private async upgrade(own: OwnLease, queue: boolean): Promise<Verdict> {
    if (own.stance?.mode !== 'exclusive') await own.announce({ mode: 'exclusive', claimed: true, ticket: UPGRADE });
    for (let listings = 1; ; listings++) {
      const rivals = await this.parts.rivals.live(own);
      const readers = rivals.filter(
        ({ mode, claimed, ticket }) => claimed && (mode === 'shared' || ticket === UPGRADE),
      );
      if (readers.length === 0) return 'granted';
      if (readers.some((reader) => isAhead(reader, own))) return 'deadlock';
      if (queue || listings === UPGRADE_LISTINGS) return 'busy';
      await sleep(listings * UPGRADE_PAUSE);
    }
  }
}
