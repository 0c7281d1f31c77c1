// A rename copies an object, and the copy gets a new time from the store. Other mounts show the file's own mtime only
// if its directory is marked. A file that is moved into place as soon as it is made has no other time to keep.
import { mtimeOf, nanosecondsOf } from '../../store/formats/posix-metadata.js';
import type { FileState } from '../../writeback/file-state.js';

/** Milliseconds. A directory that has no marker object is slower to get one, so that the bucket stays plain. */
const JUST_MADE = { withMarker: 2000, withoutMarker: 600_000 };

/** Whether the directory that a file moves to must be marked. `isAlone` is false if it moves with its directory. */
export function needsMarkForTime(file: FileState, { hasMarker, isAlone }: Record<'hasMarker' | 'isAlone', boolean>) {
  const { origin, metadata = {}, revision, isDirty } = file;
  if (!origin || isDirty) return false;
  const recorded = mtimeOf(metadata);
  // As an editor saves: under a temporary name, and then over the file.
  const isSave = isAlone && revision > 0;
  if (!isSave && (hasMarker || recorded !== undefined)) return true;
  const mtime = recorded ?? nanosecondsOf(origin.modified);
  return mtime < nanosecondsOf(Date.now() - (hasMarker ? JUST_MADE.withMarker : JUST_MADE.withoutMarker));
}
