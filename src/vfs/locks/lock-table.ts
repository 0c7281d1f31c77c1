// The locks that this mount's processes hold on one file, by the rules of Linux. It is plain data.
import type { LockMode } from '../../store/file-leases.js';
import type { FileLock, HandleId, LockRange } from '../api.js';

export interface OwnedRange extends LockRange {
  /** Where set, the owner's locks through another inode number count as another owner's. */
  ino?: number;
}

export interface HeldLock extends FileLock, OwnedRange {
  /** What it was taken through. The lock ends with that handle at the latest. */
  handle: HandleId;
}

const overlap = (a: LockRange, b: LockRange) => a.start <= b.end && b.start <= a.end;
const haveOneOwner = (a: OwnedRange, b: OwnedRange) => a.kind === b.kind && a.owner === b.owner && a.ino === b.ino;

export class LockTable {
  locks: HeldLock[] = [];

  /** The strongest that anyone holds. */
  get mode(): LockMode | undefined {
    return this.locks.some(({ mode }) => mode === 'exclusive') ? 'exclusive' : this.locks[0]?.mode;
  }

  /** `flock` locks and record locks do not see each other. */
  conflictsWith(wanted: FileLock & OwnedRange): HeldLock[] {
    return this.locks.filter(
      (held) =>
        held.kind === wanted.kind &&
        !haveOneOwner(held, wanted) &&
        overlap(held, wanted) &&
        (held.mode === 'exclusive' || wanted.mode === 'exclusive'),
    );
  }

  heldIn(range: OwnedRange): HeldLock[] {
    return this.locks.filter((held) => haveOneOwner(held, range) && overlap(held, range));
  }

  /** Replaces what the owner had in the range, and joins its neighbours of the same mode. */
  add(lock: HeldLock): void {
    this.remove(lock);
    const joined = { ...lock };
    for (const held of this.heldIn({ ...lock, start: lock.start - 1n, end: lock.end + 1n })) {
      if (held.mode !== lock.mode) continue;
      if (held.start < joined.start) joined.start = held.start;
      else joined.end = held.end;
    }
    this.remove(joined);
    this.locks.push(joined);
  }

  /** Splits a lock that reaches past the range. */
  remove(range: OwnedRange): void {
    this.locks = this.locks.flatMap((held) => {
      if (!haveOneOwner(held, range) || !overlap(held, range)) return held;
      const parts = [
        { ...held, end: range.start - 1n },
        { ...held, start: range.end + 1n },
      ];
      return parts.filter(({ start, end }) => start <= end);
    });
  }

  removeHandle(handle: HandleId): void {
    this.locks = this.locks.filter((held) => held.handle !== handle);
  }
}
