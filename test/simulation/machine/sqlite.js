// better-sqlite3 on a simulated disk. The SQL runs in a real database in memory. Simulated are its locks, its need for
// space, and what a power cut leaves of it: any commit from the last one that was synced.
import Sqlite from 'better-sqlite3';

const PAGE = 4096;
const WRITES = /^\s*(INSERT|UPDATE|DELETE|CREATE)/;

class DatabaseFile {
  db = new Sqlite(':memory:');
  holder = undefined;
  /** The file as of each commit since the last that is on the disk. */
  #commits = [{ image: undefined }];
  #statements = new Map();

  prepare(sql) {
    if (!this.#statements.has(sql)) this.#statements.set(sql, this.db.prepare(sql));
    return this.#statements.get(sql);
  }

  committed() {
    this.#commits.push({ image: this.db.serialize() });
  }

  beginSync() {
    const last = this.#commits.at(-1);
    return () => void this.#commits.splice(0, this.#commits.indexOf(last));
  }

  losePower(random) {
    const kept = random.chance(0.5) ? this.#commits[0] : random.pick(this.#commits);
    this.destroy();
    this.db = new Sqlite(kept.image ?? ':memory:');
    this.#commits = [kept];
    this.#statements.clear();
  }

  destroy() {
    this.db.close();
  }
}

export function sqliteFor(process) {
  const { disk } = process.host;

  return class Database {
    static SqliteError = Sqlite.SqliteError;
    open = true;
    #file;
    #isOnDisk;
    #synchronous = 'FULL';
    #isExclusive = false;
    #isDirty = false;

    constructor(path) {
      process.systemCall();
      this.#isOnDisk = path !== ':memory:';
      this.#file = disk.databases.get(path) ?? new DatabaseFile();
      if (this.#isOnDisk) disk.databases.set(path, this.#file);
      process.atExit.add(this.#release);
    }

    get inTransaction() {
      return this.#file.db.inTransaction;
    }

    pragma(text, options) {
      const [name, value] = text.split(' = ');
      if (name === 'synchronous') this.#synchronous = value;
      if (name === 'locking_mode') this.#isExclusive = true;
      if (name === 'user_version') return this.#step(text, (file) => file.db.pragma(text, options));
    }

    exec(sql) {
      if (sql.startsWith('BEGIN EXCLUSIVE')) return this.#step('', (file) => (file.holder = this));
      return this.#step(sql.replace(/^BEGIN;/, ''), (file) => file.db.exec(sql));
    }

    prepare(sql) {
      const method =
        (name) =>
        (...values) =>
          this.#step(sql, (file) => file.prepare(sql)[name](...values));
      const raw = () => ({
        all: (...values) =>
          this.#step(sql, (file) =>
            file
              .prepare(sql)
              .raw()
              .all(...values),
          ),
      });
      return { run: method('run'), get: method('get'), all: method('all'), raw };
    }

    transaction(work) {
      const run = (...values) => {
        this.prepare('BEGIN').run();
        try {
          const result = work(...values);
          this.prepare('COMMIT').run();
          return result;
        } finally {
          if (process.isAlive && this.inTransaction) this.prepare('ROLLBACK').run();
        }
      };
      return Object.assign(run, { immediate: run, exclusive: run });
    }

    /** The last connection's close is a checkpoint, which syncs. */
    close() {
      process.systemCall();
      if (this.#file.holder === this) this.#file.beginSync()();
      this.#release();
    }

    #release = () => {
      const file = this.#file;
      process.atExit.delete(this.#release);
      if (this.open && file.db.open && file.db.inTransaction) file.db.exec('ROLLBACK');
      if (file.holder === this) file.holder = undefined;
      this.open = false;
    };

    #step(sql, action) {
      const file = this.#file;
      // A cache is never synced, so a power cut may take all of it, and when it dies makes no difference.
      const isKept = this.#isOnDisk && this.#synchronous !== 'OFF';
      const writes = WRITES.test(sql);
      if (!process.isAlive || (isKept && sql === 'COMMIT')) process.systemCall();
      if (file.holder && file.holder !== this) throw new Sqlite.SqliteError('database is locked', 'SQLITE_BUSY');
      if (writes && this.#isOnDisk && disk.free < PAGE) throw new Sqlite.SqliteError('disk is full', 'SQLITE_FULL');
      if (this.#isExclusive) file.holder = this;
      const result = action(file);
      this.#isDirty = sql !== 'ROLLBACK' && (this.#isDirty || (writes && isKept));
      if (this.#isDirty && !file.db.inTransaction) {
        this.#isDirty = false;
        file.committed();
        if (this.#synchronous === 'FULL') file.beginSync()();
      }
      return result;
    }
  };
}
