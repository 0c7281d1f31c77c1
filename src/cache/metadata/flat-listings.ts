// Decides where one recursive page is likely to save several delimited ones: at the start of a path, and in a walk.
import type { Call, Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { ignore } from '../../support/promises.js';
import { stamp, type Stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';
import { listSubtree, type PageRange } from './subtree-page.js';

/** The keys that are listed below the first directory of a path: enough for a path or a small tree, and still quick. */
const KEYS_FOR_A_PATH = 200;

/** A tree that is being walked. */
export interface Subtree {
  top: string;
  /** How many directories below the top have been opened. */
  steps: number;
  /** The one recursive page of the whole tree, once it has been asked for. */
  listed?: Promise<unknown>;
}

export class FlatListings {
  /** Directories that the root had before the mount began. They are only a hint, and prove nothing. */
  topDirectories: readonly string[] = [];
  /** The latest page for a path, if its tree goes on after the key `last`. */
  private begun: { top: string; last: string; checked: Stamp } | undefined;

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
  async listPath(top: string): Promise<void> {
    const checked = stamp();
    const last = await this.listPage(top, { limit: KEYS_FOR_A_PATH });
    if (last !== undefined) this.begun = { top, last, checked };
  }

  /** Whether a name in the root was last seen as a directory, so that its path's page need not wait for the root's. */
  mayStartPath(name: string): boolean {
    const entry = this.table.get('', `${name}/`);
    return entry ? entry.present : !this.table.listing('') && this.topDirectories.includes(`${name}/`);
  }

  /** A walk is going to come to the end of the page for a path, so the tree's page goes on from there meanwhile. */
  listRest(tree: Subtree, since: Stamp): void {
    const { begun, store } = this;
    if (tree.listed || begun?.top !== tree.top || begun.checked < since || !store.capabilities.startAfter) return;
    const unfinished = begun.last.indexOf('/', tree.top.length);
    const startAfter = begun.last.slice(0, unfinished < 0 ? undefined : unfinished);
    this.begun = undefined;
    tree.listed = this.listPage(tree.top, { startAfter }).catch(ignore);
  }

  /** From a walk's second step on, tries the page of the whole tree first. Then tries the directory's own. */
  async listInTree(directory: string, tree: Subtree, isListed: () => boolean): Promise<void> {
    // Only the first caller gets the page's error: a later one may come after the store is back.
    if (tree.listed) await tree.listed.catch(ignore);
    else if (tree.steps > 1) await (tree.listed = this.listPage(tree.top));
    if (!isListed()) await this.listPage(directory);
  }

  /** As `listSubtree`. */
  async listPage(directory: string, range: PageRange = {}): Promise<string | undefined> {
    try {
      if (this.isUsable) return await listSubtree(this.store, this.table, directory, range, this.call);
    } catch (error) {
      // A policy may allow only listings that have a delimiter.
      if (isStoreError(error, 'denied', 'unsupported')) this.isWanted = false;
      else if (!isStoreError(error, 'invalid', 'key-too-long')) throw error;
    }
    return undefined;
  }
}
