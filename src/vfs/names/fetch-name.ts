// Asks the store about a name. One that the store could never hold is absent, and no error.
import type { Stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';

function canHold(store: Driver, key: string): boolean {
  try {
    store.validate(key);
    return true;
  } catch {
    return false;
  }
}

/** As `MetadataCache.fetch`. False if the name is absent though the cache cannot say so. */
export async function fetchName(
  { store, metadataCache }: { store: Driver; metadataCache: MetadataCache },
  directory: string,
  name: string,
  since: Stamp,
  keepsDetails: boolean,
): Promise<boolean> {
  const isOdd = !canHold(store, directory + name);
  // Another program may have stored it all the same. A listing shows that, where a request that names it may fail.
  if (isOdd && !(await metadataCache.isLarge(directory))) {
    for await (const names of metadataCache.entryNames(directory, since)) if (names.includes(name)) break;
    return metadataCache.peek(directory, name, since) !== undefined;
  }
  try {
    await metadataCache.fetch(directory, name, since, keepsDetails);
    return true;
  } catch (error) {
    if (isStoreError(error, 'key-too-long') || (isOdd && isStoreError(error, 'invalid'))) return false;
    throw error;
  }
}
