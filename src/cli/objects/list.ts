import type { Values } from '../../config/table.js';
import type { Location } from '../../objects/location.js';
import { decodeCursor, encodeCursor, orderBy } from '../../objects/pages.js';
import { selectVersions, versionsOf } from '../../objects/versions.js';
import { matchesNothing, pagesOf, select, type Entry, type Selection } from '../../objects/selection.js';
import { UserError } from '../../support/user-error.js';
import { complain, say } from '../output.js';
import { longLine, recordOf } from './entries.js';
import type { LS_OPTIONS } from './options.js';
import type { Session } from './session.js';
import { drawTree } from './tree.js';

type Options = Values<typeof LS_OPTIONS>;

const ORDERS = { name: orderBy('name', false), size: orderBy('size', true), time: orderBy('modified', true) };

function cursorOf(typed: string): string {
  try {
    return decodeCursor(typed);
  } catch {
    throw new UserError('--cursor takes what an earlier ls --limit printed');
  }
}

function show(session: Session, at: Location, { base }: Selection, entries: Entry[], options: Options): void {
  const { long, tree, humanReadable } = options;
  const nameOf = ({ key }: Entry) => key.slice(base.length);
  if (tree && !session.json) {
    for (const { line, item } of drawTree(entries, nameOf))
      say(long ? longLine(item ?? { key: '' }, line, humanReadable) : line);
    return;
  }
  for (const entry of entries)
    session.print(recordOf(at, entry), long ? longLine(entry, nameOf(entry), humanReadable) : nameOf(entry));
}

async function listEntries(session: Session, at: Location, options: Options): Promise<void> {
  const { recursive = false, tree = false, sort, reverse, limit } = options;
  const { driver } = at.store;
  const isSorted = sort !== undefined || reverse === true;
  if (isSorted && options.cursor) throw new UserError('--cursor follows the order of the store: leave out the sorting');
  const selection = await select(driver, at.key, recursive || tree, session.call);
  const paging = isSorted ? {} : { limit, cursor: options.cursor && cursorOf(options.cursor) };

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
  if (session.json) session.print({ cursor: encodeCursor(cursor) });
  else complain(`There may be more: go on with --cursor ${encodeCursor(cursor)}`);
}

async function listVersions(session: Session, at: Location, options: Options) {
  const { tree, sort, reverse, limit, cursor, humanReadable } = options;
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
    const line = longLine(kept, `${kept.key.slice(selection.base.length)}  ${notes.join(' ')}`, humanReadable);
    session.print({ ...recordOf(at, kept), versionId, current, deleteMarker }, line);
  }
}

export function ls(session: Session, { path }: { path: string }, options: Options): Promise<void> {
  return session.forEach([path], 'read', (at) => (options.versions ? listVersions : listEntries)(session, at, options));
}
