// A lock between processes, which the kernel releases however its holder ends. Node has no flock, so SQLite takes it.
import { openSqlite, sqliteCode } from './sqlite.js';

export interface FileLock {
  release(): void;
}

/** Waits up to `timeout` milliseconds. Undefined if another process still holds the lock. */
export function lockFile(file: string, timeout: number): FileLock | undefined {
  const db = openSqlite(file, { timeout });
  try {
    db.pragma('journal_mode = MEMORY');
    db.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    db.close();
    if (sqliteCode(error)?.startsWith('SQLITE_BUSY')) return undefined;
    throw error;
  }
  return { release: () => void db.close() };
}
