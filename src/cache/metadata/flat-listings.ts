// Decides where one recursive page is likely to save several delimited ones: at the start of a path, and in a walk.
import type { Call, Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { ignore } from '../../support/promises.js';
import type { EntryTable } from './entry-table.js';
import { listSubtree } from './subtree-page.js';

/** The keys that are listed below the first directory of a path: enough for a path or a small tree, and still quick. */
const KEYS_FOR_A_PATH = 200;

/** A tree that is being walked. */
export interface Subtree {
  top: string;
  /** How many directories below the top have been opened. */
  steps: number;
  /** The one recursive page of the whole tree, once it has been asked for. */
  listed?: Promise<void>;
}

export class FlatListings {
  constructor(
    private readonly store: Driver,
    private readonly table: EntryTable,
    private readonly call: Call,
    private isWanted: boolean,
  ) {}

  /** Whether a recursive listing shows the same tree as delimited ones do, at no greater cost per key. */
  get isUsable(): boolean {
    const { sortedListing, realDirectories, flatListing = true } = this.store.capabilities;
    return this.isWanted && sortedListing && !realDirectories && flatListing;
  }

  /** One short page often answers for the rest of a path. It also shows whether the directory has a marker. */
  listPath(directory: string): Promise<void> {
    return this.listPage(directory, KEYS_FOR_A_PATH);
  }

  /** From a walk's second step on, tries the page of the whole tree first. Then tries the directory's own. */
  async listInTree(directory: string, tree: Subtree, isListed: () => boolean): Promise<void> {
    // Only the first caller gets the page's error: a later one may come after the store is back.
    if (tree.listed) await tree.listed.catch(ignore);
    else if (tree.steps > 1) await (tree.listed = this.listPage(tree.top));
    if (!isListed()) await this.listPage(directory);
  }

  /** The directory's first recursive page. */
  async listPage(directory: string, limit?: number): Promise<void> {
    try {
      if (this.isUsable) await listSubtree(this.store, this.table, { directory, limit }, this.call);
    } catch (error) {
      // A policy may allow only listings that have a delimiter.
      if (isStoreError(error, 'denied', 'unsupported')) this.isWanted = false;
      else if (!isStoreError(error, 'invalid', 'key-too-long')) throw error;
    }
  }
}
