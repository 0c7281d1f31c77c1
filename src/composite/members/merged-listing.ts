// Several listings as one, in the order of UTF-8. A cursor holds the last key given and each member's own cursor, so
// it can be used at any time. What was fetched beyond that key is kept for a moment, to spare the next page a request.
import { LRUCache } from 'lru-cache';
import { allFinished } from '../../support/promises.js';
import type { Call, ListPage, ListRequest, ObjectInfo } from '../../store/driver.js';
import { compareKeys } from '../../store/keys.js';
import { isAfter, type ListingSource, ListingWindow } from './listing-window.js';

/** How long fetched pages are reused, in milliseconds. It adds to the staleness of a listing. */
const KEPT_FOR = 1000;
const KEPT_LISTINGS = 32;

interface Position {
  after?: string;
  /** By tag. A member that has none starts at the top. */
  cursors: Record<string, string | undefined>;
}

/** A key with its copies in the order of the members, or a prefix with none. */
export interface Row {
  key: string;
  copies: ObjectInfo[];
}

export interface RowPage {
  rows: Row[];
  cursor?: string;
  partial?: boolean;
}

export function pageOf(
  { rows, cursor, partial }: RowPage,
  winnerOf: (copies: ObjectInfo[]) => ObjectInfo | undefined,
): ListPage {
  const objects = rows.flatMap(({ copies }) => (copies.length > 1 ? (winnerOf(copies) ?? []) : copies));
  const prefixes = rows.filter(({ copies }) => copies.length === 0).map(({ key }) => key);
  return { objects, prefixes, cursor, ...(partial && { partial }) };
}

function rowsOf(windows: ListingWindow[], after: string | undefined, upTo: string | undefined): Row[] {
  const entries = windows.flatMap((window) => window.entries);
  const due = entries.filter(({ key }) => isAfter(key, after) && (upTo === undefined || !isAfter(key, upTo)));
  const rows: Row[] = [];
  for (const { key, object } of due.sort((a, b) => compareKeys(a.key, b.key))) {
    if (rows.at(-1)?.key !== key) rows.push({ key, copies: [] });
    if (object) rows.at(-1)?.copies.push(object);
  }
  return rows;
}

export class MergedListing {
  private readonly kept = new LRUCache<string, ListingWindow[]>({ max: KEPT_LISTINGS });
  private changedAt = 0;

  /** `overlap` is how long a file that moves between members is on both. */
  constructor(private readonly overlap = Infinity) {}

  /** Invalidates the fetched pages, so that a listing after a write shows that write. */
  noteChange(): void {
    this.changedAt = performance.now();
  }

  async page(sources: readonly ListingSource[], request: ListRequest, call?: Call): Promise<RowPage> {
    const { after, cursors }: Position = request.cursor ? (JSON.parse(request.cursor) as Position) : { cursors: {} };
    const afresh = (source: ListingSource) => new ListingWindow(source, cursors[source.tag]);
    const kept = this.take(request, call);
    const windows = await allFinished(
      sources.map((source) =>
        (kept.find((window) => window.source.tag === source.tag) ?? afresh(source)).fill(request, after, call),
      ),
    );
    // A file may have arrived on one member after it answered, and left another before that one did.
    for (const [index, window] of windows.entries()) {
      const outrun = windows.some((other) => other !== window && other.answeredAt - window.openedAt > this.overlap);
      if (outrun) windows[index] = await afresh(window.source).fill(request, after, call);
    }

    const [upTo] = windows.flatMap(({ ended, reach }) => (ended ? [] : (reach ?? []))).sort(compareKeys);
    const all = rowsOf(windows, after, upTo);
    const rows = all.slice(0, request.limit);
    const last = rows.length < all.length ? rows.at(-1)?.key : upTo;
    const cursor = last === undefined ? undefined : this.keep(request, windows, last, call);
    return { rows, cursor, partial: windows.some(({ partial }) => partial) };
  }

  private take(request: ListRequest, call?: Call): ListingWindow[] {
    if (!request.cursor) return [];
    const name = nameOf(request, call);
    const windows = this.kept.get(name) ?? [];
    this.kept.delete(name);
    const oldest = Math.max(this.changedAt, performance.now() - KEPT_FOR);
    return windows.filter(({ openedAt }) => openedAt > oldest);
  }

  private keep(request: ListRequest, windows: ListingWindow[], after: string, call?: Call): string {
    for (const window of windows) window.discardUpTo(after);
    const position: Position = {
      after,
      cursors: Object.fromEntries(windows.map(({ source, start }) => [source.tag, start])),
    };
    const cursor = JSON.stringify(position);
    this.kept.set(nameOf({ ...request, cursor }, call), windows);
    return cursor;
  }
}

function nameOf({ prefix, recursive, startAfter, cursor }: ListRequest, call?: Call): string {
  return JSON.stringify([prefix, recursive, startAfter, cursor, call?.authoritative === true]);
}
