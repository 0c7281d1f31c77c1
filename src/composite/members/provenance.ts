// A copy on another member has another version, though it is the same file. One metadata entry on the copy says what
// it was made from, so that any machine can tell a moved file from a changed one. docs/formats.md gives the format.
import { createHash, randomBytes } from 'node:crypto';
import type { ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { comparable, withEntry, withoutEntry } from '../../store/formats/details.js';
import type { WriteMark } from '../../transfer/proof.js';

const FORMAT = '1';
/** Enough for a file that has been to the cold store and back, within the 2 KB of metadata that S3 allows. */
const MAX_NAMES = 4;
const MAX_NAME_LENGTH = 80;
const STORABLE_NAME = new RegExp(`^[!-~]{1,${MAX_NAME_LENGTH}}$`);
const NONE = '-';
/**
 * The metadata entries of composites. The names have no separator: Azure rejects hyphens and Ceph rewrites underscores.
 */
const COMPOSITE_ENTRY = /^bucketmount(from\d*|keep)$/;

export interface Origin {
  modified: number;
  /** The source's, if it had the same key. */
  version: string | undefined;
  /** Other names for the same bytes. */
  contentIds: string[];
}

/** A hash that detects a rewrite: a program may keep our entry, but it changes the size, the mtime or its own token. */
function fingerprintOf(size: number, metadata: ObjectDetails['metadata']): string {
  const text = JSON.stringify([size, comparable(metadata).filter(([name]) => !COMPOSITE_ENTRY.test(name))]);
  return createHash('sha256').update(text).digest('base64url').slice(0, 11);
}

export class Provenance {
  private readonly entry: string;

  /** `height` is the composite's nesting depth above its buckets, so that nested composites use different entries. */
  constructor(height: number) {
    this.entry = `bucketmountfrom${height > 1 ? height : ''}`;
  }

  /** The details for a copy of `source` that is to be stored at `key`. */
  stamp(details: ObjectDetails, source: ObjectInfo, key: string): ObjectDetails {
    const version = key === source.key && STORABLE_NAME.test(source.version) ? source.version : NONE;
    const ids = (source.contentId?.split(' ') ?? []).filter((id) => id !== version && STORABLE_NAME.test(id));
    const nonce = randomBytes(6).toString('base64url');
    const fields = [FORMAT, fingerprintOf(source.size, details.metadata), nonce, Math.floor(source.modified), version];
    return withEntry(details, this.entry, [...fields, ...ids.slice(0, MAX_NAMES - 1)].join(' '));
  }

  /** The details with an entry about as long as a real one, to find out whether a copy could be stored. */
  withRoom(details: ObjectDetails): ObjectDetails {
    return withEntry(details, this.entry, NONE.repeat(MAX_NAMES * MAX_NAME_LENGTH));
  }

  hide(details: ObjectDetails): ObjectDetails {
    return this.entry in details.metadata ? withoutEntry(details, this.entry) : details;
  }

  /** Tells one copy from any other of the same source. */
  nonceOf({ metadata }: ObjectDetails): string | undefined {
    return metadata[this.entry]?.split(' ')[2];
  }

  /** The entry of stamped details, which no other write carries. */
  markOf({ metadata }: ObjectDetails): WriteMark {
    return { name: this.entry, value: metadata[this.entry] ?? '' };
  }

  /** Undefined unless the object is a copy that nobody has rewritten. */
  originOf({ size, details }: Pick<ObjectInfo, 'size' | 'details'>): Origin | undefined {
    const value = details?.metadata[this.entry];
    if (!details || value === undefined) return undefined;
    const [format, fingerprint, , modified, version, ...contentIds] = value.split(' ');
    if (format !== FORMAT || fingerprint !== fingerprintOf(size, details.metadata)) return undefined;
    return { modified: Number(modified), version: version === NONE ? undefined : version, contentIds };
  }

  /** The object as callers see it: the entry is hidden, and the names in it are among its content ids. */
  present<T extends ObjectInfo>(object: T): T {
    if (!object.details || !(this.entry in object.details.metadata)) return object;
    const origin = this.originOf(object);
    const names = [origin?.version, object.contentId, ...(origin?.contentIds ?? [])].filter(Boolean);
    return { ...object, contentId: [...new Set(names)].join(' ') || undefined, details: this.hide(object.details) };
  }
}
