// Hides `.bucketmount.d/` from callers, who can neither see nor write it, and lists it for the trash and the leases.
import type { Call, Driver, ObjectInfo } from '../store/driver.js';
import { isStoreError, notFound, StoreError } from '../store/errors.js';
import { isReserved, RESERVED_PREFIX } from '../store/formats/reserved.js';
import { ancestorsOf } from '../store/keys.js';
import { pagesBelow } from '../store/listing.js';
import { withAccessFilter } from './access-filter.js';

function refuseReserved(key: string): void {
  if (!isReserved(key)) return;
  throw new StoreError('denied', `the name ${RESERVED_PREFIX} is reserved for the trash and for folder locks`);
}

export function withReservedHidden(inner: Driver): Driver {
  return {
    ...withAccessFilter(inner, {
      admit: (_action, key) => refuseReserved(key),
      admitHead(key) {
        if (isReserved(key)) throw notFound(key);
      },
      shows: (key) => !isReserved(key),
    }),
    validate(key, details) {
      refuseReserved(key);
      inner.validate(key, details);
    },
  };
}

/**
 * Any directory on the way to a key may have been mounted as a root, and so have a reserved prefix. This lists the one
 * that `prefixIn` names in each, and passes over the wider roots that the credentials do not reach.
 */
export async function* pagesInRoots(
  store: Driver,
  key: string,
  prefixIn: (root: string) => string,
  call?: Call,
): AsyncGenerator<{ root: string; objects: ObjectInfo[] }> {
  const roots = ['', ...ancestorsOf(`${key}.`)];
  for (const root of roots) {
    try {
      for await (const objects of pagesBelow(store, prefixIn(root), call)) yield { root, objects };
    } catch (error) {
      if (root === roots.at(-1) || !isStoreError(error, 'denied')) throw error;
    }
  }
}
