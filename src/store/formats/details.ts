// Helpers for an object's headers and user metadata. None of them changes its argument.
import type { DescribedObject, ObjectDetails } from '../driver.js';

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

/** The object's details, with its time among them, since a copy gets a new time from the store. */
export function keepingTime({ details, modified }: DescribedObject): ObjectDetails {
  const hasTime = Object.keys(details.metadata).some((name) => name.endsWith('mtime'));
  return hasTime ? details : withEntry(details, 'mtime', String(Math.floor(modified / 1000)));
}
