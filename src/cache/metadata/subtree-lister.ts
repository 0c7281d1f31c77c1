import type { Call, Driver, ListPage, ObjectInfo } from '../../store/driver.js';
import { directoryOf, parentOf } from '../../store/keys.js';
import { stamp, type Stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';

/** More entries than this take a delimited listing several pages. */
const PAGE = 1000;

interface OpenDirectory {
  /** When the page that first reached it was asked for. */
  began: Stamp;
  entries: number;
}

/** Whether a recursive listing shows the same tree as delimited ones do, at no greater cost per key. */
export function listsFlat({ capabilities }: Driver): boolean {
  return capabilities.sortedListing && !capabilities.realDirectories && capabilities.flatListing !== false;
}

/**
 * One recursive pass over a directory, saved to the entry table page by page. Keys with a common start are adjacent, so
 * a directory is completely listed once a key outside it has come. With `name`, the pass covers only the entries of the
 * directory that start with that.
 */
export class SubtreeLister {
  done = false;
  /** A page came from a backup, or the cache was dropped meanwhile. Nothing more is saved. */
  failed = false;
  private readonly epoch: number;
  private readonly open = new Map<string, OpenDirectory>();
  /** Files that a directory of the same name, on a later page, may yet hide. */
  private held: { object: ObjectInfo; checked: Stamp }[] = [];
  private cursor: string | undefined;
  /** The directories that were removed since the pass began, for which its pages may be out of date. */
  private readonly removed: string[] = [];

  constructor(
    private readonly store: Driver,
    private readonly table: EntryTable,
    private readonly call: Call,
    private readonly directory: string,
    private readonly name = '',
  ) {
    this.epoch = table.epoch;
  }

  async next(limit?: number): Promise<ObjectInfo[]> {
    const { store, table, directory, name, cursor } = this;
    const checked = stamp();
    const stopWatching = table.watchRemovals(this.removed);
    try {
      const page = await store.list({ prefix: directory + name, recursive: true, cursor, limit }, this.call);
      return this.take(page, checked);
    } finally {
      stopWatching();
    }
  }

  private take(page: ListPage, checked: Stamp): ObjectInfo[] {
    const { table, directory, name, cursor } = this;
    this.cursor = page.cursor;
    this.failed ||= page.partial === true || table.epoch !== this.epoch;
    this.done = this.failed || !page.cursor;
    if (this.failed) return [];
    if (cursor === undefined && name === '') this.enter(directory, checked);
    table.batch(() => this.save(page.objects, checked));
    return page.objects;
  }

  private save(objects: ObjectInfo[], checked: Stamp): void {
    const last = this.done ? undefined : objects.at(-1)?.key;
    const mayYetCome = (start: string) => !this.done && (last === undefined || last.startsWith(start));
    const current = new Map<string, boolean>();
    const put = (directory: string, name: string, at: Stamp, found: ObjectInfo | true | undefined) => {
      const began = this.open.get(directory)?.began ?? at;
      if (!current.has(directory)) current.set(directory, this.isCurrent(directory, began));
      if (current.get(directory)) this.table.save(directory, name, at, found);
    };

    for (const { key } of objects) {
      const home = directoryOf(key);
      this.count(home);
      for (let below = home; below !== this.directory && !this.open.has(below); below = parentOf(below)) {
        this.enter(below, checked);
        this.count(parentOf(below));
        put(parentOf(below), below.slice(parentOf(below).length), checked, true);
        // A marker sorts first in its directory.
        if (key !== below) put(below, '', checked, undefined);
      }
    }
    const listed = [...this.held, ...objects.map((object) => ({ object, checked }))];
    this.held = [];
    for (const entry of listed) {
      const { key } = entry.object;
      const home = directoryOf(key);
      if (key !== home && mayYetCome(key)) this.held.push(entry);
      else put(home, key.slice(home.length), entry.checked, entry.object);
    }

    for (const [directory, { began, entries }] of this.open) {
      if (mayYetCome(directory)) continue;
      this.open.delete(directory);
      if (this.isCurrent(directory, began)) this.table.completeListing(directory, began, entries > PAGE);
    }
    // An older row never replaces a newer one, so this leaves alone a file that the page has shown.
    if (this.done && this.name !== '') put(this.directory, this.name, checked - 1, undefined);
  }

  private enter(directory: string, began: Stamp): void {
    this.open.set(directory, { began, entries: 0 });
  }

  private count(directory: string): void {
    const open = this.open.get(directory);
    if (open) open.entries++;
  }

  /** A newer listing, or a removal, has dropped the directory's tombstones, so an older page could revive names. */
  private isCurrent(directory: string, began: Stamp): boolean {
    const isSuperseded = (this.table.listing(directory)?.completed ?? 0) > began;
    return !isSuperseded && !this.removed.some((gone) => directory.startsWith(gone));
  }
}
