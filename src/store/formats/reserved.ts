// The key prefix that holds the trash, leases and move intents of a store. It is reserved at any depth, because a
// directory of one store may be the root of another.

/** Not `.bucketmount/`, which a local store keeps for itself. */
export const RESERVED_PREFIX = '.bucketmount.d/';
export const TRASH_PREFIX = `${RESERVED_PREFIX}trash/v1/`;
export const LOCKS_PREFIX = `${RESERVED_PREFIX}locks/v1/`;
export const FILE_LOCKS_PREFIX = `${LOCKS_PREFIX}file.`;

export function isReserved(key: string): boolean {
  return key.includes(RESERVED_PREFIX) && `/${key}`.includes(`/${RESERVED_PREFIX}`);
}
