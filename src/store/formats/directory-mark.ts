// The directory mark. S3 listings carry no user metadata, and a HEAD for every entry would be slow. So a directory whose
// entries have POSIX attributes says so with POSIX metadata on its marker object, and only its entries get a HEAD.
import { formatTime, hasOwnAttributes, type Metadata } from './posix-metadata.js';

/** Whether a directory whose marker has this metadata is marked. Any POSIX attribute counts, such as those of s3fs. */
export function isMark(metadata: Metadata | undefined): boolean {
  return hasOwnAttributes(metadata) || hasMarkEntry(metadata) || metadata?.mtime !== undefined;
}

/** Whether the marker has the entry that `markEntry` writes. */
export function hasMarkEntry(metadata: Metadata | undefined): boolean {
  return metadata?.ctime !== undefined;
}

/** The metadata that marks a directory. It is `ctime`, in nanoseconds here, because no user can have set that. */
export function markEntry(ctime: bigint): Metadata {
  return { ctime: formatTime(ctime) };
}
