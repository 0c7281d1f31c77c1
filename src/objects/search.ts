// Finds files by their attributes, and files and directories by a part of their names. No store searches for us.
import { contentTypeOf } from '../store/content-type.js';
import type { Call, Driver, ObjectInfo } from '../store/driver.js';
import { ifFound } from '../store/errors.js';
import { ancestorsOf, compareKeys, isDirectoryKey, nameOf } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { Glob } from './glob.js';
import { badCursor, encodeCursor, fieldsOfCursor, type EntryPage } from './pages.js';
import { isObject, pagesOf, type Entry, type Selection } from './selection.js';

const PARALLEL_HEADS = 64;
/** One call of a search gives what it has after about this many keys, so that its time is bounded. */
const KEYS_PER_SEARCH = 20_000;

/** Sizes are in bytes, ages in milliseconds, and `name` and `contentType` are globs. */
export interface Criteria {
  name?: string;
  minSize?: number;
  maxSize?: number;
  newerThan?: number;
  olderThan?: number;
  contentType?: string;
}

/** The criteria that need only listing fields. */
function filterOf({ name, minSize = 0, maxSize = Infinity, newerThan = Infinity, olderThan = -Infinity }: Criteria) {
  const pattern = name === undefined ? undefined : new Glob(name);
  const now = Date.now();
  return ({ key, size, modified }: ObjectInfo) =>
    !isDirectoryKey(key) &&
    size >= minSize &&
    size <= maxSize &&
    now - modified <= newerThan &&
    now - modified > olderThan &&
    (pattern?.matches(nameOf(key)) ?? true);
}

/** Gives a function that picks the matching files from a page. `onFailed` hears of those whose type is unreadable. */
export function matcherOf(
  driver: Driver,
  criteria: Criteria,
  onFailed: (key: string, error: unknown) => void,
  call: Call,
): (entries: Entry[]) => Promise<ObjectInfo[]> {
  const fits = filterOf(criteria);
  const type = criteria.contentType === undefined ? undefined : new Glob(criteria.contentType.toLowerCase());
  async function describe(file: ObjectInfo): Promise<ObjectInfo | undefined> {
    try {
      return file.details ? file : await ifFound(driver.head(file.key, call));
    } catch (error) {
      onFailed(file.key, error);
      return undefined;
    }
  }
  return async (entries) => {
    const files = entries.filter(isObject).filter(fits);
    if (!type) return files;
    const described = (await mapConcurrently(files, PARALLEL_HEADS, describe)).flatMap((file) => file ?? []);
    return described.filter(({ key, details }) =>
      type.matches((details?.headers.contentType ?? contentTypeOf(key)).replace(/\s*;.*/s, '').toLowerCase()),
    );
  };
}

const folded = (text: string) => text.normalize('NFC').toLowerCase();

/** The store's cursor for a page, the last key before that page, and the last match that was given from it. */
type Position = [cursor: string, previous: string, given: string];

function positionOf(encoded: string): Position {
  const fields = fieldsOfCursor(encoded);
  if (fields.length !== 3 || fields.some((field) => typeof field !== 'string')) throw badCursor();
  return fields as Position;
}

/** Adds the directories that the keys imply. The keys of a directory are adjacent, so each is added once. */
function withDirectories(entries: Entry[], previous: string): Entry[] {
  return entries.flatMap((entry, index) => {
    const before = entries[index - 1]?.key ?? previous;
    const implied = ancestorsOf(entry.key).filter((key) => !before.startsWith(key));
    return [...implied.map((key) => ({ key })), entry];
  });
}

/** The entries whose names contain the text, in any case. */
export async function searchNames(
  driver: Driver,
  selection: Selection,
  text: string,
  request: { cursor?: string; limit: number },
  call: Call,
): Promise<EntryPage> {
  const wanted = folded(text);
  const page: EntryPage = { entries: [] };
  const pausedAt = (...position: Position) => ({ ...page, cursor: encodeCursor(JSON.stringify(position)) });
  let [cursor, previous, given] = request.cursor ? positionOf(request.cursor) : ['', selection.base, ''];
  let scanned = 0;
  for await (const listed of pagesOf(driver, selection, call, { cursor: cursor || undefined })) {
    if (listed.partial) page.partial = true;
    for (const entry of withDirectories(listed.entries, previous)) {
      const { key } = entry;
      if (key === selection.base || compareKeys(key, given) <= 0 || !folded(nameOf(key)).includes(wanted)) continue;
      if (page.entries.length === request.limit) return pausedAt(cursor, previous, given);
      page.entries.push(entry);
      given = key;
    }
    if (listed.cursor === undefined) break;
    [cursor, previous, given] = [listed.cursor, listed.entries.at(-1)?.key ?? previous, ''];
    scanned += listed.entries.length;
    if (scanned >= KEYS_PER_SEARCH || page.entries.length === request.limit) return pausedAt(cursor, previous, given);
  }
  return page;
}
