// Resolves a path to one object, a directory, or a glob's matches. A literal name that exists wins over a glob.
import type { Call, DescribedObject, Driver, ListRequest, ObjectInfo } from '../store/driver.js';
import { ifFound, StoreError } from '../store/errors.js';
import { compareKeys, directoryOf, isDirectoryKey, parentOf } from '../store/keys.js';
import { hasEntries } from '../store/listing.js';
import type { Walk } from '../drivers/local/plain-tree.js';
import type { Filter } from './filter.js';
import { Glob, isGlob } from './glob.js';

export interface Selection {
  kind: 'object' | 'directory' | 'glob';
  /** The directory that the selected names are relative to. */
  base: string;
  /** A listing request that covers the whole selection. */
  request: ListRequest & Pick<Walk, 'prunes'>;
  covers(key: string): boolean;
  object?: DescribedObject;
  /** It is a directory that has not been looked for, so an empty listing means that there is none. */
  mayBeMissing?: boolean;
}

/** A common prefix from a delimited listing has only a key. */
export type Entry = ObjectInfo | { key: string };

export const isObject = (entry: Entry): entry is ObjectInfo => 'version' in entry;

export const notFound = () => new StoreError('not-found', 'no such file or directory');
export const matchesNothing = () => new StoreError('not-found', 'the pattern matches nothing');
export const needsRecursion = () => new StoreError('invalid', 'it is a directory, which takes -r');

export function selectKey(key: string, object?: DescribedObject): Selection {
  return { kind: 'object', base: directoryOf(key), request: { prefix: key }, covers: (other) => other === key, object };
}

export function selectDirectory(prefix: string, recursive: boolean): Selection {
  return { kind: 'directory', base: prefix, request: { prefix, recursive }, covers: (key) => key.startsWith(prefix) };
}

/** With `recursive`, a matching directory selects everything below it. */
export function selectGlob(pattern: string, recursive: boolean): Selection {
  const glob = new Glob(pattern);
  const request = { prefix: glob.prefix, recursive: recursive || glob.descends };
  return {
    kind: 'glob',
    base: glob.base,
    request,
    covers: (key) => (recursive ? glob.reaches(key) : glob.matches(key)),
  };
}

export const asDirectory = (key: string) => (isDirectoryKey(key) ? key : `${key}/`);

/** Adds every directory above the key, up to the root. */
export function addAncestors(directories: Set<string>, key: string): void {
  for (let above = parentOf(key); !directories.has(above); above = parentOf(above)) directories.add(above);
}

/** Spares a disk the reading of directories that the filter excludes. The caller still has to test each name. */
export function pruned(selection: Selection, filter: Filter): Selection {
  const prunes = (marker: string) => filter.excludes(marker.slice(selection.base.length));
  return { ...selection, request: { ...selection.request, prunes } };
}

/** Where a file and a directory share a name, `recursive` means the directory. A `literal` key is never a glob. */
export async function select(
  driver: Driver,
  key: string,
  recursive: boolean,
  call?: Call,
  literal = false,
): Promise<Selection> {
  const prefix = asDirectory(key);
  async function object(): Promise<Selection | undefined> {
    const found = isDirectoryKey(key) ? undefined : await ifFound(driver.head(key, call));
    return found && selectKey(key, found);
  }
  async function directory(): Promise<Selection | undefined> {
    return key === '' || (await hasEntries(driver, prefix, call)) ? selectDirectory(prefix, recursive) : undefined;
  }
  const found = recursive ? ((await directory()) ?? (await object())) : ((await object()) ?? (await directory()));
  if (found) return found;
  if (!literal && isGlob(key)) return selectGlob(key, recursive);
  throw notFound();
}

/** Yields entries a page at a time, in key order. Each page has the cursor of the next. */
export async function* pagesOf(
  driver: Driver,
  selection: Selection,
  call?: Call,
  { cursor, limit = Infinity }: Pick<ListRequest, 'cursor' | 'limit'> = {},
): AsyncGenerator<{ entries: Entry[]; cursor?: string; partial?: boolean }> {
  if (selection.object) {
    yield { entries: [selection.object] };
    return;
  }
  do {
    const page = await driver.list({ ...selection.request, cursor, limit: limit < 1000 ? limit : undefined }, call);
    const entries = [...page.objects, ...page.prefixes.map((key) => ({ key }))]
      .filter(({ key }) => selection.covers(key))
      .sort((a, b) => compareKeys(a.key, b.key));
    limit -= entries.filter(({ key }) => key !== selection.base).length;
    ({ cursor } = page);
    yield { entries, cursor, partial: page.partial };
  } while (cursor !== undefined && limit > 0);
}

/** The objects that a command acts on. Directory markers are included only with `recursive`. */
export async function* objectsOf(driver: Driver, selection: Selection, recursive: boolean, call?: Call) {
  if (selection.kind === 'directory' && !recursive) throw needsRecursion();
  let [found, mayLackKeys] = [false, false];
  for await (const { entries, partial = false } of pagesOf(driver, selection, call)) {
    mayLackKeys ||= partial;
    const objects = entries.filter(isObject).filter(({ key }) => recursive || !isDirectoryKey(key));
    found ||= objects.length > 0;
    yield* objects;
  }
  if (mayLackKeys) throw new StoreError('unavailable', 'a member is down, so some of its files may have been left out');
  if (!found && selection.kind === 'glob') throw matchesNothing();
  if (!found && selection.mayBeMissing) throw notFound();
}
