// When each directory's names were last seen to change. A bucket keeps no such time, and storing one would double the
// cost of each change.
import { LRUCache } from 'lru-cache';
import { rangeBelow, type CacheDatabase } from './database.js';

/** A directory has a row once all its names have been known, so that a new one shows as a change. */
export const TIMES_SCHEMA = `
  CREATE TABLE IF NOT EXISTS directories (
    directory TEXT PRIMARY KEY, listed INTEGER NOT NULL, read INTEGER NOT NULL, changed INTEGER) WITHOUT ROWID;`;

export interface DirectoryTime {
  listed: number;
  /** A program has read it, and may rely on its mtime to know when to do so again. */
  read: number;
  /** Milliseconds since the epoch. */
  changed: number | null;
}

const UNKNOWN: DirectoryTime = { listed: 0, read: 0, changed: null };

export class DirectoryTimes {
  /** The time of a directory that has not been seen to change: an earlier change cannot be ruled out. */
  readonly firstSeen: number;
  /** Whether a key's coming or going is this mount's own change, which was noted when it was made. */
  isOwn: (key: string) => boolean = () => false;
  private readonly recent = new LRUCache<string, DirectoryTime>({ max: 1000 });

  constructor(private readonly db: CacheDatabase) {
    this.firstSeen = db.constant('created', () => Date.now());
  }

  get(directory: string): DirectoryTime {
    let time = this.recent.get(directory);
    if (time) return time;
    const row = this.db.get('SELECT listed, read, changed FROM directories WHERE directory = ?', directory);
    this.recent.set(directory, (time = (row as DirectoryTime | undefined) ?? UNKNOWN));
    return time;
  }

  noteChange(directory: string): void {
    this.set(directory, { changed: Date.now() });
  }

  /** A listing or a HEAD has shown that a name has come or gone. */
  noteName(directory: string, name: string): void {
    if (name === '' || this.isOwn(directory + name)) return;
    this.set(directory, { changed: Math.max(Date.now(), (this.get(directory).changed ?? this.firstSeen) + 1) });
  }

  noteMtimeSet(directory: string): void {
    this.set(directory, { changed: null });
  }

  noteListed(directory: string): void {
    this.set(directory, { listed: 1 });
  }

  noteRead(directory: string): void {
    this.set(directory, { read: 1 });
  }

  /** Whether a program has read any directory below this one. */
  isReadBelow(directory: string): boolean {
    const sql = 'SELECT 1 FROM directories WHERE directory > ? AND directory < ? AND read LIMIT 1';
    return this.db.get(sql, ...rangeBelow(directory)) !== undefined;
  }

  move(from: string, to: string): void {
    const sql = `UPDATE OR REPLACE directories SET directory = ? || substr(directory, length(?) + 1)
      WHERE directory >= ? AND directory < ?`;
    this.db.run(sql, to, from, ...rangeBelow(from));
    this.recent.clear();
  }

  forgetBelow(directory: string): void {
    this.db.run('DELETE FROM directories WHERE directory >= ? AND directory < ?', ...rangeBelow(directory));
    this.recent.clear();
  }

  private set(directory: string, fields: Partial<DirectoryTime>): void {
    const before = this.get(directory);
    const { listed, read, changed } = { ...before, ...fields };
    if (listed === before.listed && read === before.read && changed === before.changed) return;
    this.db.run('INSERT OR REPLACE INTO directories VALUES (?, ?, ?, ?)', directory, listed, read, changed);
    this.recent.set(directory, { listed, read, changed });
  }
}
