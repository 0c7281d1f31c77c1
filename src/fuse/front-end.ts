import type { Log } from '../support/log.js';
import type { Supervision } from '../support/supervision.js';
import type { FileSystem } from '../vfs/api.js';

export interface MountRequest {
  /** An absolute path. */
  directory: string;
  /** A connection that someone else has mounted, to be served in place of mounting `directory`. */
  descriptor?: number;
  /** Shown in the mount table, so it must hold no secret. */
  label: string;
  /** The name in the Finder. */
  volname?: string;
  readOnly: boolean;
  allowOther: boolean;
  noexec?: boolean;
  log: Log;
  /** For the kernel front end. A server that follows another takes over its connection, and mounts nothing. */
  supervision?: Supervision;
}

export interface FuseSession {
  /** Resolves once the kernel has ended the connection, whoever unmounted. */
  readonly ended: Promise<void>;
  /** Fails with a `UserError` while the mount is busy, unless `lazy`. */
  unmount(options?: { lazy?: boolean }): Promise<void>;
  /** Resolves once the kernel has dropped all that the file system has so far invalidated. */
  invalidated(): Promise<void>;
  /**
   * The thread id of the most likely current caller: 0 if outside our PID namespace, undefined if no request is
   * pending.
   */
  caller(): number | undefined;
}

/** Resolves once the mount answers. If it fails, with a `UserError` where the user can help, nothing is mounted. */
export type FrontEnd = (fs: FileSystem, request: MountRequest) => Promise<FuseSession>;
