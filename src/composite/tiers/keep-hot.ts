// The metadata entry by which `tier keep` holds a file on the hot store: a time in seconds since the epoch, or `forever`.
import type { ObjectDetails } from '../../store/driver.js';
import { withEntry, withoutEntry } from '../../store/formats/details.js';

const ENTRY = 'bucketmountkeep';

/** Times are in milliseconds. One that is past removes the entry. */
export function keptUntil(details: ObjectDetails, until: number): ObjectDetails {
  if (until <= Date.now()) return withoutEntry(details, ENTRY);
  return withEntry(details, ENTRY, until === Infinity ? 'forever' : String(Math.ceil(until / 1000)));
}

export function isKept({ metadata }: ObjectDetails): boolean {
  return metadata[ENTRY] === 'forever' || Number(metadata[ENTRY]) * 1000 > Date.now();
}
