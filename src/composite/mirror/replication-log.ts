// A SQLite log of the keys that the backup may lack. A key is logged durably before the primary is written, so a crash
// cannot leave the two different unnoticed. Mounts and commands on one machine share it. docs/formats.md gives the
// format.
import type Database from 'better-sqlite3';
import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ObjectInfo } from '../../store/driver.js';
import { dropBallast, keepBallast } from '../../support/ballast.js';
import { isCorruption, isOutOfSpace, openSqlite } from '../../support/sqlite.js';
import { UserError } from '../../support/user-error.js';
import { becomeWriter, hasDied, type Writer } from './writers.js';

const FORMAT_VERSION = 1;
const RESERVED_PAGES = 64;
const FILE_NAME = 'arrears.db';
const BALLAST_NAME = 'reserve';

const SCHEMA = `
  CREATE TABLE arrears (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL, writer TEXT, outcome TEXT);
  CREATE INDEX by_key ON arrears (key);
  CREATE INDEX by_writer ON arrears (writer) WHERE writer IS NOT NULL;
  PRAGMA user_version = ${FORMAT_VERSION};`;

// A row of `holds` makes `key` wait for the log entries with ids from `first` to `last`. An older log lacks the table,
// and an older process may share the log. A deletion logged without the table may end any earlier rename, so it waits
// for all earlier entries.
const HOLDS = `
  CREATE TABLE holds (key TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL);
  CREATE INDEX holds_by_key ON holds (key);
  CREATE INDEX holds_by_last ON holds (last);
  CREATE TRIGGER release AFTER DELETE ON arrears BEGIN DELETE FROM holds WHERE last = old.id; END;
  INSERT INTO holds SELECT key, 0, id FROM arrears WHERE outcome IS NULL OR outcome IN ('"deleted"', '"unknown"');`;

/** The most rename targets that one query returns. The rest are found once these are replicated. */
const MAX_RENAME_TARGETS = 256;

/** What a write left on the primary. */
export type Outcome = ObjectInfo | 'deleted' | 'unknown';

/** A write that is about to be sent. */
export interface Intent {
  key: string;
  /** The key that it copies. */
  source?: string;
  /** The key's bytes were moved to another key, but no copy was seen that says which. */
  hasUnknownTarget?: boolean;
}

export interface LogEntry {
  id: number;
  key: string;
}

