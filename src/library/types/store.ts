// The options and results of the calls on the bucket, the trash and a mirror.
import type { RepairSettings } from '../../objects/mirror.js';
import type { CallOptions } from './files.js';

export interface BucketCalls {
  /** The names of all the account's buckets. */
  list(options?: CallOptions): Promise<string[]>;
  create(options?: CallOptions): Promise<void>;
  exists(options?: CallOptions): Promise<boolean>;
  /** Removes every version of every object of this store. */
  clear(options?: CallOptions): Promise<void>;
  /** Fails unless the bucket is empty. */
  delete(options?: CallOptions): Promise<void>;
}

export interface TrashRestoreOptions extends CallOptions {
  /** This copy, and not the newest. */
  id?: string;
  /** Only what was deleted then or later, as to undo the removal of a folder. */
  since?: Date;
  /** Replaces a file that exists, which goes to the trash in its turn. */
  force?: boolean;
}

export interface TrashEmptyOptions extends CallOptions {
  /** Only this copy. */
  id?: string;
  /** Only the copies whose time is up. */
  expired?: boolean;
}

export interface MirrorCheckOptions extends CallOptions, RepairSettings {}
