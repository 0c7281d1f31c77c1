// Leases on files, as a mount uses them. policy/file-leases/ keeps them in the bucket.
import { StoreError } from './errors.js';

export type LockMode = 'shared' | 'exclusive';

/** `deadlock`: another holder of a shared lease also waits for an exclusive one, and goes first. */
export type Verdict = 'granted' | 'busy' | 'deadlock';

export class LeaseLost extends StoreError {
  constructor(subject: string) {
    super('denied', `the lock on ${subject} was lost, since its lease expired and another host took it`);
  }
}

export function covers(held: LockMode | undefined, wanted: LockMode | undefined): boolean {
  return wanted === undefined || held === wanted || held === 'exclusive';
}

/** One process's lease on one key. Calls of `raise` and `lower` must not overlap. */
export interface FileLease {
  /** What has been granted, even if it has been lost since. */
  readonly mode: LockMode | undefined;
  /** Names a granted lease for `resume`, and can be part of a file's name. */
  readonly id: string;
  /** Known to have been taken by another process. One that has only expired may yet be renewed. */
  readonly isLost: boolean;
  /** One attempt. With `queue`, a busy one keeps its place for the next. After a failure, call `lower`. */
  raise(mode: LockMode, queue: boolean): Promise<Verdict>;
  /** Keeps only this mode, and leaves the queue. Never fails: what cannot be given up expires. */
  lower(mode: LockMode | undefined): Promise<void>;
  /**
   * Renews a granted lease if it has expired, and throws `LeaseLost` if it is too late. Nobody else can have it until
   * the signal is aborted.
   */
  confirm(): Promise<AbortSignal>;
}

export interface FileLeases {
  /** Whether the store enforces the conditions that file leases need. It may take a few writes to find out. */
  areSupported(): Promise<boolean>;
  /** A lease with nothing granted yet. It makes no request. */
  on(key: string): FileLease;
  /** The lease of a process that has ended, which is exclusive unless `held` says otherwise. It makes no request. */
  resume(id: string, held?: { key: string; mode: LockMode }): FileLease;
  /** The strongest mode in which another process holds the key. */
  heldElsewhere(key: string): Promise<LockMode | undefined>;
  /** Stops renewing. A lease that is still held guards unsent changes, so it is left for the next mount or to expire. */
  close(): void;
}

export function fileLeasesBelow(leases: FileLeases, prefix: string): FileLeases {
  return {
    areSupported: () => leases.areSupported(),
    on: (key) => leases.on(prefix + key),
    resume: (id, held) => leases.resume(id, held && { ...held, key: prefix + held.key }),
    heldElsewhere: (key) => leases.heldElsewhere(prefix + key),
    close: () => leases.close(),
  };
}