function openDatabase(file: string): Database.Database {
  const db = openSqlite(file);
  try {
    db.pragma('journal_mode = WAL');
    db.pragma('synchronous = NORMAL');
    db.transaction(() => {
      const version = db.pragma('user_version', { simple: true }) as number;
      if (version === 0) db.exec(SCHEMA);
      if (version > FORMAT_VERSION) throw new UserError(`${file} has format ${version}, from a later bucketmount`);
      if (!db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'holds'").get()) db.exec(HOLDS);
    }).immediate();
    return db;
  } catch (error) {
    db.close();
    if (!isCorruption(error)) throw error;
    throw new UserError(`${file} is damaged. Delete it, and then run: bucketmount mirror check NAME --repair`);
  }
}

export class ReplicationLog {
  private db: Database.Database | undefined;
  private readonly statements = new Map<string, Database.Statement>();
  private writer: Writer | undefined;
  private readonly givenUp = new Map<number, LogEntry>();
  private batch: { intents: Intent[]; firstId: Promise<number> } | undefined;

  /** Nothing is created until there is something to record. */
  constructor(private readonly directory: string) {
    try {
      this.existing();
    } catch (error) {
      // Reads need no record, and each write tries again.
      if (!isOutOfSpace(error)) throw error;
    }
  }

  /** Creates the log and its ballast file in advance. Each upload needs a row, even when the state disk is full. */
  reserve(): void {
    const db = this.open();
    // A freed ballast can be taken by other files. Free pages in the database and its log cannot.
    if ((db.pragma('page_count', { simple: true }) as number) < RESERVED_PAGES) {
      const size = RESERVED_PAGES * (db.pragma('page_size', { simple: true }) as number);
      this.commit(() => db.exec(`CREATE TABLE IF NOT EXISTS padding AS SELECT zeroblob(${size})`));
      this.commit(() => db.exec('DROP TABLE IF EXISTS padding'));
      db.pragma('wal_checkpoint(PASSIVE)');
    }
    this.writer ??= becomeWriter(this.directory);
    keepBallast(path.join(this.directory, BALLAST_NAME));
  }

  /** Resolves once the keys are on the disk. Those that are noted in one turn share a flush. */
  async note(intents: readonly Intent[]): Promise<LogEntry[]> {
    const batch = (this.batch ??= { intents: [], firstId: nextTurn().then(() => this.flush()) });
    const offset = batch.intents.length;
    for (const intent of intents) batch.intents.push(intent);
    const first = (await batch.firstId) + offset;
    return intents.map(({ key }, index) => ({ id: first + index, key }));
  }

  /**
   * Records the outcomes of finished writes, which makes them due for replication. A refused write's entry is deleted.
   */
  finish(entries: readonly LogEntry[], outcomeOf: (key: string) => Outcome | 'refused'): void {
    this.commit(() => {
      for (const { id, key } of entries) {
        const outcome = outcomeOf(key);
        const brief = JSON.stringify(typeof outcome === 'object' ? { ...outcome, details: undefined } : outcome);
        if (outcome === 'refused') this.prepare('DELETE FROM arrears WHERE id = ?').run(id);
        else this.prepare('UPDATE arrears SET writer = NULL, outcome = ? WHERE id = ?').run(brief, id);
      }
    });
    for (const { id } of entries) this.givenUp.delete(id);
  }

  /** As `finish`, but if the log cannot be written it returns the error and leaves the entries to `orphans`. */
  finishOrGiveUp(entries: readonly LogEntry[], outcomeOf: (key: string) => Outcome | 'refused'): Error | undefined {
    try {
      this.finish(entries, outcomeOf);
      return undefined;
    } catch (error) {
      this.giveUp(entries);
      return error as Error;
    }
  }

  /** For writes that may still land, or whose end could not be recorded. */
  giveUp(entries: readonly LogEntry[]): void {
    for (const entry of entries) this.givenUp.set(entry.id, entry);
  }

  /** The writes that nobody will finish: those that were given up, and those of processes that have died. */
  orphans(): LogEntry[] {
    const writers = this.all<{ writer: string }>('SELECT DISTINCT writer FROM arrears WHERE writer NOT NULL');
    const dead = writers.filter(({ writer }) => writer !== this.writer?.name && hasDied(this.directory, writer));
    const left = dead.flatMap(({ writer }) =>
      this.all<LogEntry>('SELECT id, key FROM arrears WHERE writer = ?', writer),
    );
    return [...this.givenUp.values(), ...left];
  }

  /** The unreplicated keys that may have received this key's bytes. */
  renameTargetsOf(key: string): string[] {
    const sql = `SELECT DISTINCT a.key FROM holds h CROSS JOIN arrears a ON a.id BETWEEN h.first AND h.last
      WHERE h.key = ? AND a.key <> h.key AND a.outcome IS NOT '"deleted"' LIMIT ${MAX_RENAME_TARGETS}`;
    return this.all<{ key: string }>(sql, key).map((target) => target.key);
  }

  dueAt(key: string): LogEntry[] {
    return this.all<LogEntry>('SELECT id, key FROM arrears WHERE key = ? AND writer IS NULL', key);
  }

  /** The oldest that are finished, from after one id up to another. */
  due(after: number, upTo: number, limit: number): LogEntry[] {
    const sql = 'SELECT id, key FROM arrears WHERE id > ? AND id <= ? AND writer IS NULL ORDER BY id LIMIT ?';
    return this.all<LogEntry>(sql, after, upTo, limit);
  }

  clear(entries: readonly LogEntry[]): void {
    this.commit(() => entries.forEach(({ id }) => this.prepare('DELETE FROM arrears WHERE id = ?').run(id)));
  }

  newestId(): number {
    return this.all<{ id: number | null }>('SELECT max(id) AS id FROM arrears')[0]?.id ?? 0;
  }

  countKeys(): number {
    return this.all<{ keys: number }>('SELECT count(DISTINCT key) AS keys FROM arrears')[0]?.keys ?? 0;
  }

  /** The latest outcome for a key whose copy on the backup is known to be stale. */
  outcomeAt(key: string): Outcome | undefined {
    return this.outcomes('key = ?', key).get(key);
  }

  outcomesBelow(prefix: string): Map<string, Outcome> {
    return this.outcomes('key >= ? AND key < ?', prefix, `${prefix}\u{10ffff}`);
  }

  close(): void {
    this.writer?.release();
    this.db?.close();
    [this.writer, this.db] = [undefined, undefined];
    this.statements.clear();
  }

  /** A write that is under way, or has no outcome, may have changed anything. */
  private outcomes(test: string, ...values: string[]): Map<string, Outcome> {
    const sql = `SELECT key, outcome FROM arrears WHERE ${test} ORDER BY id`;
    const rows = this.all<{ key: string; outcome: string | null }>(sql, ...values);
    return new Map(rows.map(({ key, outcome }) => [key, outcome ? (JSON.parse(outcome) as Outcome) : 'unknown']));
  }

  /** Gives the id of the first key, which those of the others follow. */
  private flush(): number {
    const intents = this.batch?.intents ?? [];
    this.batch = undefined;
    const db = this.open();
    const { name } = (this.writer ??= becomeWriter(this.directory));
    const insert = ({ key, source, hasUnknownTarget }: Intent) => {
      const id = this.prepare('INSERT INTO arrears (key, writer) VALUES (?, ?)').run(key, name).lastInsertRowid;
      const hold = this.prepare('INSERT INTO holds VALUES (?, ?, ?)');
      if (source !== undefined) hold.run(source, id, id);
      if (hasUnknownTarget) hold.run(key, 0, id);
      return Number(id);
    };
    // Only these commits are fsynced. Losing any other just makes a key be compared again.
    db.pragma('synchronous = FULL');
    try {
      return this.commit(() => intents.map(insert))[0] ?? 0;
    } finally {
      db.pragma('synchronous = NORMAL');
    }
  }

  private commit<T>(work: () => T): T {
    const db = this.open();
    return this.withRoom(() => db.transaction(work).immediate());
  }

  /** After a checkpoint the log is written from its start again, so it need not grow. */
  private withRoom<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      dropBallast(path.join(this.directory, BALLAST_NAME));
      this.db?.pragma('wal_checkpoint(RESTART)');
      return work();
    }
  }

  private open(): Database.Database {
    if (!this.db) fs.mkdirSync(this.directory, { recursive: true, mode: 0o700 });
    return (this.db ??= this.withRoom(() => openDatabase(path.join(this.directory, FILE_NAME))));
  }

  private existing(): boolean {
    return (this.db !== undefined || fs.existsSync(path.join(this.directory, FILE_NAME))) && this.open().open;
  }

  private prepare(sql: string): Database.Statement {
    const statement = this.statements.get(sql) ?? this.open().prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }

  private all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.existing() ? (this.prepare(sql).all(...values) as Row[]) : [];
  }
}
