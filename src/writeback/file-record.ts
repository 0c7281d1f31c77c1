// A file's state as the journal stores it, and as one server leaves it for the next. docs/formats.md gives both.
import type { ObjectInfo, ObjectRef } from '../store/driver.js';
import type { StoreErrorKind } from '../store/errors.js';
import type { Edits } from '../store/formats/posix-metadata.js';

/** The file is to become a copy of `source`. Until it is stored, the empty segment `layer` stands in for its bytes. */
export interface CloneRecord {
  source: ObjectRef;
  layer: string;
}

/** Every unsent write is an append, so the segments can go on top of any version of the object. */
export interface Appends {
  /** The offset in the segments where the unsent bytes begin. */
  from: number;
  /** Another writer's bytes have come between, so the segments' offsets are no longer the file's. */
  merged?: boolean;
  /** The file was renamed, and an upload to its old key may have landed unseen. They must not be sent on top of that. */
  renamed?: boolean;
}

/**
 * The file must be the first at its key. If it is not, one that was made with O_EXCL keeps what was written to it, and
 * a `claim` is dropped.
 */
export type Exclusivity = 'create' | 'claim';

export interface FileStateRecord {
  id: string;
  revision: number;
  origin?: ObjectInfo;
  edits: Edits;
  /** Their ids, the oldest first. */
  layers: string[];
  clone?: CloneRecord;
  appends?: Appends;
  exclusive?: Exclusivity;
}

/** All of a file that is in use, flushed or not. One that is only a stored object has no field but `origin`. */
export interface SavedFile extends Partial<FileStateRecord> {
  /** Left out if it is the origin's. */
  key?: string;
  storedRevision?: number;
  draft?: string;
  draftEdits?: Edits;
  originCopy?: string;
  fixedSize?: number;
  unlinked?: boolean;
  conflicts?: number;
  failure?: { kind: StoreErrorKind; message: string };
  lostWrites?: boolean;
}
