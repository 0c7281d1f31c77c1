// Blocks on disk, a file each, kept from one mount to the next. An index in SQLite has each one's version, checksum and
// last use. Nothing is synced: a block that a crash damaged fails its checksum and is fetched again.
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from '../../support/crc.js';
import type { ObjectRef } from '../../store/driver.js';
import { leavesReserve } from '../../support/disk.js';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import { GiB, KiB, MiB } from '../../support/units.js';
import { stamp } from '../metadata/clock.js';
import { CacheDatabase, rangeBelow } from '../metadata/database.js';
import type { Block } from './block.js';

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS blocks (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, version TEXT NOT NULL, position INTEGER NOT NULL,
    cost INTEGER NOT NULL, checksum INTEGER NOT NULL, used INTEGER NOT NULL, UNIQUE (key, version, position));
  CREATE INDEX IF NOT EXISTS by_use ON blocks (used);`;

const DISK_PAGE = 4 * KiB;
const SUBDIRECTORIES = 256;
/** Free space to leave for staging files, which may share the disk. */
const RESERVE = { bytes: 1 * GiB, share: 0.2 };
/** Blocks stay in memory until they are written, so fetching waits for a disk that is this far behind. */
const MOST_UNWRITTEN = 16 * MiB;

interface Row {
  id: number;
  cost: number;
  checksum: number;
}

/** What bytes of this length take up on disk. */
export function diskCost(size: number): number {
  return Math.ceil(size / DISK_PAGE) * DISK_PAGE;
}

export class DiskCache {
  size = 0;
  private readonly db: CacheDatabase;
  private readonly files: string;
  private readonly writes = new Map<number, Promise<void>>();
  private readonly removals = new Set<Promise<void>>();
  private unwritten = 0;
  private lastId = 0;
  private rebuilds = 0;

  constructor(
    directory: string,
    readonly capacity: number,
    private readonly log: Log,
  ) {
    this.db = new CacheDatabase(path.join(directory, 'index.db'), SCHEMA, log);
    this.files = path.join(directory, 'data');
    const totals = this.db.get('SELECT total(cost) AS size, ifnull(max(id), 0) AS lastId FROM blocks');
    ({ size: this.size, lastId: this.lastId } = totals as { size: number; lastId: number });
    if (this.size === 0) this.startAfresh();
    this.evict(0);
  }

  has(object: ObjectRef, index: number): boolean {
    return this.find(object, index) !== undefined;
  }

  count({ key, version }: ObjectRef): number {
    const row = this.db.get('SELECT count(*) AS count FROM blocks WHERE key = ? AND version = ?', key, version);
    return (row as { count: number }).count;
  }

  /** False if the block is not here, or is damaged. */
  async load(object: ObjectRef, index: number, into: Uint8Array): Promise<boolean> {
    const row = this.find(object, index);
    if (!row) return false;
    this.db.run('UPDATE blocks SET used = ? WHERE id = ?', stamp(), row.id);
    await this.writes.get(row.id);
    const length = await readWhole(this.pathOf(row.id), into).catch(ignore);
    if (length === into.length && crc32(into) === row.checksum) return true;
    if (this.find(object, index)?.id === row.id) {
      this.log.warn(`A cached block of ${object.key} is damaged, and is fetched again.`);
      this.remove([row]);
    }
    return false;
  }

  /** Writes a whole block in the background, if the disk has room. */
  keep(object: ObjectRef, index: number, block: Block): void {
    const { bytes } = block;
    const row = { id: ++this.lastId, cost: diskCost(bytes.length), checksum: crc32(bytes) };
    if (row.cost > this.capacity || this.has(object, index) || !this.hasRoomFor(row.cost)) return;
    this.evict(row.cost);
    // The row comes first, so that a crash leaves no file that the index does not know.
    const values = [row.id, object.key, object.version, index, row.cost, row.checksum, stamp()];
    this.db.run('INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)', ...values);
    this.size += row.cost;
    this.unwritten += row.cost;
    block.retain();
    const write = this.write(row.id, bytes)
      .catch(() => this.remove([row]))
      .finally(() => {
        block.release();
        this.unwritten -= row.cost;
        this.writes.delete(row.id);
      });
    this.writes.set(row.id, write);
  }

  async catchUp(): Promise<void> {
    while (this.unwritten > MOST_UNWRITTEN) await this.writes.values().next().value;
  }

  async finishWrites(): Promise<void> {
    await Promise.all(this.writes.values());
    await Promise.all(this.removals);
  }

  /** Drops the object at a key, and all below the directory of that name. */
  forget(key: string): void {
    const sql = 'SELECT id, cost FROM blocks WHERE key = ? OR (key >= ? AND key < ?)';
    this.remove(this.db.all(sql, key, ...rangeBelow(key && `${key}/`)) as Row[]);
  }

  async close(): Promise<void> {
    await this.finishWrites();
    this.db.close();
  }

  private find({ key, version }: ObjectRef, index: number): Row | undefined {
    const sql = 'SELECT id, cost, checksum FROM blocks WHERE key = ? AND version = ? AND position = ?';
    const row = this.db.get(sql, key, version, index) as Row | undefined;
    if (this.rebuilds !== this.db.rebuilds) this.startAfresh();
    return row;
  }

  /** With no index, the files are of no use and could never be evicted. */
  private startAfresh(): void {
    fs.rmSync(this.files, { recursive: true, force: true });
    this.rebuilds = this.db.rebuilds;
    this.size = 0;
  }

  private hasRoomFor(cost: number): boolean {
    try {
      return leavesReserve(path.dirname(this.files), cost, RESERVE);
    } catch {
      // Someone has cleared the cache directory. The next write makes it again.
      return true;
    }
  }

  private async write(id: number, bytes: Uint8Array): Promise<void> {
    const file = this.pathOf(id);
    const write = () => fs.promises.writeFile(file, bytes, { mode: 0o600 });
    await write().catch(() => fs.promises.mkdir(path.dirname(file), { recursive: true, mode: 0o700 }).then(write));
  }

  private evict(room: number): void {
    while (this.size + room > this.capacity) {
      const oldest = this.db.all('SELECT id, cost FROM blocks ORDER BY used LIMIT 1') as Row[];
      if (oldest.length === 0) {
        this.startAfresh();
        return;
      }
      this.remove(oldest);
    }
  }

  private remove(rows: readonly Pick<Row, 'id' | 'cost'>[]): void {
    for (const { id, cost } of rows) {
      if (!this.db.get('DELETE FROM blocks WHERE id = ? RETURNING id', id)) continue;
      this.size -= cost;
      const removal = Promise.resolve(this.writes.get(id))
        .then(() => fs.promises.unlink(this.pathOf(id)))
        .catch(ignore)
        .finally(() => this.removals.delete(removal));
      this.removals.add(removal);
    }
  }

  private pathOf(id: number): string {
    return path.join(this.files, (id % SUBDIRECTORIES).toString(16), String(id));
  }
}

async function readWhole(file: string, into: Uint8Array): Promise<number> {
  await using handle = await fs.promises.open(file);
  return (await handle.read(into, 0, into.length, 0)).bytesRead;
}
