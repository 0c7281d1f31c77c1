// The journal's SQLite file: its lock, its schema, and how it stays writable on a full disk. docs/formats.md gives the
// format.
import type Database from 'better-sqlite3';
import fs from 'node:fs';
import path from 'node:path';
import { BALLAST_SIZE, dropBallast, keepBallast } from '../../support/ballast.js';
import { leavesReserve, syncPath } from '../../support/disk.js';
import { isOutOfSpace, openSqlite } from '../../support/sqlite.js';
import { UserError } from '../../support/user-error.js';
import { STATEMENTS, type Statement } from './statements.js';

/** What each format adds to the one before. */
const MIGRATIONS = [
  `CREATE TABLE changes (key TEXT PRIMARY KEY, record TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE drafts (layer TEXT PRIMARY KEY, key TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE uploads (id TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (id, key)) WITHOUT ROWID;`,
  `CREATE TABLE layers (id TEXT PRIMARY KEY, record TEXT) WITHOUT ROWID;
   CREATE TABLE failures (id TEXT PRIMARY KEY, record TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;`,
  // An earlier release would put merged appends at the wrong offset.
  '/* A record may have `appends`. */',
];

const TABLES = ['changes', 'drafts', 'uploads', 'layers', 'failures', 'facts'];

/** A table that the file's format does not have yet has no rows. */
function rowsIn(db: Database.Database, table: string): object[] {
  const exists = db.prepare('SELECT 1 FROM sqlite_master WHERE name = ?').get(table);
  return exists ? db.prepare<[], object>(`SELECT * FROM ${table}`).all() : [];
}

const tablesIn = (db: Database.Database) => new Map(TABLES.map((table) => [table, rowsIn(db, table)]));

export class JournalFile {
  private readonly db: Database.Database;
  private readonly statements = new Map<string, Database.Statement>();
  private readonly path: string;
  private readonly ballast: string;
  private isMigrated = false;
  private hasBallast = false;
  private isNameSynced = false;

  /** Takes the file's lock and holds it until `close`, or until the process dies. It needs no free space. */
  constructor(private readonly directory: string) {
    fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
    this.path = path.join(directory, 'journal.db');
    this.ballast = path.join(directory, 'ballast');
    const db = (this.db = openSqlite(this.path, { timeout: 0 }));
    try {
      db.pragma('locking_mode = EXCLUSIVE');
      db.pragma('synchronous = NORMAL');
      // On macOS a plain fsync stops at the drive's cache.
      db.pragma('checkpoint_fullfsync = ON');
      this.lock();
      if (this.version > MIGRATIONS.length) {
        throw new UserError(
          `The journal ${this.path} has format ${this.version}, from a later bucketmount. Upgrade to mount it.`,
        );
      }
    } catch (error) {
      db.close();
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.db.open;
  }

  /** The rows of each table, as they will be once the statements are committed. It needs no free space. */
  tables(uncommitted: Statement[]): Map<string, object[]> {
    const tables = tablesIn(this.db);
    if (uncommitted.length === 0) return tables;
    const copy = openSqlite(':memory:').exec(MIGRATIONS.join(''));
    for (const [table, rows] of tables) {
      for (const values of rows.map((row) => Object.values(row) as unknown[])) {
        copy.prepare(`INSERT INTO ${table} VALUES (${values.map(() => '?').join()})`).run(values);
      }
    }
    for (const [name, ...values] of uncommitted) copy.prepare(STATEMENTS[name]).run(values);
    const result = tablesIn(copy);
    copy.close();
    return result;
  }

  /** The result survives a kill, and after `sync` a power cut. */
  transact(work: Statement[]): void {
    try {
      this.tryTransaction(work);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      dropBallast(this.ballast);
      this.hasBallast = false;
      // After a checkpoint the log starts again from its top, in blocks that it already has.
      this.db.pragma('wal_checkpoint(RESTART)');
      this.tryTransaction(work);
    }
    if (!this.hasBallast) this.addBallast();
  }

  /** SQLite would sync on the event loop. It keeps no lock on the log, so a descriptor of our own is safe. */
  async sync(): Promise<void> {
    await syncPath(`${this.path}-wal`);
    if (this.isNameSynced) return;
    for (const directory of [this.directory, path.dirname(this.directory)]) await syncPath(directory);
    this.isNameSynced = true;
  }

  close(): void {
    this.db.close();
  }

  private get version(): number {
    return this.db.pragma('user_version', { simple: true }) as number;
  }

  private lock(): void {
    // On a new file, a transaction would write a rollback journal as it began, and a first page if it were committed.
    const isNew = this.db.pragma('page_count', { simple: true }) === 0;
    if (isNew) this.db.pragma('journal_mode = MEMORY');
    this.db.exec('BEGIN EXCLUSIVE; ROLLBACK');
    if (isNew) this.db.pragma('journal_mode = DELETE');
  }

  private run(sql: string, ...values: string[]): void {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    statement.run(...values);
  }

  private tryTransaction(work: Statement[]): void {
    if (!this.isMigrated) {
      this.db.pragma('journal_mode = WAL');
      const due = MIGRATIONS.slice(this.version).join('');
      if (due) this.db.transaction(() => this.db.exec(`${due} PRAGMA user_version = ${MIGRATIONS.length}`))();
      this.isMigrated = true;
    }
    this.run('BEGIN');
    try {
      for (const [name, ...values] of work) this.run(STATEMENTS[name], ...values);
      this.run('COMMIT');
    } finally {
      if (this.db.inTransaction) this.run('ROLLBACK');
    }
  }

  private addBallast(): void {
    try {
      if (!leavesReserve(this.directory, 2 * BALLAST_SIZE, { bytes: BALLAST_SIZE, share: 1 })) return;
      this.hasBallast = true;
      keepBallast(this.ballast);
    } catch {
      // The transaction has succeeded, and the journal works without it.
    }
  }
}
