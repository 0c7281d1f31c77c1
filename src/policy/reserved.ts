// The prefix at a store's root that holds its trash and its leases. No caller can see it or write to it, at any depth:
// a directory of this store may be the root of another.
import type { Driver } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { withAccessFilter } from './access-filter.js';

/** Not `.bucketmount/`, which a local store keeps for itself. */
export const RESERVED_PREFIX = '.bucketmount.d/';
export const TRASH_PREFIX = `${RESERVED_PREFIX}trash/v1/`;
export const LOCKS_PREFIX = `${RESERVED_PREFIX}locks/v1/`;

export function isReserved(key: string): boolean {
  return key.includes(RESERVED_PREFIX) && `/${key}`.includes(`/${RESERVED_PREFIX}`);
}

function refuseReserved(key: string): void {
  if (!isReserved(key)) return;
  throw new StoreError('denied', `the name ${RESERVED_PREFIX} is reserved for the trash and for folder locks`);
}

export function withReservedHidden(inner: Driver): Driver {
  return {
    ...withAccessFilter(inner, {
      admit: (_action, key) => refuseReserved(key),
      admitHead(key) {
        if (isReserved(key)) throw new StoreError('not-found', `"${key}" does not exist`);
      },
      shows: (key) => !isReserved(key),
    }),
    validate(key, details) {
      refuseReserved(key);
      inner.validate(key, details);
    },
  };
}
