import type Database from 'better-sqlite3';
import fs from 'node:fs';
import path from 'node:path';
import type { Log } from '../../support/log.js';
import { openSqlite, sqliteCode } from '../../support/sqlite.js';
import { UserError } from '../../support/user-error.js';

/** A file of any other version is thrown away, as a damaged one is. */
const VERSION = 1;
/** A schema is run at each opening, and adds the tables that a file of an earlier release lacks. */
const CONSTANTS = 'CREATE TABLE IF NOT EXISTS constants (name TEXT PRIMARY KEY, value INTEGER NOT NULL);';
const IN_MEMORY = ':memory:';

/** The bounds, for `>=` and `<`, of the keys that start with a directory's. */
export function rangeBelow(directory: string): [string, string | Buffer] {
  // No text sorts after a blob, and `0` is the character after `/`.
  return [directory, directory === '' ? Buffer.alloc(0) : `${directory.slice(0, -1)}0`];
}

/** A cache's SQLite file. All that it holds can be fetched again, so no fault of it fails a call. */
export class CacheDatabase {
  private db: Database.Database;
  private statements = new Map<string, Database.Statement>();
  private depth = 0;
  /** A batch begins its transaction at its first write. */
  private hasBegun = false;
  /** How many times the contents have been lost. */
  rebuilds = 0;

  constructor(
    private readonly file: string,
    private readonly schema: string,
    private readonly log: Log,
  ) {
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    try {
      this.db = open(file, schema);
    } catch (error) {
      // SQLite itself does not load, which is no fault of the file's.
      if (error instanceof UserError) throw error;
      this.db = this.replace(error);
    }
  }

  get(sql: string, ...values: unknown[]): unknown {
    return this.guard(() => this.prepare(sql).get(...values));
  }

  all(sql: string, ...values: unknown[]): unknown[] {
    return this.guard(() => this.prepare(sql).all(...values));
  }

  /** As `all`, with each row as an array, which is several times cheaper to build. */
  tuples(sql: string, ...values: unknown[]): unknown[] {
    return this.guard(() =>
      this.prepare(sql)
        .raw()
        .all(...values),
    );
  }

  /** A number that is made once, and lasts for as long as the file does. */
  constant(name: string, make: () => number): number {
    const row = this.get('SELECT value FROM constants WHERE name = ?', name) as { value: number } | undefined;
    if (row) return row.value;
    const value = make();
    this.run('INSERT INTO constants VALUES (?, ?)', name, value);
    return value;
  }

  /** Returns how many rows it changed. An array stands for its values. */
  run(sql: string, ...values: unknown[]): number {
    return this.guard(() => {
      if (this.depth > 0 && !this.hasBegun) {
        this.prepare('BEGIN').run();
        this.hasBegun = true;
      }
      return this.prepare(sql).run(...values).changes;
    });
  }

  /** Runs many statements at the cost of one commit. If the file fails midway, the rest go to its replacement. */
  batch<T>(work: () => T): T {
    this.depth++;
    try {
      return work();
    } finally {
      if (--this.depth === 0) this.guard(() => this.commit());
    }
  }

  close(): void {
    this.db.close();
  }

  private commit(): void {
    if (this.hasBegun) this.prepare('COMMIT').run();
    this.hasBegun = false;
  }

  private prepare(sql: string): Database.Statement {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.db.prepare(sql)));
    return statement;
  }

  private guard<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (sqliteCode(error) === undefined) throw error;
      this.db.close();
      this.statements = new Map();
      this.hasBegun = false;
      this.db = this.replace(error);
      this.rebuilds++;
      return work();
    }
  }

  private replace(cause: unknown): Database.Database {
    const reason = cause instanceof Error ? cause.message : String(cause);
    try {
      if (sqliteCode(cause) === 'SQLITE_BUSY') throw cause;
      for (const suffix of ['', '-wal', '-shm']) fs.rmSync(this.file + suffix, { force: true });
      if (sqliteCode(cause) === 'SQLITE_FULL') throw cause;
      const db = open(this.file, this.schema);
      this.log.warn(`The cache ${this.file} could not be used (${reason}), and is being rebuilt.`);
      return db;
    } catch {
      this.log.warn(`The cache ${this.file} could not be used (${reason}), and is kept in memory instead.`);
      return open(IN_MEMORY, this.schema);
    }
  }
}

function open(file: string, schema: string): Database.Database {
  const db = openSqlite(file, { timeout: 0 });
  try {
    db.pragma('locking_mode = EXCLUSIVE');
    db.pragma('journal_mode = WAL');
    db.pragma('synchronous = OFF');
    db.pragma('cache_size = -8000');
    const version = db.pragma('user_version', { simple: true });
    if (version !== 0 && version !== VERSION) throw new Error('it is from another release');
    db.exec(`BEGIN; ${CONSTANTS} ${schema} ${version === 0 ? `PRAGMA user_version = ${VERSION};` : ''} COMMIT;`);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}
