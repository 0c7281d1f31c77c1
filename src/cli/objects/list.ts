import type { Values } from '../../config/table.js';
import type { Location } from '../../objects/location.js';
import { selectVersions, versionsOf } from '../../objects/versions.js';
import { isObject, matchesNothing, pagesOf, select, type Entry, type Selection } from '../../objects/selection.js';
import { compareKeys } from '../../store/keys.js';
import { UserError } from '../../support/user-error.js';
import { complain, say } from '../output.js';
import { longLine, recordOf } from './entries.js';
import type { LS_OPTIONS } from './options.js';
import type { Session } from './session.js';
import { drawTree } from './tree.js';

type Options = Values<typeof LS_OPTIONS>;

const descending = (field: 'size' | 'modified') => (a: Entry, b: Entry) =>
  (isObject(b) ? b[field] : 0) - (isObject(a) ? a[field] : 0) || compareKeys(a.key, b.key);

const ORDERS = {
  name: (a: Entry, b: Entry) => compareKeys(a.key, b.key),
  size: descending('size'),
  time: descending('modified'),
};

/** Encodes the store's cursor, which may hold any character, so that it survives a shell. */
const wrapCursor = (cursor: string) => Buffer.from(cursor).toString('base64url');

function unwrapCursor(typed: string): string {
  const cursor = Buffer.from(typed, 'base64url').toString();
  if (wrapCursor(cursor) !== typed) throw new UserError('--cursor takes what an earlier ls --limit printed');
  return cursor;
}

function show(session: Session, at: Location, { base }: Selection, entries: Entry[], { long, tree }: Options): void {
  const nameOf = ({ key }: Entry) => key.slice(base.length);
  if (tree && !session.json) {
    for (const { line, item } of drawTree(entries, nameOf)) say(long ? longLine(item ?? { key: '' }, line) : line);
    return;
  }
  for (const entry of entries)
    session.print(recordOf(at, entry), long ? longLine(entry, nameOf(entry)) : nameOf(entry));
}

async function listEntries(session: Session, at: Location, options: Options): Promise<void> {
  const { recursive = false, tree = false, sort, reverse, limit } = options;
  const { driver } = at.store;
  const isSorted = sort !== undefined || reverse === true;
  if (isSorted && options.cursor) throw new UserError('--cursor follows the order of the store: leave out the sorting');
  const selection = await select(driver, at.key, recursive || tree, session.call);
  const paging = isSorted ? {} : { limit, cursor: options.cursor && unwrapCursor(options.cursor) };

  const held: Entry[] = [];
  let found = 0;
  let cursor: string | undefined;
  for await (const page of pagesOf(driver, selection, session.call, paging)) {
    const entries = page.entries.filter(({ key }) => key !== selection.base);
    found += entries.length;
    ({ cursor } = page);
    if (isSorted || tree) held.push(...entries);
    else show(session, at, selection, entries, options);
  }
  if (found === 0 && selection.kind === 'glob' && !options.cursor) throw matchesNothing();

  held.sort(ORDERS[sort ?? 'name']);
  show(session, at, selection, (reverse ? held.reverse() : held).slice(0, limit), options);
  if (cursor === undefined) return;
  if (session.json) session.print({ cursor: wrapCursor(cursor) });
  else complain(`There may be more: go on with --cursor ${wrapCursor(cursor)}`);
}

async function listVersions(session: Session, at: Location, { tree, sort, reverse, limit, cursor }: Options) {
  if ([tree, sort, reverse, limit, cursor].some(Boolean)) {
    throw new UserError(
      '--versions lists all versions in the order of the store, so it takes no limit, sorting or tree',
    );
  }
  const { driver } = at.store;
  const selection = await selectVersions(driver, at.key, true, session.call);
  for await (const kept of versionsOf(driver, selection, session.call)) {
    const { versionId, current, deleteMarker = false } = kept;
    const notes = [versionId, ...(current ? ['current'] : []), ...(deleteMarker ? ['deleted'] : [])].filter(Boolean);
    const line = longLine(kept, `${kept.key.slice(selection.base.length)}  ${notes.join(' ')}`);
    session.print({ ...recordOf(at, kept), versionId, current, deleteMarker }, line);
  }
}

export function ls(session: Session, { path }: { path: string }, options: Options): Promise<void> {
  return session.forEach([path], 'read', (at) => (options.versions ? listVersions : listEntries)(session, at, options));
}
