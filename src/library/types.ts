// The option and result types of `ObjectStore`.
import type { ObjectHeaders, SignedLink } from '../store/driver.js';

export interface CallOptions {
  signal?: AbortSignal;
}

export interface WriteOptions extends CallOptions, ObjectHeaders {
  metadata?: Record<string, string>;
  /** Write only if the object's current `version` is this one. */
  ifMatch?: string;
  /** Write only if the key does not exist. */
  noClobber?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** The first byte. A negative one counts back from the end. */
  start?: number;
  /** The last byte, as in `fs.createReadStream`. */
  end?: number;
  versionId?: string;
}

export interface ListOptions extends CallOptions {
  recursive?: boolean;
}

export interface RemoveOptions extends CallOptions {
  ifMatch?: string;
  /** Removes every version, and keeps none in the trash. */
  permanent?: boolean;
}

export interface LinkOptions extends CallOptions {
  /** Milliseconds, or a time such as `'15m'`. The default is an hour. */
  expires?: number | string;
  upload?: boolean;
  contentType?: string;
  downloadName?: string;
}

export interface Link extends SignedLink {
  expires: Date;
}

export interface LocalCopy extends AsyncDisposable {
  path: string;
  /** Removes the file. */
  dispose(): Promise<void>;
}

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
