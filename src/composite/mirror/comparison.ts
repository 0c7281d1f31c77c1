// Compares every key of a mirror's two members.
import type { Call, DescribedObject, Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { isDirectoryKey } from '../../store/keys.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { haveEqualBytes } from '../../transfer/relay.js';
import { MergedListing } from '../members/merged-listing.js';
import type { Pair } from './pair.js';

const PARALLEL_KEYS = 16;

/** How the backup's copy compares with the primary's. */
export type Verdict = 'equal' | 'missing' | 'extra' | 'other-bytes' | 'other-details';

export interface Finding {
  key: string;
  verdict: Verdict;
}

/** On a disk a directory is there because its files are, and a bucket needs no marker for that. */
function isImplied(store: Driver, { key, details }: DescribedObject): boolean {
  return isDirectoryKey(key) && store.capabilities.realDirectories && Object.keys(details.metadata).length === 0;
}

async function judge(pair: Pair, key: string, call?: Call): Promise<Verdict | undefined> {
  const { primary, backup } = pair;
  if (key === '' && !(primary.capabilities.rootMarker && backup.capabilities.rootMarker)) return undefined;
  const { original, replica } = await pair.look(key, call);
  if (!original) return !replica || isImplied(backup, replica) ? undefined : 'extra';
  if (!replica) return isImplied(primary, original) ? undefined : 'missing';
  try {
    const equal =
      pair.hasBytesOf(replica, original) || (await haveEqualBytes([primary, original], [backup, replica], call));
    return !equal ? 'other-bytes' : pair.hasDetailsOf(replica, original) ? 'equal' : 'other-details';
  } catch (error) {
    // It was written while we read it.
    if (isStoreError(error, 'precondition', 'not-found')) return 'other-bytes';
    throw error;
  }
}

/** What is at or below the path, in the order of keys. */
export async function* compare(pair: Pair, path: string, call?: Call): AsyncGenerator<Finding> {
  const listing = new MergedListing();
  const sources = [
    { tag: 'primary', driver: pair.primary },
    { tag: 'backup', driver: pair.backup },
  ];
  const isWithin = (key: string) => isDirectoryKey(path) || key === path || key.startsWith(`${path}/`);
  let cursor: string | undefined;
  do {
    const page = await listing.page(
      sources,
      { prefix: path, recursive: true, cursor },
      { ...call, authoritative: true },
    );
    const keys = page.rows.map(({ key }) => key).filter((key) => isWithin(key) && !key.startsWith(LOCKS_PREFIX));
    const verdicts = await mapConcurrently(keys, PARALLEL_KEYS, (key) => judge(pair, key, call));
    yield* keys.flatMap((key, index) => (verdicts[index] ? { key, verdict: verdicts[index] } : []));
    cursor = page.cursor;
  } while (cursor !== undefined);
}
