// Policy checks for a caller that must know the answer before it sends a request: a mount, or a move of a whole tree.
import type { Action } from '../config/policy-options.js';
import { UserError } from '../support/user-error.js';
import { StoreError } from './errors.js';
import { isDirectoryKey } from './keys.js';
import { fileLeasesBelow, type FileLeases } from './file-leases.js';

export interface Lease {
  /** Never fails: a lease that cannot be removed expires. */
  release(): Promise<void>;
}

/** The servers of one mount take their leases under one id, so that a dead one's do not hold up the next. */
export interface LeaseOwner {
  id: string;
  /** The process that its leases name. */
  pid: number;
  /** Leases are numbered from here on. */
  taken: number;
}

export interface LeaseHolder {
  /** The directories that it covers, from the root of the store that has the policy. */
  trees: string[];
  host: string;
  pid: number;
  /** Milliseconds since the epoch. */
  since: number;
  expires: number;
}

export class TreeLocked extends UserError {
  constructor({ trees, host, pid }: LeaseHolder) {
    super(`process ${pid} on ${host} is renaming ${trees.join(' to ')}: try again when it has finished`);
  }
}

/** A refusal of a caller who has not signed in. Other errors of this kind are about the store's own credentials. */
export class NotSignedIn extends StoreError {
  constructor(message = 'not signed in') {
    super('unauthenticated', message);
  }
}

/** Keys are those of the driver that has the guard. */
export interface Guard {
  /** Throws a `denied` StoreError, with no request, if the rules forbid it. `list` is asked of a directory's key. */
  check(action: Action, key: string): void;
  /** Whether both the rules and `authorize` allow it. It makes no request. */
  allows(action: Action, key: string): Promise<boolean>;
  /** Throws an `object-too-large` StoreError, with no request, if a file may not grow to this size. */
  checkSize(key: string, size: number): void;
  /**
   * Turns off the driver's own rule and size checks: the caller checks each user operation itself. A mount needs this,
   * because a lookup may list a directory that the user cannot, and acknowledged writes must still be uploaded.
   */
  takeOver(owner?: LeaseOwner): void;
  isPublic(key: string): boolean;
  /** Takes a lease on these directories if renames are locked. Throws `TreeLocked` if another holds any part of one. */
  lock(trees: string[]): Promise<Lease | undefined>;
  /** Who is renaming this key, or a directory above or below it. */
  holderOf(key: string): Promise<LeaseHolder | undefined>;
  readonly fileLeases?: FileLeases;
}

export function guardBelow(guard: Guard, prefix: string): Guard {
  return {
    check: (action, key) => guard.check(action, prefix + key),
    allows: (action, key) => guard.allows(action, prefix + key),
    checkSize: (key, size) => guard.checkSize(prefix + key, size),
    takeOver: (owner) => guard.takeOver(owner),
    isPublic: (key) => guard.isPublic(prefix + key),
    lock: (trees) => guard.lock(trees.map((tree) => prefix + tree)),
    holderOf: (key) => guard.holderOf(prefix + key),
    fileLeases: guard.fileLeases && fileLeasesBelow(guard.fileLeases, prefix),
  };
}

/**
 * The guard of a composite. A file may go to any member, so all must agree. Public links and leases are left to the
 * composite's own policy.
 */
export function guardOfMembers(members: () => readonly { guard?: Guard }[]): Guard {
  return {
    check: (action, key) => members().forEach(({ guard }) => guard?.check(action, key)),
    async allows(action, key) {
      for (const { guard } of members()) if (guard && !(await guard.allows(action, key))) return false;
      return true;
    },
    checkSize: (key, size) => members().forEach(({ guard }) => guard?.checkSize(key, size)),
    takeOver: () => undefined,
    isPublic: () => false,
    lock: () => Promise.resolve(undefined),
    holderOf: () => Promise.resolve(undefined),
  };
}

/** A move reads and deletes one key and writes another, so it needs all three permissions. */
export function checkMove(guard: Guard | undefined, from: string, to: string): void {
  guard?.check(isDirectoryKey(from) ? 'list' : 'read', from);
  guard?.check('delete', from);
  guard?.check('write', to);
}
