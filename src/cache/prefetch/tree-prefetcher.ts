// Fetches the small files of a tree that a program is reading most of, in any order, as a training epoch or `grep -r`
// does. It first lists the tree, so that it can tell that from sampling. Only the program's own reads earn it requests.
import { LRUCache } from 'lru-cache';
import type { ObjectInfo, ObjectRef } from '../../store/driver.js';
import { parentOf } from '../../store/keys.js';
import { EXACT_TIME } from '../../support/lru.js';
import { ignore } from '../../support/promises.js';
import { blockCount, type BlockCache } from '../blocks/block-cache.js';
import { SMALL_FILE, type MemoryShares } from '../memory.js';
import type { MetadataCache } from '../metadata/metadata-cache.js';

/** A tree is listed once this many of its files have missed the cache. */
const MISSES_TO_LIST = 8;
const READS_PER_PAGE = 4;
const MAX_PAGES = 20;
/** A program that reads no more than this share of a tree's files is sampling, and gets nothing fetched. */
const SAMPLE = 0.02;
/** Each read beyond the sample earns this many prefetches, which bounds what is wasted if the program stops. */
const PREFETCHES_PER_READ = 12;
const MAX_IN_FLIGHT = 48;
/** The files of a tree that takes more than this share of the block cache would be evicted before they are read. */
const SHARE_OF_BLOCKS = 3 / 4;
const TREES = { max: 4, ttl: 30_000, updateAgeOnGet: true, ...EXACT_TIME };

interface Tree {
  top: string;
  /** It is `abandoned` if it has proved too large, or cannot be listed. */
  state: 'partly listed' | 'listing' | 'listed' | 'abandoned';
  cursor?: string;
  pages: number;
  files: ObjectInfo[];
  bytes: number;
  reads: number;
  /** How many of `files` have been considered, and how many of those were fetched. */
  passed: number;
  fetched: number;
  /** The keys that were fetched and are yet to be read. */
  unread: Set<string>;
}

function commonDirectory(keys: readonly string[]): string {
  let directory = parentOf(keys[0] ?? '');
  while (!keys.every((key) => key.startsWith(directory))) directory = parentOf(directory);
  return directory;
}

export class TreePrefetcher {
  private readonly trees = new LRUCache<string, Tree>(TREES);
  /** The latest misses that belong to no tree that is being fetched. */
  private strays: string[] = [];
  private inFlight = 0;

  constructor(
    private readonly metadataCache: MetadataCache,
    private readonly blocks: BlockCache,
    private readonly shares: MemoryShares,
  ) {}

  /** Call it before the file is read. `walked` is the top of the walk that came to the file, if one did. */
  fileOpened(object: ObjectRef, walked: string | undefined): void {
    const { key } = object;
    const isMiss = !this.blocks.has(object, 0);
    const tree = this.treeOf(key);
    if (tree) {
      if (tree.unread.delete(key) || isMiss) tree.reads++;
      this.advance(tree);
    } else if (isMiss && this.strays.push(key) >= MISSES_TO_LIST) {
      const strays = this.strays.splice(0);
      const common = commonDirectory(strays);
      this.begin(walked !== undefined && common.startsWith(walked) && !this.trees.has(walked) ? walked : common);
    }
  }

  private treeOf(key: string): Tree | undefined {
    const top = [...this.trees.keys()].find(
      (top) => key.startsWith(top) && this.trees.peek(top)?.state !== 'abandoned',
    );
    return top === undefined ? undefined : this.trees.get(top);
  }

  private begin(top: string): void {
    if (this.trees.get(top) || !this.metadataCache.flat.isUsable) return;
    const counts = { pages: 0, bytes: 0, reads: MISSES_TO_LIST, passed: 0, fetched: 0 };
    const tree: Tree = { top, state: 'partly listed', files: [], unread: new Set(), ...counts };
    this.trees.set(top, tree);
    this.advance(tree);
  }

  private advance(tree: Tree): void {
    if (tree.state === 'listed') this.fetchMore(tree);
    else if (tree.state === 'partly listed' && tree.pages < tree.reads / READS_PER_PAGE) void this.listMore(tree);
  }

  private async listMore(tree: Tree): Promise<void> {
    tree.state = 'listing';
    const page = await this.metadataCache.pageBelow(tree.top, tree.cursor).catch(ignore);
    tree.cursor = page?.cursor;
    // Other classes charge for each retrieval, or refuse it.
    const files =
      page?.objects.filter(({ size, storageClass }) => size > 0 && size <= SMALL_FILE && !storageClass) ?? [];
    tree.files.push(...files);
    tree.bytes += files.reduce((sum, { size }) => sum + size, 0);
    const isTooLarge = tree.bytes > this.shares.blocks * SHARE_OF_BLOCKS || (++tree.pages === MAX_PAGES && tree.cursor);
    if (!page || isTooLarge) [tree.state, tree.files] = ['abandoned', []];
    else tree.state = tree.cursor ? 'partly listed' : 'listed';
    this.advance(tree);
  }

  private fetchMore(tree: Tree): void {
    const earned = (tree.reads - Math.max(MISSES_TO_LIST, tree.files.length * SAMPLE)) * PREFETCHES_PER_READ;
    for (let file; tree.fetched < earned && this.inFlight < MAX_IN_FLIGHT && (file = tree.files[tree.passed]);) {
      tree.passed++;
      const { request } = this.blocks.prefetch(file, 0, blockCount(file));
      if (!request) continue;
      tree.fetched++;
      tree.unread.add(file.key);
      this.inFlight++;
      void request.finished.then((succeeded) => {
        this.inFlight--;
        if (succeeded) this.fetchMore(tree);
      });
    }
  }
}
