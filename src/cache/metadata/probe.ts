// Asks the store about one name, as a file and as a directory at once.
import type { Call, Driver } from '../../store/driver.js';
import { ifFound } from '../../store/errors.js';
import { firstEntry, hasEntries } from '../../store/listing.js';
import { ignore } from '../../support/promises.js';
import { stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';

/** With `keepsDetails`, the file's details are saved too. */
export async function probe(
  store: Driver,
  table: EntryTable,
  { directory, name, keepsDetails }: { directory: string; name: string; keepsDetails: boolean },
  call: Call,
): Promise<void> {
  const checked = stamp();
  const key = directory + name;
  const looking = ifFound(store.head(key, call));
  looking.catch(ignore);
  const below = await firstEntry(store, `${key}/`, call);
  // A partial listing from a backup proves that the directory exists. The HEAD is not awaited: it needs the primary.
  if (below.partial && below.found) {
    table.save(directory, `${name}/`, checked, true);
    return;
  }
  const file = await looking;
  const isDirectory = below.partial && !file ? await hasEntries(store, `${key}/`, call) : below.found;
  table.batch(() => {
    table.save(directory, name, checked, file && !keepsDetails ? { ...file, details: undefined } : file);
    // A marker sorts first in its directory.
    if (below.found && store.capabilities.sortedListing && !store.capabilities.realDirectories) {
      table.save(`${key}/`, '', checked, below.object?.key === `${key}/` ? below.object : undefined);
    }
    if (!below.partial || !file) table.save(directory, `${name}/`, checked, isDirectory || undefined);
  });
}
