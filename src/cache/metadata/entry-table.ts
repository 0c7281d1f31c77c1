// What the bucket was last known to hold, in the shape of its listings: within a directory, `name` is an object, `name/`
// a subdirectory, and the empty name the directory's own marker. Older knowledge never replaces newer. Every change is
// written to SQLite at once, and the latest rows are also kept in memory.
import { stamp, type Stamp } from './clock.js';
import { rangeBelow, type CacheDatabase } from './database.js';
import { DirectoryTimes, TIMES_SCHEMA } from './directory-times.js';
import { COLUMNS, entryAfter, entryOf, rowOf, type Entry, type Finding, type Row } from './entry.js';
import { RecentRows, type Listing } from './recent-rows.js';

export type { Entry };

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
/** How many rows are kept in memory: a few pages of a listing. */
const RECENT_ROWS = 4096;

/** With a bare parameter as its limit, SQLite would compile a statement again at each run. */
const LIMIT = 'LIMIT ? + 0';
const GET = `SELECT ${COLUMNS} FROM entries WHERE directory = ? AND name = ?`;
/** Quicker than `IN`, which builds a temporary table. */
const GET_THREE = [GET, GET, GET].join(' UNION ALL ');
const PAGE = `SELECT ${COLUMNS} FROM entries WHERE directory = ? AND name > ? AND present ORDER BY name ${LIMIT}`;
const SUMMARY = `SELECT (SELECT max(name) FROM entries WHERE directory = ?), completed, large
  FROM (SELECT 1) LEFT JOIN listings ON directory = ?`;
const SAVE = 'INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)';
const EXPIRE = 'UPDATE entries SET checked = 0, details = NULL, described = 0';

type Kind = 'directories' | 'undescribed' | { filesUpTo: number };

/** The same test for the table and for the rows in memory. */
function testsFor(kind: Kind): { sql: string; test: (entry: Entry) => boolean } {
  if (kind === 'directories') return { sql: 'version IS NULL', test: ({ object }) => !object };
  if (kind === 'undescribed') {
    return { sql: 'version NOT NULL AND NOT described', test: ({ object, described }) => !!object && !described };
  }
  return {
    sql: `size BETWEEN 1 AND ${kind.filesUpTo}`,
    test: ({ object }) => !!object && object.size >= 1 && object.size <= kind.filesUpTo,
  };
}

export class EntryTable {
  readonly times: DirectoryTimes;
  private drops = 0;
  private readonly removalLogs = new Set<string[]>();
  private readonly recent = new Map<string, RecentRows>();
  private recentCount = 0;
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

  /** `rows` is how many the work saves, if they are about to be read. */
  batch<T>(work: () => T, rows = 0): T {
    if (this.recentCount + rows > RECENT_ROWS) this.forgetRecent();
    return this.db.batch(work);
  }

  get(directory: string, name: string): Entry | undefined {
    const rows = this.rowsOf(directory);
    const known = rows.get(name);
    if (known !== undefined) return known ?? undefined;
    return this.keep(rows, name, this.select(directory, GET, directory, name)[0]);
  }

  /** Three names at the cost of one query. */
  getEach(directory: string, a: string, b: string, c: string): (Entry | null | undefined)[] {
    const rows = this.rowsOf(directory);
    const known = [rows.get(a), rows.get(b), rows.get(c)];
    if (!known.includes(undefined)) return known;
    const found = this.select(directory, GET_THREE, directory, a, directory, b, directory, c);
    const named = (name: string) => found.find((entry) => entry.name === name);
    return [a, b, c].map((name) => this.keep(rows, name, named(name)));
  }

  /** The entries that are present, in order, from after a name. The marker is not among them. */
  page(directory: string, after: string, limit: number): Entry[] {
    const known = this.rowsOf(directory).after(after, limit, ({ present }) => present);
    return known ?? this.select(directory, PAGE, directory, after, limit);
  }

  /** The next entries of one kind. */
  following(directory: string, after: string, limit: number, kind: Kind): Entry[] {
    const { sql, test } = testsFor(kind);
    const known = this.rowsOf(directory).after(after, limit, (entry) => entry.present && test(entry), FURTHEST_SEARCH);
    if (known) return known;
    const near = `SELECT * FROM entries WHERE directory = ? AND name > ? ORDER BY name LIMIT ${FURTHEST_SEARCH}`;
    const query = `SELECT ${COLUMNS} FROM (${near}) WHERE present AND ${sql} ${LIMIT}`;
    return this.select(directory, query, directory, after, limit);
  }

