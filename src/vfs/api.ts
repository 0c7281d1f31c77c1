// What a front end sees of the file system. Permissions are the kernel's to enforce.
// A failed call throws; `errnoOf` gives its errno. Only `lock` can be cancelled: a front end that answers an interrupt
// early lets the call finish, then forgets or releases what it returned.
import type { LockMode } from '../store/file-leases.js';

/**
 * Names one file for as long as it is referenced. An object that someone else replaces becomes a new node with a new
 * inode number, so that pages of two versions never meet. The old node then serves only its open handles, and
 * otherwise answers ESTALE, which asks for a new lookup.
 */
export type NodeId = number;
export type HandleId = number;

export const ROOT: NodeId = 1;

export interface Owner {
  uid: number;
  gid: number;
}

/** Times are nanoseconds since the epoch, and may be negative. */
export interface Stat extends Owner {
  ino: number;
  /** With the type bits. */
  mode: number;
  nlink: number;
  rdev: number;
  size: number;
  atime: bigint;
  mtime: bigint;
  ctime: bigint;
}

export interface Attributes {
  stat: Stat;
  /** Milliseconds for which the answer may be cached. May be Infinity. */
  validFor: number;
}

/** Each entry that a call returns holds one reference to its node, until `forget`. */
export interface Entry extends Attributes {
  node: NodeId;
}

export interface Absence {
  node: undefined;
  validFor: number;
}

export interface AttributeChanges {
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
  atime?: bigint | 'now';
  mtime?: bigint | 'now';
}

export interface OpenFlags {
  write: boolean;
  /** The handle will not read, so it needs no right to. */
  writeOnly?: boolean;
  truncate?: boolean;
  /** Writes go to the end, whatever their offset, even if another writer moves it before they are stored. */
  append?: boolean;
  /** Each write returns once the bucket has it. For front ends whose kernel sends no fsync for O_SYNC. */
  sync?: boolean;
  /** For `create`: fail if the name exists. */
  exclusive?: boolean;
}

/** Bytes lent from the cache. Call `release` exactly once, as soon as they are sent or copied. */
export interface Loan {
  chunks: Uint8Array[];
  release(): void;
}

/** What a call has done, for the server that may have to answer it in this one's place. */
export interface Effect {
  /** Milliseconds since the epoch. */
  at: number;
  node?: NodeId;
  handle?: HandleId;
  keys?: string[];
}

/** Comes with a call that must not be done twice. */
export interface Once {
  /** Set if the last server was killed after the call took effect. What is left is to wait for it, and to answer. */
  readonly earlier: Effect | undefined;
  /** Call in the same synchronous step in which the call takes effect. */
  note(effect?: Omit<Effect, 'at'>): void;
}

/** For the front end of a server that carries on from another. */
export interface Resumption {
  files: HandleId[];
  /** Call once each unanswered call has been made again. */
  replayed(): void;
}

export interface WriteOptions {
  once?: Once;
  fromPageCache?: boolean;
  /** From a kernel that says with each write whether the handle has O_APPEND. It outranks the flag of the open. */
  append?: boolean;
}

export interface Position {
  handle: HandleId;
  offset: number;
}

export interface DirectoryItem {
  name: string;
  ino: number;
  /** The type bits of the mode, or 0 if they are not known. */
  type: number;
  /** Where to resume after this item. */
  next: number;
  /** Only when entries were asked for, and never for `.` and `..`. */
  entry?: Entry;
}

export interface DirectoryRead {
  /** 0, or the `next` of an item. */
  offset: number;
  withEntries: boolean;
  /** Asked before each item is made, so that none is referenced in vain. False ends the batch. */
  fits(name: string): boolean;
}

export interface Space {
  blockSize: number;
  blocks: number;
  freeBlocks: number;
  files: number;
  freeFiles: number;
  maxNameLength: number;
}

export interface LockRange {
  /** A `record` lock is one of `fcntl`, on behalf of a process or of an open file. */
  kind: 'flock' | 'record';
  owner: string;
  start: bigint;
  /** The last byte. */
  end: bigint;
}

export const WHOLE_FILE = { start: 0n, end: 2n ** 63n - 1n };

export interface FileLock extends LockRange {
  mode: LockMode;
  /** 0 for a process on another host. */
  pid: number;
}

export interface LockWait {
  /** If false, a lock that is in the way gives EAGAIN. */
  wait: boolean;
  /** Once it is aborted, the lock is not taken. */
  signal?: AbortSignal;
}

/**
 * Something that the kernel may have cached and must drop. An `expired` entry must only be looked up again, which
 * spares what is mounted on it. An `unused` one is to save memory. An `end` is where the next append begins,
 * which the kernel does not ask.
 */
export type Invalidation =
  | { kind: 'entry' | 'expired'; parent: NodeId; name: string }
  | { kind: 'unused'; node: NodeId; parent: NodeId; name: string }
  | { kind: 'end'; node: NodeId; size: number; lastByte: number }
  | { kind: 'attributes'; node: NodeId }
  | { kind: 'data'; node: NodeId };

