// Tracks which processes that share a replication log are alive. Each holds a file lock, which the kernel releases
// however the process ends. A pid would not do: pids are reused, and differ between containers.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { sqliteCode } from '../../support/sqlite.js';

export interface Writer {
  name: string;
  release(): void;
}

/** Undefined if another holds it. */
function lock(directory: string, name: string): Writer | undefined {
  const file = path.join(directory, name);
  const db = new Database(file, { timeout: 0 });
  try {
    db.pragma('journal_mode = MEMORY');
    db.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    db.close();
    if (sqliteCode(error)?.startsWith('SQLITE_BUSY')) return undefined;
    throw error;
  }
  const release = () => {
    fs.rmSync(file, { force: true });
    db.close();
  };
  return { name, release };
}

export function becomeWriter(directory: string): Writer {
  return lock(directory, `writer-${randomUUID()}`) ?? becomeWriter(directory);
}

/** Also removes the file of one that has died. */
export function hasDied(directory: string, name: string): boolean {
  const vacant = lock(directory, path.basename(name));
  vacant?.release();
  return vacant !== undefined;
}
