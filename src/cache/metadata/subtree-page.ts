// Saves one recursive page of a directory to the entry table. Keys with a common start are adjacent, so every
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

export interface PageRange {
  limit?: number;
  /** The key of an entry of the directory itself, with no slash. Only the subdirectories from there on are saved. */
  startAfter?: string;
}

/** Resolves to the last key of the page, if there are more. */
export async function listSubtree(
  store: Driver,
  table: EntryTable,
  top: string,
  range: PageRange,
  call: Call,
): Promise<string | undefined> {
  const [checked, epoch] = [stamp(), table.epoch];
  const removed: string[] = [];
  const stopWatching = table.watchRemovals(removed);
  try {
    const page = await store.list({ prefix: top, recursive: true, ...range }, call);
    const last = page.objects.at(-1)?.key;
    if (page.partial || table.epoch !== epoch || (page.cursor && last === undefined)) return undefined;
    const mayGoOn = (start: string) => Boolean(page.cursor) && last?.startsWith(start) === true;

    table.batch(() => {
      for (const [directory, entries] of directoriesIn(page, top)) {
        if (directory === top && range.startAfter !== undefined) continue;
        // A newer listing, or a removal, has dropped the directory's tombstones, so this page could revive names.
        const isSuperseded = (table.listing(directory)?.completed ?? 0) > checked;
        if (isSuperseded || removed.some((gone) => directory.startsWith(gone))) continue;
        // A marker sorts first in its directory, so one that has not come does not exist.
        if (!entries.has('') && mayGoOn(directory)) table.save(directory, '', checked, undefined);
        for (const [name, found] of entries) {
          const mayBeHidden = found !== true && name !== '' && mayGoOn(found.key);
          if (!mayBeHidden) table.save(directory, name, checked, found);
        }
        if (!mayGoOn(directory) && table.epoch === epoch)
          table.completeListing(directory, checked, entries.size > PAGE);
      }
    }, page.objects.length);
    return page.cursor ? last : undefined;
  } finally {
    stopWatching();
  }
}
