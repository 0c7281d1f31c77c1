// A rename copies an object, and the copy gets a new time from the store. Other mounts show the file's own mtime only
// if its directory is marked.
import { mtimeOf } from '../../store/formats/posix-metadata.js';
import type { FileState } from '../../writeback/file-state.js';

/** Milliseconds. */
const JUST_UPLOADED = 600_000;

/**
 * Whether a directory with no marker object must get one for this file. Another program's upload that is moved into
 * place at once has no time to keep but that of the upload, and the bucket stays as plain as that program left it.
 */
export function needsMarkerForTime({ origin, metadata }: FileState): boolean {
  return (
    mtimeOf(metadata ?? {}) !== undefined || (origin !== undefined && origin.modified < Date.now() - JUST_UPLOADED)
  );
}
