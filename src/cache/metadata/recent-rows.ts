// Copies in memory of one directory's rows in the entry table. Those that sort after the last name that the table had
// are all here, so a directory that is being listed for the first time is read with no query at all.
import { compareKeys } from '../../store/keys.js';
import type { Stamp } from './clock.js';
import type { Entry } from './entry.js';

export interface Listing {
  /** When the last whole listing began, or 0. */
  readonly completed: Stamp;
  /** Whether it takes more than one page. */
  readonly large: boolean;
}

export class RecentRows {
  /** Null stands for no row. */
  private readonly entries = new Map<string, Entry | null>();
  /** The names in `entries` that sort after `lastStored`, in order. */
  private readonly added: string[] = [];

  constructor(
    /** The directory's last name in the table when this copy began, if it had any. */
    private readonly lastStored: string | undefined,
    public listing: Listing | undefined,
  ) {}

  /** Null if there is no such row, and undefined if only the table can say. */
  get(name: string): Entry | null | undefined {
    const entry = this.entries.get(name);
    return entry === undefined && this.isAdded(name) ? null : entry;
  }

  /** Returns whether that takes more room. */
  set(name: string, entry: Entry | null): boolean {
    const isNew = !this.entries.has(name);
    this.entries.set(name, entry);
    if (isNew && this.isAdded(name)) this.added.splice(this.indexAfter(name), 0, name);
    return isNew;
  }

  /** The first `limit` rows that pass the test, of the next `reach` after a name. Undefined if only the table can say. */
  after(name: string, limit: number, test: (entry: Entry) => boolean, reach = Infinity): Entry[] | undefined {
    if (name !== this.lastStored && !this.isAdded(name)) return undefined;
    const found: Entry[] = [];
    const start = this.indexAfter(name);
    for (let at = start; at < Math.min(this.added.length, start + reach) && found.length < limit; at++) {
      const entry = this.entries.get(this.added[at] ?? '');
      if (entry && test(entry)) found.push(entry);
    }
    return found;
  }

  mayHaveOlderThan(stamp: Stamp): boolean {
    if (this.lastStored !== undefined) return true;
    for (const entry of this.entries.values()) if (entry && entry.checked < stamp) return true;
    return false;
  }

  private isAdded(name: string): boolean {
    return this.lastStored === undefined || compareKeys(name, this.lastStored) > 0;
  }

  private indexAfter(name: string): number {
    const { added } = this;
    let low = 0;
    // A listing comes in order, so the end is tried first.
    for (let high = added.length, probe = high - 1; low < high; probe = (low + high) >>> 1) {
      if (compareKeys(added[probe] ?? '', name) > 0) high = probe;
      else low = probe + 1;
    }
    return low;
  }
}
