// Marks the directories of files that were restored, or copied with their attributes. A mount fetches modes and symlinks
// only in directories whose marker carries the attribute hint.
import type { Call, DescribedObject, Driver } from '../store/driver.js';
import { ifFound, isStoreError } from '../store/errors.js';
import { isMark } from '../store/formats/directory-mark.js';
import { changedNow, hasOwnAttributes } from '../store/formats/posix-metadata.js';
import { parentOf } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { composeDetails } from '../vfs/attributes/object-details.js';

const PARALLEL_MARKS = 16;

/** Whether the file has attributes that a listing lacks. A plain write leaves ctime equal to mtime. */
function needsMark({ details: { metadata } }: DescribedObject): boolean {
  return hasOwnAttributes(metadata) || (metadata.ctime !== undefined && metadata.ctime !== metadata.mtime);
}

export async function markDirectories(store: Driver, restored: DescribedObject[], call: Call): Promise<void> {
  const directories = new Set(restored.filter(needsMark).map(({ key }) => parentOf(key)));
  if (!store.capabilities.rootMarker) directories.delete('');
  await mapConcurrently([...directories], PARALLEL_MARKS, async (key) => {
    const origin = await ifFound(store.head(key, call));
    if (isMark(origin?.details.metadata)) return;
    const details = composeDetails({ key, origin, edits: changedNow(), newBytes: false });
    await store.put(key, [], { details, expect: origin?.version ?? null }, call).catch((error: unknown) => {
      // A mount wrote the marker concurrently: keep its version.
      if (!isStoreError(error, 'precondition')) throw error;
    });
  });
}
