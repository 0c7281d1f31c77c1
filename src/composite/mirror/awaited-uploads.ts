// An upload through a link goes to the primary unseen. So each link is recorded, and its key is looked at until the
// upload shows or the link is long over. Mounts and commands on one machine share the record.
import type Database from 'better-sqlite3';
import fs from 'node:fs';
import path from 'node:path';
import type { Call, Driver } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { mapConcurrently } from '../../support/concurrency.js';
import type { Log } from '../../support/log.js';
import { openSqlite } from '../../support/sqlite.js';
import { headIfAny } from '../members/member.js';

const FILE_NAME = 'links.db';
const SCHEMA = 'CREATE TABLE IF NOT EXISTS links (key TEXT PRIMARY KEY, state TEXT NOT NULL, until INTEGER NOT NULL)';
/** In milliseconds. An upload that began before its link expired may end long after. */
const GRACE = 3_600_000;
const LOOK_EVERY = 30_000;
const PARALLEL_LOOKS = 16;

interface Awaited {
  key: string;
  /** What the key held when the link was made. */
  state: string;
  until: number;
}

export class AwaitedUploads {
  private db: Database.Database | undefined;
  private timer: NodeJS.Timeout | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly directory: string,
    private readonly primary: Driver,
    private readonly replicate: (keys: string[]) => Promise<void>,
    private readonly log: Log,
  ) {}

  async add(key: string, seconds: number, call?: Call): Promise<void> {
    await this.look(key);
    const awaited = { key, state: await this.stateOf(key, call), until: Date.now() + seconds * 1000 + GRACE };
    const sql = 'INSERT INTO links VALUES (:key, :state, :until) ON CONFLICT DO UPDATE SET until = max(until, :until)';
    try {
      this.open().prepare(sql).run(awaited);
    } catch (cause) {
      throw new StoreError('unavailable', `cannot record the link in ${this.directory}: ${String(cause)}`, { cause });
    }
    this.schedule();
  }

  /** Queues for replication the uploads that have arrived, at one key or at all. What fails is tried again later. */
  async look(key?: string): Promise<void> {
    try {
      if (this.closing.signal.aborted || !(this.db ?? fs.existsSync(path.join(this.directory, FILE_NAME)))) return;
      const rows = this.open().prepare(`SELECT * FROM links ${key === undefined ? '' : 'WHERE key = ?'}`);
      const awaited = (key === undefined ? rows.all() : rows.all(key)) as Awaited[];
      if (awaited.length > 0) this.schedule();
      await mapConcurrently(awaited, PARALLEL_LOOKS, (one) => this.lookAt(one));
    } catch (error) {
      if (!this.closing.signal.aborted) this.log.warn(`Uploads through links wait for the backup: ${String(error)}`);
    }
  }

  close(): void {
    this.closing.abort();
    clearTimeout(this.timer);
    this.db?.close();
  }

  private async lookAt({ key, state, until }: Awaited): Promise<void> {
    const hasChanged = (await this.stateOf(key, { signal: AbortSignal.any([this.closing.signal]) })) !== state;
    if (hasChanged) await this.replicate([key]);
    if (hasChanged || until < Date.now())
      this.open().prepare('DELETE FROM links WHERE key = ? AND until = ?').run(key, until);
  }

  /** With the time, because on S3 the same bytes with other metadata have the same version. */
  private async stateOf(key: string, call?: Call): Promise<string> {
    const object = await headIfAny(this.primary, key, { ...call, authoritative: true });
    return object ? `${object.modified} ${object.version}` : '';
  }

  private schedule(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      void this.look();
    }, LOOK_EVERY).unref();
  }

  private open(): Database.Database {
    if (this.db) return this.db;
    fs.mkdirSync(this.directory, { recursive: true, mode: 0o700 });
    return (this.db = openSqlite(path.join(this.directory, FILE_NAME)).exec(SCHEMA));
  }
}
