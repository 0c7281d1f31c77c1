// Helpers for an object's headers and user metadata. None of them changes its argument.
import type { DescribedObject, Driver, ObjectDetails } from '../driver.js';
import { isStoreError } from '../errors.js';

/** The entries in a form that is the same on every store. Ceph turns the underscores of a name into hyphens. */
export function comparable(metadata: ObjectDetails['metadata']): (readonly [string, string])[] {
  const entries = Object.entries(metadata).map(([name, value]) => [name.replaceAll('_', '-'), value] as const);
  return entries.sort(([a], [b]) => (a < b ? -1 : 1));
}

export function withoutEntry({ headers, metadata }: ObjectDetails, name: string): ObjectDetails {
  return { headers, metadata: Object.fromEntries(Object.entries(metadata).filter(([other]) => other !== name)) };
}

export function withEntry({ headers, metadata }: ObjectDetails, name: string, value: string): ObjectDetails {
  return { headers, metadata: { ...metadata, [name]: value } };
}

/** Drops the `optional` entries, in order, until the store can hold the metadata or none of them is left. */
export function fitted(store: Driver, key: string, details: ObjectDetails, optional: readonly string[]): ObjectDetails {
  const [name, ...rest] = optional;
  try {
    store.validate(key, details);
  } catch (error) {
    const mayHelp = name !== undefined && isStoreError(error, 'metadata-too-large');
    if (mayHelp) return fitted(store, key, withoutEntry(details, name), rest);
  }
  return details;
}

/** The object's details, with its time among them, since a copy gets a new time from the store. */
export function keepingTime({ details, modified }: DescribedObject): ObjectDetails {
  const hasTime = Object.keys(details.metadata).some((name) => name.endsWith('mtime'));
  return hasTime ? details : withEntry(details, 'mtime', String(Math.floor(modified / 1000)));
}
