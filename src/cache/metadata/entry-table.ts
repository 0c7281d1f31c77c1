// What the bucket was last known to hold, in the shape of its listings: within a directory, `name` is an object, `name/`
// a subdirectory, and the empty name the directory's own marker. Older knowledge never replaces newer.
import type { ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { stamp, type Stamp } from './clock.js';
import { rangeBelow, type CacheDatabase } from './database.js';
import { DirectoryTimes, TIMES_SCHEMA } from './directory-times.js';

export const ENTRY_SCHEMA = `
  CREATE TABLE IF NOT EXISTS entries (
    directory TEXT NOT NULL, name TEXT NOT NULL, checked INTEGER NOT NULL, present INTEGER NOT NULL,
    version TEXT, size INTEGER, modified INTEGER, contentId TEXT, storageClass TEXT,
    details TEXT, described INTEGER NOT NULL, settled INTEGER NOT NULL,
    PRIMARY KEY (directory, name)) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS listings (directory TEXT PRIMARY KEY, completed INTEGER NOT NULL, large INTEGER NOT NULL) WITHOUT ROWID;
  ${TIMES_SCHEMA}`;

/** `following` scans at most this many rows, so that a search with no match does not read a whole directory. */
const FURTHEST_SEARCH = 1000;
/** Modification times count whole seconds, so details read sooner than this after one may change unnoticed. */
const SETTLING_TIME = 2000;
/** One call reads the same few rows many times, so this many are kept in memory. */
const RECENT_ROWS = 1024;

export interface Entry {
  name: string;
  /** When the request that returned this entry was sent. */
  checked: Stamp;
  present: boolean;
  /** Undefined for a subdirectory. */
  object: ObjectInfo | undefined;
  /** Whether the object's details are as recent as the entry. */
  described: boolean;
}

export interface Listing {
  /** When the last whole listing began, or 0. */
  completed: Stamp;
  /** Whether it takes more than one page. */
  large: boolean;
}

type Row = [
  name: string,
  checked: Stamp,
  present: number,
  version: string | null,
  size: number,
  modified: number,
  contentId: string | null,
  storageClass: string | null,
  details: string | null,
  described: number,
];

const COLUMNS = 'name, checked, present, version, size, modified, contentId, storageClass, details, described';

/** With a bare parameter as its limit, SQLite would compile a statement again at each run. */
const LIMIT = 'LIMIT ? + 0';
const GET = `SELECT ${COLUMNS} FROM entries WHERE directory = ? AND name = ?`;
const PRESENCE = 'SELECT checked, present FROM entries WHERE directory = ? AND name = ?';
/** Quicker than `IN`, which builds a temporary table. */
const GET_THREE = [GET, GET, GET].join(' UNION ALL ');

const EXPIRE = 'UPDATE entries SET checked = 0, details = NULL, described = 0';

// Details outlive a listing that has none if the version is the same, and stay current if its time is the same too.
const SAVE = `
  INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    details = iif(excluded.described OR version IS NOT excluded.version, excluded.details, details),
    described = excluded.described
      OR (described AND settled AND version IS excluded.version AND modified / 1000 IS excluded.modified / 1000),
    settled = iif(excluded.described, excluded.settled, settled),
    checked = excluded.checked, present = excluded.present, version = excluded.version, size = excluded.size,
    modified = excluded.modified, contentId = excluded.contentId, storageClass = excluded.storageClass
  WHERE checked <= excluded.checked`;

export class EntryTable {
  readonly times: DirectoryTimes;
  private drops = 0;
  private readonly removalLogs = new Set<string[]>();
  /** By key. Null stands for no row. */
  private readonly recent = new Map<string, Entry | null>();
  private recentRebuilds = 0;

  constructor(private readonly db: CacheDatabase) {
    this.times = new DirectoryTimes(db);
    // If the clock was set back, an earlier mount's rows would outrank every new one.
    if (db.get('SELECT 1 FROM listings WHERE completed > ? LIMIT 1', stamp())) this.expireBelow('');
  }

  /** Changes when rows are dropped, so that a listing in progress does not mark its directory complete. */
  get epoch(): number {
    return this.db.rebuilds + this.drops;
  }

  batch<T>(work: () => T, options?: { lazy: boolean }): T {
    return this.db.batch(work, options);
  }

  get(directory: string, name: string): Entry | undefined {
    return this.recall(directory, [name], () => this.select(directory, GET, directory, name))[0];
  }

  getEach(directory: string, [a, b, c]: readonly [string, string, string]): Entry[] {
    const select = () => this.select(directory, GET_THREE, directory, a, directory, b, directory, c);
    return this.recall(directory, [a, b, c], select);
  }

  /** The entries that are present, in order, from after a name. The marker is not among them. */
  page(directory: string, after: string, limit: number): Entry[] {
    const sql = `SELECT ${COLUMNS} FROM entries WHERE directory = ? AND name > ? AND present ORDER BY name ${LIMIT}`;
    return this.select(directory, sql, directory, after, limit);
  }

  /** The next entries of one kind. */
  following(
    directory: string,
    after: string,
    limit: number,
    kind: 'directories' | 'undescribed' | { filesUpTo: number },
  ) {
    const tests = { directories: 'version IS NULL', undescribed: 'version NOT NULL AND NOT described' };
    const test = typeof kind === 'string' ? tests[kind] : `size BETWEEN 1 AND ${kind.filesUpTo}`;
    const near = `SELECT * FROM entries WHERE directory = ? AND name > ? ORDER BY name LIMIT ${FURTHEST_SEARCH}`;
    const sql = `SELECT ${COLUMNS} FROM (${near}) WHERE present AND ${test} ${LIMIT}`;
    return this.select(directory, sql, directory, after, limit);
  }

  /** For what a listing or a HEAD has found: an object, `true` for a subdirectory, or undefined for nothing. */
  save(directory: string, name: string, checked: Stamp, found: ObjectInfo | true | undefined): void {
    const { listed, read } = this.times.get(directory);
    if (listed || read) {
      const before = this.db.get(PRESENCE, directory, name) as { checked: Stamp; present: number } | undefined;
      const wasPresent = before ? before.present === 1 : listed ? false : undefined;
      if (wasPresent === (found === undefined) && (before?.checked ?? 0) <= checked)
        this.times.noteName(directory, name);
    }
    this.record(directory, name, checked, found);
  }

  /** The same for the result of our own write, which is no news. */
  record(directory: string, name: string, checked: Stamp, found: ObjectInfo | true | undefined): void {
    const object = found === true ? undefined : found;
    const details = object?.details;
    this.recent.delete(rowKey(directory, name));
    this.db.run(
      SAVE,
      directory,
      name,
      checked,
      Number(found !== undefined),
      object?.version,
      object?.size,
      object && Math.floor(object.modified),
      object?.contentId,
      object?.storageClass,
      details && JSON.stringify(details),
      Number(details !== undefined),
      Number(object !== undefined && checked / 1000 - object.modified > SETTLING_TIME),
    );
  }

  listing(directory: string): Listing | undefined {
    const row = this.db.get('SELECT completed, large FROM listings WHERE directory = ?', directory);
    const listing = row as { completed: Stamp; large: number } | undefined;
    return listing && { completed: listing.completed, large: listing.large === 1 };
  }

  /** Notes the size of a directory whose listing is not whole. */
  noteSize(directory: string, large: boolean): void {
    const sql = 'INSERT INTO listings VALUES (?, 0, ?) ON CONFLICT DO UPDATE SET large = max(large, excluded.large)';
    this.db.run(sql, directory, Number(large));
  }

  /** A listing that began at this time has ended: whatever it did not mention is gone. */
  completeListing(directory: string, began: Stamp, large: boolean): void {
    this.recent.clear();
    const sql = 'DELETE FROM entries WHERE directory = ? AND checked < ? RETURNING name, present';
    for (const { name, present } of this.db.all(sql, directory, began) as { name: string; present: number }[]) {
      if (present) this.times.noteName(directory, name);
    }
    this.times.noteListed(directory);
    this.db.run(
      'INSERT INTO listings VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET completed = max(completed, excluded.completed), large = excluded.large',
      directory,
      began,
      Number(large),
    );
  }

  /** Adds each directory that is forgotten to `log`, until the function that it returns is called. */
  watchRemovals(log: string[]): () => void {
    this.removalLogs.add(log);
    return () => void this.removalLogs.delete(log);
  }

  forgetBelow(directory: string): void {
    for (const log of this.removalLogs) log.push(directory);
    this.recent.clear();
    for (const table of ['entries', 'listings']) {
      this.db.run(`DELETE FROM ${table} WHERE directory >= ? AND directory < ?`, ...rangeBelow(directory));
    }
    this.times.forgetBelow(directory);
  }

  /** Makes all that is known of a tree too old to use. Its names are kept, to compare the next listings with. */
  expireBelow(directory: string): void {
    for (const log of this.removalLogs) log.push(directory);
    this.recent.clear();
    this.db.run(`${EXPIRE} WHERE directory >= ? AND directory < ?`, ...rangeBelow(directory));
    this.db.run('DELETE FROM listings WHERE directory >= ? AND directory < ?', ...rangeBelow(directory));
  }

  /** Whether the tree had at most this many entries when it was last seen. */
  hasAtMostBelow(directory: string, count: number): boolean {
    const sql = `SELECT 1 FROM entries WHERE directory >= ? AND directory < ? LIMIT 1 OFFSET ${count}`;
    return this.db.get(sql, ...rangeBelow(directory)) === undefined;
  }

  /** The same as `expireBelow` for some entries of a directory, which then no longer counts as listed. */
  expire(directory: string, names: readonly string[]): void {
    this.drops++;
    this.recent.clear();
    this.db.run('UPDATE listings SET completed = 0 WHERE directory = ?', directory);
    for (const name of names) this.db.run(`${EXPIRE} WHERE directory = ? AND name = ?`, directory, name);
  }

  private select(directory: string, sql: string, ...values: unknown[]): Entry[] {
    return (this.db.tuples(sql, ...values) as Row[]).map((row) => entryOf(directory, row));
  }

  private recall(directory: string, names: readonly string[], select: () => Entry[]): Entry[] {
    const { recent, db } = this;
    if (recent.size > RECENT_ROWS || this.recentRebuilds !== db.rebuilds) recent.clear();
    this.recentRebuilds = db.rebuilds;
    const known = names.map((name) => recent.get(rowKey(directory, name)));
    if (!known.includes(undefined)) return known.filter((entry): entry is Entry => entry !== null);
    const entries = select();
    for (const name of names) recent.set(rowKey(directory, name), null);
    for (const entry of entries) recent.set(rowKey(directory, entry.name), entry);
    return entries;
  }
}

const rowKey = (directory: string, name: string) => `${directory}\0${name}`;

function entryOf(directory: string, row: Row): Entry {
  const [name, checked, present, version, size, modified, contentId, storageClass, details, described] = row;
  const object =
    version === null
      ? undefined
      : {
          key: directory + name,
          version,
          size,
          modified,
          contentId: contentId ?? undefined,
          storageClass: storageClass ?? undefined,
          details: details === null ? undefined : (JSON.parse(details) as ObjectDetails),
        };
  return { name, checked, present: present === 1, object, described: described === 1 };
}
