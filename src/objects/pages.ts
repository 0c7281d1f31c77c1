// One page of a directory, in any order. A cursor holds all the state, so another process can go on from it.
import type { Call, Driver } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { compareKeys } from '../store/keys.js';
import { isObject, pagesOf, type Entry, type Selection } from './selection.js';

/** The largest limit that every store takes. */
const STORE_PAGE = 1000;

export const SORTS = ['name', 'size', 'modified'] as const;
export type Sort = (typeof SORTS)[number];

export interface PageRequest {
  cursor?: string;
  limit: number;
  sort?: Sort;
  descending?: boolean;
}

export interface EntryPage {
  entries: Entry[];
  cursor?: string;
  partial?: boolean;
}

export const badCursor = () => new StoreError('invalid', 'the cursor is not one that this listing gave');

/** A store's cursor may hold any character. This form survives a shell and a URL. */
export const encodeCursor = (cursor: string) => Buffer.from(cursor).toString('base64url');

export function decodeCursor(encoded: string): string {
  const cursor = Buffer.from(encoded, 'base64url').toString();
  if (encodeCursor(cursor) !== encoded) throw badCursor();
  return cursor;
}

/** The fields of a cursor that was made of a JSON array. */
export function fieldsOfCursor(encoded: string): unknown[] {
  try {
    return [...(JSON.parse(decodeCursor(encoded)) as unknown[])];
  } catch {
    throw badCursor();
  }
}

/** Where an entry stands in a sorted listing. */
type Rank = readonly [value: number, key: string];

const rankOf = (entry: Entry, sort: Sort): Rank => [sort !== 'name' && isObject(entry) ? entry[sort] : 0, entry.key];

/** Equal sizes and times are in the order of their names, in either direction. */
function compareRanks(a: Rank, b: Rank, sort: Sort, descending: boolean): number {
  const sign = descending ? -1 : 1;
  return sign * (a[0] - b[0]) || (sort === 'name' ? sign : 1) * compareKeys(a[1], b[1]);
}

export const orderBy = (sort: Sort, descending: boolean) => (a: Entry, b: Entry) =>
  compareRanks(rankOf(a, sort), rankOf(b, sort), sort, descending);

async function pageInStoreOrder(driver: Driver, selection: Selection, request: PageRequest, call: Call) {
  const page: EntryPage = { entries: [] };
  let cursor = request.cursor ? decodeCursor(request.cursor) : undefined;
  do {
    const limit = Math.min(request.limit - page.entries.length, STORE_PAGE);
    const listed = await driver.list({ ...selection.request, cursor, limit }, call);
    const entries = [...listed.objects, ...listed.prefixes.map((key) => ({ key }))];
    page.entries.push(...entries.filter(({ key }) => key !== selection.base).sort(orderBy('name', false)));
    if (listed.partial) page.partial = true;
    ({ cursor } = listed);
  } while (cursor !== undefined && page.entries.length < request.limit);
  return cursor === undefined ? page : { ...page, cursor: encodeCursor(cursor) };
}

/** No store sorts for us, so each page reads the whole listing, and keeps the entries that come next. */
async function sortedPage(driver: Driver, selection: Selection, request: PageRequest, call: Call) {
  const { limit, sort = 'name', descending = false } = request;
  const [value, key] = request.cursor ? fieldsOfCursor(request.cursor) : [];
  const last: Rank | undefined = typeof value === 'number' && typeof key === 'string' ? [value, key] : undefined;
  if (request.cursor && !last) throw badCursor();
  const isWanted = (entry: Entry) =>
    entry.key !== selection.base && (!last || compareRanks(last, rankOf(entry, sort), sort, descending) < 0);

  const page: EntryPage = { entries: [] };
  let wanted = 0;
  for await (const listed of pagesOf(driver, selection, call)) {
    const entries = listed.entries.filter(isWanted);
    wanted += entries.length;
    page.entries = [...page.entries, ...entries].sort(orderBy(sort, descending)).slice(0, limit);
    if (listed.partial) page.partial = true;
  }
  const end = wanted > limit && page.entries.at(-1);
  return end ? { ...page, cursor: encodeCursor(JSON.stringify(rankOf(end, sort))) } : page;
}

export function pageOf(driver: Driver, selection: Selection, request: PageRequest, call: Call): Promise<EntryPage> {
  const isStoreOrder = (request.sort ?? 'name') === 'name' && !request.descending;
  return (isStoreOrder ? pageInStoreOrder : sortedPage)(driver, selection, request, call);
}
