// What the daemon sees of the file system: its settings, and the changes that have yet to reach the bucket.
import type { WarmProgress } from '../cache/prefetch/warm.js';
import type { WritebackEvent } from '../writeback/queue/reconciler.js';
import type { FileSystem } from './api.js';

export interface VolumeSettings {
  /** This source's own directories, made with mode 0700 if missing. Several mounts may name the same ones. */
  cacheDir: string;
  stateDir: string;
  /** After a crash, a mount takes the journal that was left at the same place before any other. */
  mountPoint?: string;
  /** Directories that the root is likely to have. The first lookup of one then takes one round trip less. */
  topDirectories?: readonly string[];
  /** The mount's supervisor, which its leases name in place of this process. */
  pid?: number;
  readOnly: boolean;
  writeBack: boolean;
  uid: number;
  gid: number;
  fileMode: number;
  dirMode: number;
  attributes: 'auto' | 'always' | 'never';
  onConflict: 'keep-both' | 'overwrite';
  /** Milliseconds after which the writes to a file that stays open are sent. 0, the default, waits for a flush. */
  flushEvery?: number;
  /** Where locks and exclusive creation hold. The default is `local`. */
  locks?: 'local' | 'bucket';
  /** The default is `refuse`. */
  hardLinks?: 'refuse' | 'copy';
  /** Milliseconds, from 0 to Infinity. */
  metadataTtl: number;
  /** Milliseconds for which a call may make no progress. */
  timeout: number;
  /** Bytes. */
  memory: number;
  /** Bytes of blocks to keep on disk. 0 keeps none. */
  diskCache: number;
  /** The plain address of the object at a key, for the `user.bucketmount.url` xattr. */
  urlOf?: (key: string) => string | undefined;
}

export interface Backlog {
  changes: number;
  bytes: number;
}

export interface Problem {
  /** From the mount's root. */
  path: string;
  reason: string;
}

export interface SyncReport {
  /** Still in the journal, to be tried again by this mount or the next. */
  unsent: Problem[];
  /** Refused, or in conflict, since the last report. The reason says where the bytes are. */
  failed: Problem[];
}

/** Totals since the mount began, but for the sizes at the end. */
export interface Counters {
  bytesRead: number;
  bytesWritten: number;
  /** Blocks that a read found in memory or on their way, blocks loaded from disk, and blocks that a read had to fetch. */
  blockHits: number;
  diskHits: number;
  blockMisses: number;
  /** Names that were resolved with no request, and with one. */
  metadataHits: number;
  metadataMisses: number;
  conflicts: number;
  /** Changes that the store refused for good. */
  refusals: number;
  openFiles: number;
  inodes: number;
  cachedBytes: number;
  diskCachedBytes: number;
}

/** Paths are from the mount's root. */
export type VolumeEvent = WritebackEvent;
export type { WarmProgress };

export interface Volume {
  readonly fs: FileSystem;
  readonly journalDirectory: string;
  backlog(): Backlog;
  /**
   * Waits until each change that is pending now is in the bucket, has failed, or has outlasted the timeout. A failure
   * is reported until a report of it `isHeard`, by this mount or a later one.
   */
  sync(isHeard?: () => boolean): Promise<SyncReport>;
  /** Throws if the state contradicts itself. For tests, between calls. */
  checkInvariants(): void;
  counters(): Counters;
  onEvent(listener: (event: VolumeEvent) => void): void;
  /**
   * Fills the disk cache with the file or tree at a path from the mount's root, and returns the files that it could not
   * fetch. A `UserError` if the path does not exist, or the cache is off or too small.
   */
  warm(path: string, onProgress: (progress: WarmProgress) => void, signal?: AbortSignal): Promise<Problem[]>;
  /** Drops what is cached of the file or tree at a path, here and in the kernel. Pending changes stay. */
  refresh(path: string): Promise<void>;
  setMemory(bytes: number): void;
  /** Stops all work at once. What is unsent stays in the journal. */
  close(): Promise<void>;
}
