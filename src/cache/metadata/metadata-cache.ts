// Answers lookups and listings from the entry table while its rows are within the TTL, and from the store otherwise.
import { LRUCache } from 'lru-cache';
import { setMaxListeners } from 'node:events';
import type { DescribedObject, Driver, ListPage, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import { compareKeys, directoryOf, nameOf, parentOf } from '../../store/keys.js';
import { pagesBelow } from '../../store/listing.js';
import { ignore, SharedCalls } from '../../support/promises.js';
import { stamp, type Stamp } from './clock.js';
import type { Entry, EntryTable } from './entry-table.js';
import { FlatListings, type Subtree } from './flat-listings.js';
import { knownAt, type Known, type KnownMarker } from './known.js';
import { Lister } from './lister.js';
import { FOLDER_SUFFIX, hasFolderSuffix } from './markers.js';
import { probe } from './probe.js';

const CACHED_PAGE = 1000;
/** Lookups in a large directory each list one more page of it, up to this many, so that a busy one ends up listed. */
const PAGES_FOR_LOOKUPS = 20;

/** Where an object's entry is: a marker's is inside its own directory. */
function placeOf(key: string): [directory: string, name: string] {
  const directory = directoryOf(key);
  return [directory, key.slice(directory.length)];
}

/**
 * `since` is the oldest stamp that a caller accepts. It is fixed when the call begins, so any later fetch satisfies
 * it.
 */
export class MetadataCache {
  private readonly stopping = new AbortController();
  private readonly call = { signal: this.stopping.signal };
  private readonly fetches = new SharedCalls<unknown>();
  private readonly unfinished = new LRUCache<string, { lister: Lister; pages: number }>({ max: 16 });
  /** When each directory was last listed for its mtime, even in vain. */
  private readonly relisted = new LRUCache<string, Stamp>({ max: 1000 });
  readonly flat: FlatListings;

  constructor(
    private readonly store: Driver,
    readonly table: EntryTable,
    private readonly ttl: number,
  ) {
    setMaxListeners(0, this.stopping.signal);
    this.flat = new FlatListings(store, table, this.call, ttl > 0);
  }

  horizon(): Stamp {
    return Math.max(1, stamp() - this.ttl * 1000);
  }

  /** Milliseconds until a row with this stamp passes the TTL. */
  validFor(checked: Stamp): number {
    return Math.max(0, this.ttl - (stamp() - checked) / 1000);
  }

  /** Undefined if the cache cannot say. Where a file and a directory share the name, the directory wins. */
  peek(directory: string, name: string, since: Stamp): Known | undefined {
    return knownAt(this.table, directory, name, since);
  }

  peekMarker(directory: string, since: Stamp): KnownMarker | undefined {
    if (directory === '' && !this.store.capabilities.rootMarker) {
      return { checked: stamp(), object: undefined, described: true };
    }
    const entry = this.table.get(directory, '');
    const checked = entry?.checked ?? this.table.listing(directory)?.completed ?? 0;
    return checked >= since
      ? { checked, object: entry?.object, described: !entry?.object || entry.described }
      : undefined;
  }

  /** The name in the mount that an entry stands for. */
  nameInMount(directory: string, entryName: string): string {
    if (entryName.endsWith('/')) return entryName.slice(0, -1);
    const object = entryName.endsWith(FOLDER_SUFFIX) ? this.table.get(directory, entryName)?.object : undefined;
    return object && hasFolderSuffix(object) ? entryName.slice(0, -FOLDER_SUFFIX.length) : entryName;
  }

  /** The object's entry, however old. */
  entryAt(key: string): Entry | undefined {
    return this.table.get(...placeOf(key));
  }

  /**
   * Learns about a name. One listing answers for all its siblings too, unless the directory is too large for that. With
   * `keepsDetails`, a HEAD of the name also serves as its `describe`.
   */
  async fetch(directory: string, name: string, since: Stamp, keepsDetails = false): Promise<void> {
    if (this.ttl > 0 && !this.table.listing(directory)?.large) {
      const isLikelyPath = directory === '' && this.flat.mayStartPath(name);
      const [partial] = await Promise.all([
        this.listFirstPage(directory),
        // It is only a guess, so its failure does not fail the lookup.
        isLikelyPath && this.listPath(`${name}/`, since).catch(ignore),
      ]);
      const isPath = directory === '' && !isLikelyPath && this.peek('', name, since)?.kind === 'directory';
      if (isPath) await this.listPath(`${name}/`, since);
      if (!partial || this.peek(directory, name, since)) return;
    } else if (this.ttl > 0) {
      this.listMore(directory, since);
    }
    const key = directory + name;
    await this.fetches.run(`probe ${key}`, () =>
      Promise.all([
        probe(this.store, this.table, { directory, name, keepsDetails }, this.call),
        this.table.get(directory, name + FOLDER_SUFFIX)?.present && this.describe(key + FOLDER_SUFFIX),
      ]),
    );
  }

  /**
   * How recently the directory's mtime was checked. That takes a listing if a program has read the directory, unless it
   * is too large to list for a `stat`.
   */
  mtimeChecked(directory: string): Stamp {
    if (!this.table.times.get(directory).read) return Infinity;
    const { completed = 0, large = false } = this.table.listing(directory) ?? {};
    return large ? Infinity : Math.max(completed, this.relisted.get(directory) ?? 0);
  }

  /** Lists a directory again for its mtime. A small tree that was walked is likely to be walked again. */
  async checkMtime(directory: string, since: Stamp): Promise<void> {
    this.relisted.set(directory, stamp());
    const { table, flat } = this;
    if (flat.isUsable && table.times.isReadBelow(directory) && table.hasAtMostBelow(directory, CACHED_PAGE)) {
      await this.fetches.run(`list ${directory}`, () => flat.listPage(directory));
    }
    if (!this.isListed(directory, since)) await this.listFirstPage(directory);
  }

  /** Lists the first page of a directory that is likely to be read soon. */
  async listAhead(directory: string, tree: Subtree | undefined): Promise<void> {
    if (this.ttl === 0 || this.table.listing(directory)?.large) return;
    if (tree) await this.listInTree(directory, tree);
    if (!this.isListed(directory, this.horizon())) await this.listFirstPage(directory);
    if (this.peekMarker(directory, this.horizon())?.described === false) await this.describe(directory);
  }

  /** Tries to list a directory of a walk by recursive pages. */
  async listInTree(directory: string, tree: Subtree): Promise<void> {
    const isListed = () => this.isListed(directory, this.horizon());
    this.flat.listRest(tree, this.horizon());
    if (!this.flat.isUsable || isListed() || this.table.listing(directory)?.large) return;
    await this.fetches.run(`list ${directory}`, () => this.flat.listInTree(directory, tree, isListed));
  }

  /** Whether the directory's listing takes more than one page. */
  async isLarge(directory: string): Promise<boolean> {
    if (!this.table.listing(directory)) await this.listFirstPage(directory);
    return this.table.listing(directory)?.large ?? false;
  }

  isListed(directory: string, since: Stamp): boolean {
    return (this.table.listing(directory)?.completed ?? 0) >= since;
  }

  /** The names of a directory's entries, a page at a time. `peek` then has each. Unless `whole`, a backup may omit some. */
  async *entryNames(directory: string, since: Stamp, whole = false): AsyncGenerator<string[], void> {
    await this.fetches.current(`list ${directory}`)?.catch(ignore);
    let last = '';
    for (;;) {
      const names = this.table.page(directory, last, CACHED_PAGE).map(({ name }) => name);
      // Asked after each page, since the cache can be lost at any time.
      if (!this.isListed(directory, since)) break;
      yield names;
      if (names.length < CACHED_PAGE) return;
      last = names.at(-1) ?? last;
    }
    const lister = new Lister(this.store, this.table, directory, this.call);
    do yield (await lister.next(true)).filter((name) => compareKeys(name, last) > 0);
    while (!lister.done);
    if (!whole || !lister.partial) return;
    const again = new Lister(this.store, this.table, directory, { ...this.call, authoritative: true });
    while (!again.done) yield await again.next(true);
  }

  /** One page of the objects below a directory. It is not saved, since nobody has asked about them. */
  pageBelow(directory: string, cursor: string | undefined): Promise<ListPage> {
    return this.store.list({ prefix: directory, recursive: true, cursor }, this.call);
  }

  /** Every object below a directory, straight from the store. See `Call` for `authoritative`. */
  async objectsBelow(directory: string, authoritative = false): Promise<ObjectInfo[]> {
    const pages: ObjectInfo[][] = [];
    for await (const page of pagesBelow(this.store, directory, { ...this.call, authoritative })) pages.push(page);
    return pages.flat();
  }

  /** Fetches an object's details into the cache. */
  async describe(key: string): Promise<void> {
    await this.fetches.run(`describe ${key}`, async () => {
      const checked = stamp();
      try {
        const found = await this.head(key);
        this.table.save(...placeOf(key), checked, found);
      } catch (error) {
        // An object that we may list but not ask about must not break its directory's listing.
        if (!isStoreError(error, 'denied', 'invalid', 'archived')) throw error;
        const listed = this.entryAt(key)?.object;
        this.table.save(...placeOf(key), checked, listed && { ...listed, details: { headers: {}, metadata: {} } });
      }
    });
  }

  /** HEADs the key. Its metadata is not cached here: the directory's attribute hint decides whether that is shown. */
  async refresh(key: string, authoritative = false): Promise<DescribedObject | undefined> {
    const checked = stamp();
    const found = await this.head(key, authoritative);
    const cached = this.entryAt(key);
    const unchanged = cached?.object !== undefined && cached.object.version === found?.version;
    if (!unchanged) this.table.save(...placeOf(key), checked, found && { ...found, details: undefined });
    return found;
  }

  /** Notes what a write or a deletion of ours has just shown the key to hold. */
  record(key: string, object: ObjectInfo | undefined): void {
    const checked = stamp();
    this.table.batch(() => {
      this.table.record(...placeOf(key), checked, object);
      if (object) this.recordAncestors(key, checked);
    });
  }

  /** Notes that a directory is gone, unless the cache knows of something that is still in it. */
  recordRemoved(directory: string): void {
    this.record(directory, undefined);
    if (this.table.page(directory, '', 1).length > 0) return;
    const parent = parentOf(directory);
    this.table.forgetBelow(directory);
    this.table.record(parent, directory.slice(parent.length), stamp(), undefined);
  }

  /** A directory that did not exist at that time had nothing in it. */
  recordEmpty(directory: string, checked: Stamp): void {
    this.table.completeListing(directory, checked, false);
  }

  /** Forgets the file or tree of this name. */
  forget(key: string): void {
    const name = nameOf(key);
    this.table.expireBelow(key && `${key}/`);
    this.table.expire(parentOf(key), [name, `${name}/`, name + FOLDER_SUFFIX]);
    this.unfinished.clear();
    this.relisted.clear();
  }

  close(): void {
    this.stopping.abort();
  }

  /** Restamps every ancestor, even a known one: an older listing that is still in flight would otherwise drop it. */
  private recordAncestors(key: string, checked: Stamp): void {
    for (let [directory] = placeOf(key); directory !== ''; directory = parentOf(directory)) {
      const parent = parentOf(directory);
      this.table.record(parent, directory.slice(parent.length), checked, true);
    }
  }

  private head(key: string, authoritative = false): Promise<DescribedObject | undefined> {
    return ifFound(this.store.head(key, { ...this.call, authoritative }));
  }

  /** A directory that had to be looked up in the root is likely the start of a longer path. */
  private async listPath(directory: string, since: Stamp): Promise<void> {
    if (!this.flat.isUsable || this.isListed(directory, since)) return;
    await this.fetches.run(`list ${directory}`, () => this.flat.listPath(directory));
  }

  /** Resolves to whether the page was partial. */
  private listFirstPage(directory: string): Promise<unknown> {
    return this.fetches.run(`list ${directory}`, async () => {
      const lister = new Lister(this.store, this.table, directory, this.call);
      await lister.next(false);
      if (!lister.done) this.unfinished.set(directory, { lister, pages: 1 });
      return lister.partial;
    });
  }

  private listMore(directory: string, since: Stamp): void {
    let progress = this.unfinished.get(directory);
    if (!progress || progress.lister.began < since) {
      // The first miss lists nothing: one lookup now and then is cheaper without a listing.
      progress = { lister: new Lister(this.store, this.table, directory, this.call), pages: 0 };
      this.unfinished.set(directory, progress);
      return;
    }
    const { lister } = progress;
    if (lister.done || progress.pages >= PAGES_FOR_LOOKUPS || this.fetches.current(`more ${directory}`)) return;
    progress.pages++;
    this.fetches.run(`more ${directory}`, () => lister.next(false)).catch(ignore);
  }
}
