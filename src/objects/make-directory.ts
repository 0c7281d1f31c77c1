// `mkdir`: writes a directory's marker. Its parents need none, since the marker implies them.
import type { Call } from '../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../store/errors.js';
import { ancestorsOf, hasPathTricks } from '../store/keys.js';
import { putMarker } from './copy/object.js';
import { detailsFor } from './details.js';
import type { Endpoint } from './location.js';
import { asDirectory } from './selection.js';

/** The key of a file that has the name of this directory, or of one above it. */
export async function fileInTheWay({ store }: Endpoint, marker: string, call: Call): Promise<string | undefined> {
  const heads = [...ancestorsOf(marker), marker].map((directory) =>
    store.driver.head(directory.slice(0, -1), call).catch((error: unknown) => {
      // Credentials or rules may reach only the directory itself.
      if (!isStoreError(error, 'not-found', 'denied')) throw error;
    }),
  );
  return (await Promise.all(heads)).find(Boolean)?.key;
}

/** Resolves to false if the marker was there already. It then keeps its attributes. */
export async function makeDirectory(at: Endpoint, call: Call): Promise<boolean> {
  const key = asDirectory(at.key);
  if (key === '') return false;
  if (hasPathTricks(key))
    throw new StoreError('invalid', 'a directory cannot have an empty name, "." or ".." in its key');
  const file = await fileInTheWay(at, key, call);
  if (file !== undefined) throw new StoreError('invalid', `"${file}" is a file`);
  if (!at.files) return (await putMarker({ ...at, key }, detailsFor(key, {}), call)) !== undefined;

  const existed = await ifFound(at.store.driver.head(key, call));
  await at.files.makeDirectory(key);
  return !existed;
}