  /** For what a listing or a HEAD has found. */
  save(directory: string, name: string, checked: Stamp, found: Finding): void {
    const { listed, read } = this.times.get(directory);
    if (listed || read) {
      const before = this.get(directory, name);
      const wasPresent = before ? before.present : listed ? false : undefined;
      if (wasPresent === (found === undefined) && (before?.checked ?? 0) <= checked)
        this.times.noteName(directory, name);
    }
    this.record(directory, name, checked, found);
  }

  /** The same for the result of our own write, which is no news. */
  record(directory: string, name: string, checked: Stamp, found: Finding): void {
    const before = this.get(directory, name);
    if (before && before.checked > checked) return;
    const entry = entryAfter(before, directory + name, name, checked, found);
    this.keep(this.rowsOf(directory), name, entry);
    this.db.run(SAVE, directory, rowOf(entry));
  }

  listing(directory: string): Listing | undefined {
    return this.rowsOf(directory).listing;
  }

  /** Notes the size of a directory whose listing is not whole. */
  noteSize(directory: string, large: boolean): void {
    const before = this.listing(directory);
    this.setListing(directory, { completed: before?.completed ?? 0, large: large || before?.large === true });
  }

  /** A listing that began at this time has ended: whatever it did not mention is gone. */
  completeListing(directory: string, began: Stamp, large: boolean): void {
    const rows = this.rowsOf(directory);
    this.db.batch(() => {
      const sql = 'DELETE FROM entries WHERE directory = ? AND checked < ? RETURNING name, present';
      const gone = rows.mayHaveOlderThan(began) ? this.db.all(sql, directory, began) : [];
      for (const { name, present } of gone as { name: string; present: number }[]) {
        if (rows.get(name)) rows.set(name, null);
        if (present) this.times.noteName(directory, name);
      }
      this.times.noteListed(directory);
      this.setListing(directory, { completed: Math.max(began, rows.listing?.completed ?? 0), large });
    });
  }

  /** Adds each directory that is forgotten to `log`, until the function that it returns is called. */
  watchRemovals(log: string[]): () => void {
    this.removalLogs.add(log);
    return () => void this.removalLogs.delete(log);
  }

  forgetBelow(directory: string): void {
    for (const log of this.removalLogs) log.push(directory);
    this.forgetRecent();
    for (const table of ['entries', 'listings']) {
      this.db.run(`DELETE FROM ${table} WHERE directory >= ? AND directory < ?`, ...rangeBelow(directory));
    }
    this.times.forgetBelow(directory);
  }

  /** Makes all that is known of a tree too old to use. Its names are kept, to compare the next listings with. */
  expireBelow(directory: string): void {
    for (const log of this.removalLogs) log.push(directory);
    this.forgetRecent();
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
    this.forgetRecent();
    this.db.run('UPDATE listings SET completed = 0 WHERE directory = ?', directory);
    for (const name of names) this.db.run(`${EXPIRE} WHERE directory = ? AND name = ?`, directory, name);
  }

  private select(directory: string, sql: string, ...values: unknown[]): Entry[] {
    return (this.db.tuples(sql, ...values) as Row[]).map((row) => entryOf(directory, row));
  }

  private setListing(directory: string, listing: Listing): void {
    this.rowsOf(directory).listing = listing;
    const { completed, large } = listing;
    this.db.run('INSERT OR REPLACE INTO listings VALUES (?, ?, ?)', directory, completed, Number(large));
  }

  private rowsOf(directory: string): RecentRows {
    if (this.recentCount > RECENT_ROWS || this.recentRebuilds !== this.db.rebuilds) this.forgetRecent();
    const known = this.recent.get(directory);
    if (known) return known;
    const [summary] = this.db.tuples(SUMMARY, directory, directory) as [[string | null, Stamp | null, number | null]];
    const [last, completed, large] = summary;
    const rows = new RecentRows(last ?? undefined, completed === null ? undefined : { completed, large: large === 1 });
    this.recent.set(directory, rows);
    this.recentCount++;
    return rows;
  }

  private keep(rows: RecentRows, name: string, entry: Entry | undefined): Entry | undefined {
    if (rows.set(name, entry ?? null)) this.recentCount++;
    return entry;
  }

  private forgetRecent(): void {
    this.recent.clear();
    this.recentCount = 0;
    this.recentRebuilds = this.db.rebuilds;
  }
}
