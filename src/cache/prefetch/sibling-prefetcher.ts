// Prefetches the files, listings and attributes that an in-order scan will need next. A single `cat` or `ls` starts
// none.
import { LRUCache } from 'lru-cache';
import type { ObjectRef } from '../../store/driver.js';
import { nameOf, parentOf } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { MiB } from '../../support/units.js';
import { blockCount, type BlockCache } from '../blocks/block-cache.js';
import type { MemoryShares } from '../memory.js';
import type { Entry } from '../metadata/entry-table.js';
import type { MetadataCache } from '../metadata/metadata-cache.js';
import { SiblingRuns } from './sibling-runs.js';

/** A larger file takes long enough to read that its own read-ahead hides the delay. */
const SMALL_FILE = 1 * MiB;
const FILES_AHEAD = 64;
const DIRECTORIES_AHEAD = 32;
const DETAILS_AHEAD = 64;
const SHARE_OF_READ_AHEAD = 1 / 4;

export class SiblingPrefetcher {
  private readonly files: SiblingRuns;
  private readonly directories: SiblingRuns;
  /** How many entries of each directory were lately asked about one at a time. */
  private readonly singleHeads = new LRUCache<string, number>({ max: 256, ttl: 2000 });

  constructor(
    private readonly metadataCache: MetadataCache,
    blocks: BlockCache,
    shares: MemoryShares,
  ) {
    const { table } = metadataCache;
    this.files = new SiblingRuns({
      largestWindow: FILES_AHEAD,
      following: (directory, after, limit) => table.following(directory, after, limit, { filesUpTo: SMALL_FILE }),
      allowance: (upcoming) => countWithin(upcoming, shares.readAhead * SHARE_OF_READ_AHEAD),
      fetchAhead: (_, { object }) => object && blocks.prefetch(object, 0, blockCount(object)),
    });
    this.directories = new SiblingRuns({
      largestWindow: DIRECTORIES_AHEAD,
      following: (directory, after, limit) => table.following(directory, after, limit, 'directories'),
      allowance: (upcoming) => upcoming.length,
      fetchAhead: (directory, { name }) => void metadataCache.listAhead(directory + name).catch(ignore),
    });
  }

  /** Once a program reads a directory's small files in order, the next ones are fetched. */
  fileOpened({ key, size }: ObjectRef): void {
    if (size > 0 && size <= SMALL_FILE) this.files.note(parentOf(key), nameOf(key));
  }

  /** Once a program walks a tree, the directories that it will come to are listed. */
  directoryOpened(key: string): void {
    if (key !== '') this.directories.note(parentOf(key), `${nameOf(key)}/`);
  }

  directoryListed(key: string): void {
    this.directories.anticipate(key);
  }

  /** Once a program stats a marked directory's files one by one, as `git status` does, the next ones are asked about. */
  detailsNeeded(key: string): void {
    const directory = parentOf(key);
    const misses = (this.singleHeads.get(directory) ?? 0) + 1;
    this.singleHeads.set(directory, misses);
    if (misses < 2) return;
    const count = Math.min(DETAILS_AHEAD, 4 ** misses);
    for (const { name } of this.metadataCache.table.following(directory, nameOf(key), count, 'undescribed')) {
      this.metadataCache.describe(directory + name).catch(ignore);
    }
  }
}

function countWithin(entries: readonly Entry[], bytes: number): number {
  let total = 0;
  const over = entries.findIndex(({ object }) => (total += object?.size ?? 0) > bytes);
  return over < 0 ? entries.length : over;
}