export interface FileSystem {
  readonly resumption?: Resumption;
  lookup(parent: NodeId, name: string): Promise<Entry | Absence>;
  /** What the name last resolved to, with no request and no validity. For a `lookup` that the store has failed. */
  recall(parent: NodeId, name: string): Entry | undefined;
  /** For a file handle: the node itself (`.`) or its directory (`..`). The node may have been forgotten. */
  resolve(node: NodeId, name: '.' | '..'): Promise<Entry>;
  /** Tells this file system's node ids from those of one that numbered its files otherwise. */
  generation(): number;
  forget(node: NodeId, count: number): void;
  /** `justLookedUp`: the same system call has had the node from `lookup`, so the store is not asked again. */
  getattr(node: NodeId, justLookedUp?: boolean): Promise<Attributes>;
  /** Pass the handle of an `ftruncate`: the change then waits for that handle's flush. */
  setattr(node: NodeId, changes: AttributeChanges, handle?: HandleId): Promise<Attributes>;

  /** Modes come with the umask already applied. */
  create(
    parent: NodeId,
    name: string,
    mode: number,
    flags: OpenFlags,
    caller: Owner,
    once?: Once,
  ): Promise<Entry & { handle: HandleId }>;
  mkdir(parent: NodeId, name: string, mode: number, caller: Owner, once?: Once): Promise<Entry>;
  mknod(parent: NodeId, name: string, mode: number, rdev: number, caller: Owner, once?: Once): Promise<Entry>;
  symlink(parent: NodeId, name: string, target: Uint8Array, caller: Owner, once?: Once): Promise<Entry>;
  /** EPERM, unless the mount makes copies for hard links. */
  link(node: NodeId, newParent: NodeId, newName: string, once?: Once): Promise<Entry>;
  readlink(node: NodeId): Promise<Uint8Array>;
  unlink(parent: NodeId, name: string, once?: Once): Promise<void>;
  rmdir(parent: NodeId, name: string, once?: Once): Promise<void>;
  rename(
    parent: NodeId,
    name: string,
    newParent: NodeId,
    newName: string,
    options?: { noReplace?: boolean; once?: Once },
  ): Promise<void>;

  /** A node's bytes change only through these calls, or by growing, so the kernel may keep its pages from one open to the next. */
  open(node: NodeId, flags: OpenFlags, once?: Once): Promise<HandleId>;
  /** Short only at the end of the file. */
  read(handle: HandleId, offset: number, length: number): Promise<Loan>;
  /**
   * Writes all of `data`, which is borrowed until the promise settles. The kernel writes a mapped page through any of
   * the file's handles, so a write `fromPageCache` counts as one by each of them.
   */
  write(handle: HandleId, offset: number, data: Uint8Array, options?: WriteOptions): Promise<void>;
  fallocate(
    handle: HandleId,
    offset: number,
    length: number,
    options: { keepSize: boolean; zero: boolean },
  ): Promise<void>;
  /**
   * Copies a whole large file to an empty one within the bucket, and returns its size. Any other copy fails with
   * ENOTSUP, after which the kernel reads and writes the bytes.
   */
  copyRange(from: Position, to: Position, length: number): Promise<number>;
  /** For each `close` of a descriptor. It ends the record locks that `lockOwner` has on the file. */
  flush(handle: HandleId, lockOwner?: string): Promise<void>;
  fsync(handle: HandleId): Promise<void>;
  /** Ends the locks that were taken through the handle, too. */
  release(handle: HandleId): void;

  lock(handle: HandleId, lock: FileLock, how: LockWait): Promise<void>;
  unlock(handle: HandleId, range: LockRange): Promise<void>;
  /** A lock that is in the way of this one, if there is any. */
  testLock(handle: HandleId, lock: FileLock): Promise<FileLock | undefined>;
  /** Whether a handle that is opened now needs `flush` for the sake of locks, even if it only reads. */
  flushesLocks(node: NodeId): boolean;

  opendir(node: NodeId): HandleId;
  /** An empty batch is the end. */
  readdir(handle: HandleId, request: DirectoryRead): Promise<DirectoryItem[]>;
  fsyncdir(handle: HandleId): Promise<void>;
  releasedir(handle: HandleId): void;

  getxattr(node: NodeId, name: string): Promise<Uint8Array>;
  listxattr(node: NodeId): Promise<string[]>;
  setxattr(node: NodeId, name: string, value: Uint8Array, only?: 'create' | 'replace', once?: Once): Promise<void>;
  removexattr(node: NodeId, name: string, once?: Once): Promise<void>;

  statfs(): Space;

  /**
   * The listener may be called in the middle of a request, so it must not wait for the kernel. `invalidated` resolves
   * once the kernel has dropped all that the listener has been given.
   */
  onInvalidate(listener: (invalidation: Invalidation) => void, invalidated?: () => Promise<void>): void;
}
