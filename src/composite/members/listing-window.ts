import type { Call, Capabilities, Driver, ListRequest, ObjectInfo } from '../../store/driver.js';
import { compareKeys } from '../../store/keys.js';

export interface ListingSource {
  tag: string;
  driver: Pick<Driver, 'list' | 'capabilities'>;
}

/** An object, or a common prefix, which has no `object`. */
export interface ListedEntry {
  key: string;
  object?: ObjectInfo;
}

interface Page {
  entries: ListedEntry[];
  next: string | undefined;
}

export const isAfter = (key: string, after: string | undefined) => after === undefined || compareKeys(key, after) > 0;

/** The key up to which a listing is complete, in the order of UTF-8, once it has shown `last`. */
export function reachOf(last: string, capabilities: Capabilities): string | undefined {
  const { startAfter, sortedListing, realDirectories, slashSortsFirst } = capabilities;
  if (startAfter) return last;
  if (!sortedListing || realDirectories || slashSortsFirst) return undefined;
  // Any other store may sort by UTF-16, which agrees with UTF-8 only below the surrogates.
  return last.replace(/[\ud800-\uffff].*/s, '');
}

/** The pages of one member's listing that a merge has fetched and not yet used up. */
export class ListingWindow {
  readonly openedAt = performance.now();
  answeredAt = this.openedAt;
  /** Every key up to this one has been seen. */
  reach: string | undefined;
  partial = false;
  private readonly pages: Page[] = [];

  /** `start` is the member's cursor for the first of the pages. */
  constructor(
    readonly source: ListingSource,
    public start: string | undefined,
  ) {}

  get ended(): boolean {
    return this.pages.length > 0 && this.pages.at(-1)?.next === undefined;
  }

  get entries(): ListedEntry[] {
    return this.pages.flatMap(({ entries }) => entries);
  }

  /** Fetches pages until the window reaches past `after` or the listing ends. */
  async fill(request: ListRequest, after: string | undefined, call?: Call): Promise<this> {
    const { driver } = this.source;
    while (!this.ended && (this.reach === undefined || !isAfter(this.reach, after))) {
      this.discardUpTo(after);
      const cursor = this.pages.at(-1)?.next ?? this.start;
      const { objects, prefixes, cursor: next, partial } = await driver.list({ ...request, cursor }, call);
      const entries = [...objects.map((object) => ({ key: object.key, object })), ...prefixes.map((key) => ({ key }))];
      this.pages.push({ entries, next });
      this.partial ||= partial === true;
      this.answeredAt = performance.now();
      for (const last of [objects.at(-1)?.key, prefixes.at(-1)]) {
        const reach = last === undefined ? undefined : reachOf(last, driver.capabilities);
        if (reach !== undefined && isAfter(reach, this.reach)) this.reach = reach;
      }
    }
    return this;
  }

  /** The last page stays, so that there is always a cursor from which to look again. */
  discardUpTo(after: string | undefined): void {
    for (let page; (page = this.pages[0]); this.pages.shift()) {
      if (page.next === undefined || page.entries.some(({ key }) => isAfter(key, after))) return;
      this.start = page.next;
    }
  }
}
