import { randomBytes } from 'node:crypto';
import type { CacheDatabase } from './database.js';

export const ROOT_INO = 1;
export const INODE_SCHEMA = `
  CREATE TABLE IF NOT EXISTS inodes (ino INTEGER PRIMARY KEY, parent INTEGER NOT NULL, name TEXT NOT NULL, UNIQUE (parent, name));`;

const ADD = 'INSERT OR IGNORE INTO inodes VALUES (?, ?, ?)';

/** Gives each name a number that follows it through renames, and that lasts from one mount to the next. */
export class InodeNumbers {
  /** Kept here, so that no number is given twice even if the database is rebuilt. */
  private highest: number;
  private wasNew = false;
  /** Tells these numbers from those of another cache, which stand for other files. It is never 0. */
  generation: number;

  constructor(private readonly db: CacheDatabase) {
    const { highest } = db.get('SELECT max(ino) AS highest FROM inodes') as { highest: number | null };
    this.highest = highest ?? ROOT_INO;
    this.generation = db.constant('generation', () => randomBytes(4).readUInt32LE() || 1);
  }

  /** Goes on from a server whose numbers the kernel still holds, even if the database has lost them. */
  resume(generation: number, highest: number): void {
    this.generation = generation;
    this.highest = Math.max(this.highest, highest);
  }

  placeOf(ino: number): { parent: number; name: string } | undefined {
    const row = this.db.get('SELECT parent, name FROM inodes WHERE ino = ? AND parent > 0', ino);
    return row as { parent: number; name: string } | undefined;
  }

  of(parent: number, name: string): number {
    // New names come in runs, as a listing's do, and each then takes one statement.
    if (this.wasNew && this.db.run(ADD, this.highest + 1, parent, name) === 1) return ++this.highest;
    const row = this.db.get('SELECT ino FROM inodes WHERE parent = ? AND name = ?', parent, name);
    this.wasNew = row === undefined;
    return (row as { ino: number } | undefined)?.ino ?? this.assign(parent, name);
  }

  /** Gives the name a number: a new one for a new file, or that of the file that was renamed to it. */
  assign(parent: number, name: string, ino = ++this.highest): number {
    this.db.run('INSERT OR REPLACE INTO inodes VALUES (?, ?, ?)', ino, parent, name);
    return ino;
  }

  retire(ino: number): void {
    // Keep the row with the highest number, or the next mount would reuse that number for another file.
    if (ino === this.highest) this.assign(0, '', ino);
    else this.db.run('DELETE FROM inodes WHERE ino = ?', ino);
  }
}
