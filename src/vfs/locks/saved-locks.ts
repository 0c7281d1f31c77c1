// A locked file as one server leaves it for the next.
import type { LockMode } from '../../store/file-leases.js';
import type { HandleId } from '../api.js';
import type { HeldLock } from './lock-table.js';
import type { LockedFile } from './locked-file.js';

export interface SavedLease {
  key: string;
  id: string;
  mode: LockMode;
}

export interface SavedLocks {
  handles: HandleId[];
  locks: (Omit<HeldLock, 'start' | 'end'> & { start: string; end: string })[];
  /** Only those that are granted. A request that was waiting is made again. */
  leases: SavedLease[];
}

export function savedLocksOf({ handles, table, leases }: LockedFile): SavedLocks {
  return {
    handles: [...handles.keys()],
    locks: table.locks.map((lock) => ({ ...lock, start: String(lock.start), end: String(lock.end) })),
    leases: [...leases].flatMap(([key, lease]) => (lease.mode ? { key, id: lease.id, mode: lease.mode } : [])),
  };
}

export function heldLocksOf({ locks }: SavedLocks): HeldLock[] {
  return locks.map((lock) => ({ ...lock, start: BigInt(lock.start), end: BigInt(lock.end) }));
}
