import Database from 'better-sqlite3';

export function sqliteCode(error: unknown): string | undefined {
  return error instanceof Database.SqliteError ? error.code : undefined;
}

export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(sqliteCode(error) ?? '');
}

/** Whether the disk may be full. SQLite reports a quota, or a write-ahead log that cannot grow, as an I/O error. */
export function isOutOfSpace(error: unknown): boolean {
  return /^SQLITE_(FULL|IOERR|CANTOPEN)/.test(sqliteCode(error) ?? '');
}
