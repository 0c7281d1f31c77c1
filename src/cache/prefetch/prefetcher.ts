// Prefetches the files, listings and attributes that a scan will need next. A single `cat` or `ls` starts none.
import { LRUCache } from 'lru-cache';
import type { ObjectRef } from '../../store/driver.js';
import { isMark } from '../../store/formats/directory-mark.js';
import { nameOf, parentOf } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { blockCount, type BlockCache } from '../blocks/block-cache.js';
import { SMALL_FILE, type MemoryShares } from '../memory.js';
import type { Entry } from '../metadata/entry-table.js';
import type { MetadataCache } from '../metadata/metadata-cache.js';
import { SiblingRuns } from './sibling-runs.js';
import { TreePrefetcher } from './tree-prefetcher.js';
import { Walks } from './walks.js';

const FILES_AHEAD = 64;
const DIRECTORIES_AHEAD = 32;
const DETAILS_AHEAD = 64;
const MARKED_AHEAD = 1;
const STEPS_TO_DESCRIBE_AHEAD = 2;
const SHARE_OF_READ_AHEAD = 1 / 4;

export class Prefetcher {
  private readonly files: SiblingRuns;
  private readonly directories: SiblingRuns;
  private readonly walks = new Walks();
  private readonly trees: TreePrefetcher;
  /** How many entries of each directory were lately asked about one at a time. */
  private readonly singleHeads = new LRUCache<string, number>({ max: 256, ttl: 2000 });

  constructor(
    private readonly metadataCache: MetadataCache,
    blocks: BlockCache,
    shares: MemoryShares,
  ) {
    const { table } = metadataCache;
    this.trees = new TreePrefetcher(metadataCache, blocks, shares);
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
      fetchAhead: (directory, { name }) =>
        void metadataCache.listAhead(directory + name, this.walks.through(directory)).catch(ignore),
    });
  }

  /** Once a program reads a directory's small files in order, or most of a tree's in any order, the rest are fetched. */
  fileOpened(object: ObjectRef): void {
    const { key, size } = object;
    if (size === 0 || size > SMALL_FILE) return;
    this.trees.fileOpened(object, this.walks.through(parentOf(key))?.top);
    this.files.note(parentOf(key), nameOf(key));
  }

  /** Once a program walks a tree, the directories that it will come to are listed. Resolves when this one may be read. */
  async directoryOpened(key: string): Promise<void> {
    const tree = this.walks.step(key);
    const listing = tree && this.metadataCache.listInTree(key, tree);
    if (key !== '') this.directories.note(parentOf(key), `${nameOf(key)}/`);
    await listing;
  }

  directoryListed(key: string): void {
    this.directories.anticipate(key);
  }

  /** A listing needs a HEAD for each entry. In a walk, those of the next marked directories are sent ahead. */
  directoryDescribed(key: string): void {
    if (key === '' || (this.walks.through(key)?.steps ?? 0) < STEPS_TO_DESCRIBE_AHEAD) return;
    const parent = parentOf(key);
    for (const { name } of this.metadataCache.table.following(parent, `${nameOf(key)}/`, MARKED_AHEAD, 'directories')) {
      this.describeIfMarked(parent + name).catch(ignore);
    }
  }

  /** Once a program stats a marked directory's files one by one, as `git status` does, the next ones are asked about. */
  detailsNeeded(key: string): void {
    const directory = parentOf(key);
    const misses = (this.singleHeads.get(directory) ?? 0) + 1;
    this.singleHeads.set(directory, misses);
    if (misses < 2) return;
    this.describeAfter(directory, nameOf(key), Math.min(DETAILS_AHEAD, 4 ** misses));
  }

  private async describeIfMarked(directory: string): Promise<void> {
    await this.metadataCache.listAhead(directory, undefined);
    const marker = this.metadataCache.entryAt(directory)?.object;
    if (isMark(marker?.details?.metadata)) this.describeAfter(directory, '', 2 * DETAILS_AHEAD);
  }

  private describeAfter(directory: string, after: string, count: number): void {
    for (const { name } of this.metadataCache.table.following(directory, after, count, 'undescribed')) {
      this.metadataCache.describe(directory + name).catch(ignore);
    }
  }
}

function countWithin(entries: readonly Entry[], bytes: number): number {
  let total = 0;
  const over = entries.findIndex(({ object }) => (total += object?.size ?? 0) > bytes);
  return over < 0 ? entries.length : over;
}
