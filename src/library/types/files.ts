// The options and results of the calls on one file.
import type { DetailEdits, ObjectStat } from '../../objects/details.js';
import type { Driver, ObjectHeaders } from '../../store/driver.js';

/** Milliseconds, or a time such as `'15m'`. */
export type Duration = number | string;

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

export interface StatOptions extends CallOptions {
  versionId?: string;
}

export interface ReadOptions extends StatOptions {
  /** The first byte. A negative one counts back from the end. */
  start?: number;
  /** The last byte, as in `fs.createReadStream`. */
  end?: number;
  /** Read only if the object's `version` is this one. */
  ifMatch?: string;
}

/** An `ObjectStore`. */
export interface OtherStore {
  readonly driver: Driver;
}

export interface CopyOptions extends WriteOptions {
  /** The store that the destination is in, if it is another. */
  toStore?: OtherStore;
  /** Go ahead only if the source's `version` is this one. `ifMatch` is about the destination. */
  ifSourceMatch?: string;
}

export interface UpdateOptions extends CallOptions, DetailEdits {
  ifMatch?: string;
}

export interface RemoveOptions extends CallOptions {
  ifMatch?: string;
  /** Removes every version, and keeps none in the trash. */
  permanent?: boolean;
}

export interface VersionStat extends ObjectStat {
  versionId: string;
  current: boolean;
  /** It records a deletion, and has no bytes. */
  deleteMarker: boolean;
}

export interface LocalCopyOptions extends CallOptions {
  /** Makes the copy below this directory, under the file's own name. */
  directory?: string;
  /** Copies even a file of a local store, for a program that would change it. */
  copy?: boolean;
}

export interface LocalCopy extends AsyncDisposable {
  path: string;
  /** Removes the file, if it is a copy. */
  dispose(): Promise<void>;
}
