import type { Call, Driver, ListPage, ObjectInfo } from '../../store/driver.js';
import { ignore } from '../../support/promises.js';
import { stamp, type Stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';
import { KeyRanges, type FetchedPage } from './key-ranges.js';

interface Listed {
  name: string;
  checked: Stamp;
  found: ObjectInfo | true;
}

/** One pass over a directory in the bucket, saved to the entry table page by page. */
export class Lister {
  readonly began = stamp();
  done = false;
  /** A page came from a backup or a remembered listing, so this pass proves no name absent. */
  partial = false;
  private readonly epoch: number;
  private pages = 0;
  private readonly ranges: KeyRanges;
  private upcoming: Promise<FetchedPage> | undefined;
  /** Files that a directory of the same name, on a later page, may yet hide. */
  private held: Listed[] = [];

  constructor(
    private readonly store: Driver,
    private readonly table: EntryTable,
    private readonly directory: string,
    call: Call,
  ) {
    this.ranges = new KeyRanges(store, directory, call);
    this.epoch = table.epoch;
  }

  /** Saves one more page and returns its entries' names. With `eager`, asks for the page after it meanwhile. */
  async next(eager: boolean): Promise<string[]> {
    const request = this.upcoming ?? this.ranges.next(eager);
    this.upcoming = undefined;
    const { page, checked } = await request;

    this.done = !page.cursor;
    this.partial ||= page.partial === true;
    this.pages++;
    if (eager && !this.done) {
      this.upcoming = this.ranges.next(true);
      this.upcoming.catch(ignore);
      // Saving a page takes about as long as fetching one, so the request must be on its way first.
      await new Promise(setImmediate);
    }
    const ready = this.holdBack(this.entriesOf(page, checked));
    this.table.batch(() => this.save(ready), ready.length);
    return ready.map(({ name }) => name);
  }

  private entriesOf({ objects, prefixes }: ListPage, checked: Stamp): Listed[] {
    const skip = this.directory.length;
    return [
      ...objects.map((object): Listed => ({ name: object.key.slice(skip), checked, found: object })),
      ...prefixes.map((prefix): Listed => ({ name: prefix.slice(skip), checked, found: true })),
    ];
  }

  /** Holds back a file `a` while a directory `a/`, which would hide it, may still be on the next page. */
  private holdBack(fresh: Listed[]): Listed[] {
    const all = [...this.held, ...fresh];
    const lastObject = fresh.findLast(({ found }) => found !== true);
    const ends = [lastObject?.name, fresh.at(-1)?.name];
    const undecided = ({ name, found }: Listed) =>
      found !== true &&
      name !== '' &&
      (!this.store.capabilities.sortedListing || fresh.length === 0 || ends.some((end) => end?.startsWith(name)));
    this.held = this.done ? [] : all.filter(undecided);
    return this.held.length === 0 ? all : all.filter((entry) => !undecided(entry));
  }

  private save(entries: Listed[]): void {
    const { table, directory, began } = this;
    // A newer listing has completed and dropped the tombstones, so saving this page could revive deleted names.
    if ((table.listing(directory)?.completed ?? 0) > began) return;
    for (const { name, checked, found } of entries) table.save(directory, name, checked, found);
    if (table.epoch !== this.epoch) return;
    if (this.done && !this.partial) table.completeListing(directory, began, this.pages > 1);
    else if (this.pages === 1) table.noteSize(directory, !this.done);
  }
}
