// Saves the first recursive page of a directory to the entry table. Keys with a common start are adjacent, so every
// directory that the page has left behind is completely listed.
import type { Call, Driver, ListPage, ObjectInfo } from '../../store/driver.js';
import { directoryOf, parentOf } from '../../store/keys.js';
import { stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';

/** More entries than this take a delimited listing several pages. */
const PAGE = 1000;

/** Each directory's entries. `true` is a subdirectory, and the empty name is the marker. */
function directoriesIn({ objects }: ListPage, top: string) {
  const directories = new Map([[top, new Map<string, ObjectInfo | true>()]]);
  function entriesOf(directory: string) {
    let entries = directories.get(directory);
    if (!entries) {
      const parent = parentOf(directory);
      entriesOf(parent).set(directory.slice(parent.length), true);
      entries = new Map<string, ObjectInfo | true>();
      directories.set(directory, entries);
    }
    return entries;
  }
  for (const object of objects) {
    const home = directoryOf(object.key);
    if (home.startsWith(top)) entriesOf(home).set(object.key.slice(home.length), object);
  }
  return directories;
}

export async function listSubtree(
  store: Driver,
  table: EntryTable,
  { directory: top, limit }: { directory: string; limit?: number },
  call: Call,
): Promise<void> {
  const [checked, epoch] = [stamp(), table.epoch];
  const removed: string[] = [];
  const stopWatching = table.watchRemovals(removed);
  try {
    const page = await store.list({ prefix: top, recursive: true, limit }, call);
    const last = page.objects.at(-1)?.key;
    if (page.partial || table.epoch !== epoch || (page.cursor && last === undefined)) return;
    const mayGoOn = (start: string) => Boolean(page.cursor) && last?.startsWith(start) === true;

    table.batch(() => {
      for (const [directory, entries] of directoriesIn(page, top)) {
        // A newer listing, or a removal, has dropped the directory's tombstones, so this page could revive names.
        const isSuperseded = (table.listing(directory)?.completed ?? 0) > checked;
        if (isSuperseded || removed.some((gone) => directory.startsWith(gone))) continue;
        // A marker sorts first in its directory, so one that has not come does not exist.
        if (!entries.has('') && mayGoOn(directory)) table.save(directory, '', checked, undefined);
        for (const [name, found] of entries) {
          const mayBeHidden = found !== true && name !== '' && mayGoOn(found.key);
          if (!mayBeHidden) table.save(directory, name, checked, found);
        }
        if (!mayGoOn(directory)) table.completeListing(directory, checked, entries.size > PAGE);
      }
    });
  } finally {
    stopWatching();
  }
}
