// The record of what the bucket has yet to get. It is the user's data, not a cache. docs/formats.md gives the format.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MultipartUpload } from '../../store/driver.js';
import type { Log } from '../../support/log.js';
import { StateLog, type Table } from '../../support/state-log.js';
import type { Change, ChangeRecord } from '../queue/change.js';
import type { DirtySegment, SegmentRecord } from '../staging/dirty-segment.js';
import { JournalFile } from './database.js';
import type { FailureRecord } from './failure-record.js';
import type { Statement } from './statements.js';

const LATE_SYNC = 20;

export interface JournalContents {
  changes: { key: string; record: ChangeRecord }[];
  drafts: { layer: string; key: string }[];
  uploads: MultipartUpload[];
  /** Every segment that the journal accounts for. One with no record was never going to be sent. */
  segments: Map<string, SegmentRecord | null>;
  failures: FailureRecord[];
  /** Where the last mount that used the journal was. */
  mountPoint: string | undefined;
}

type Note = [row: string, statement: Statement];

/**
 * Notes are gathered in memory and written by `commit`, in one transaction, so that a rename is never half recorded.
 * They pass through the state log first, so the next server finds the journal as of the same moment as all else.
 */
export class Journal {
  private readonly file: JournalFile;
  /** Those that have yet to be made into notes. */
  private readonly changes = new Map<string, Change | undefined>();
  /** The statement that is due for each row. */
  private readonly notes = new Map<string, Statement>();
  /** The segments that each change's note names. Undefined for a change that has ended. */
  private readonly noted = new Map<string, readonly DirtySegment[] | undefined>();
  private state = new StateLog();
  private saved: Table<Note, Statement> | undefined;
  /** The segments that each committed record names. A staging file must outlive the last record that needs it. */
  private readonly held = new Map<string, readonly DirtySegment[]>();
  private readonly recorded = new WeakSet<DirtySegment>();
  private failing = false;
  private isSynced = true;
  private lastSync = Promise.resolve();
  private nextSync: Promise<void> | undefined;
  private lateSync: NodeJS.Timeout | undefined;

  constructor(
    readonly directory: string,
    private readonly log: Log,
  ) {
    this.file = new JournalFile(directory);
  }

  /** Takes over what the last server had noted and not committed. */
  share(state: StateLog): void {
    this.state = state;
    const all = () => this.notes;
    this.saved = state.table<Note, Statement>('journal', { keyOf: ([row]) => row, rowOf: ([, note]) => note, all });
    for (const [row, statement] of this.saved.restored) this.notes.set(String(row), statement);
    state.beforeCheckpoint(() => this.noteChanges());
    this.commit();
  }

  /** Throws a `SyntaxError` if a record makes no sense. */
  read(): JournalContents {
    const tables = this.file.tables([...this.notes.values()]);
    const file = { rows: <Row>(table: string) => tables.get(table) as Row[] };
    const segments: JournalContents['segments'] = new Map();
    for (const { id, record } of file.rows<{ id: string; record: string | null }>('layers')) {
      segments.set(id, record === null ? null : (JSON.parse(record) as SegmentRecord));
    }
    const changes = file.rows<{ key: string; record: string }>('changes');
    const facts = file.rows<{ name: string; value: string }>('facts');
    return {
      changes: changes.map(({ key, record }) => ({ key, record: parseChange(record, segments) })),
      drafts: file.rows('drafts'),
      uploads: file.rows('uploads'),
      segments,
      failures: file.rows<{ record: string }>('failures').map(({ record }) => JSON.parse(record) as FailureRecord),
      mountPoint: facts.find(({ name }) => name === 'mountPoint')?.value,
    };
  }

  put(change: Change): void {
    this.changes.set(change.key, change);
  }

  remove(key: string): void {
    this.changes.set(key, undefined);
  }

  /** Names the file that an unflushed segment belongs to. A segment that belongs to none is not worth recovering. */
  noteDraft(segment: string, key: string | undefined): void {
    this.note(`draft ${segment}`, key === undefined ? ['noDraft', segment] : ['draft', segment, key]);
    if (key === undefined) this.note(`layer ${segment}`, ['bareLayer', segment]);
  }

  /** The segment's staging file is gone. */
  forgetSegment(segment: string): void {
    this.note(`layer ${segment}`, ['noLayer', segment]);
    this.syncSoon();
  }

  noteUpload({ id, key }: MultipartUpload, open: boolean): void {
    this.note(`upload ${id} ${key}`, [open ? 'upload' : 'noUpload', id, key]);
  }

  noteFailure(id: string, record: FailureRecord | undefined): void {
    this.note(`failure ${id}`, record ? ['failure', id, JSON.stringify(record)] : ['noFailure', id]);
  }

  noteMountPoint(directory: string): void {
    this.note('mount point', ['fact', 'mountPoint', directory]);
  }

  /** Makes the notes survive a kill. False if they could not be written: they are kept for the next commit. */
  commit(): boolean {
    if (!this.file.isOpen) return false;
    if (this.changes.size + this.notes.size === 0) return true;
    this.noteChanges();
    this.state.checkpoint();
    try {
      this.file.transact([...this.notes.values()]);
    } catch (error) {
      this.complain(error);
      // Release the staging files of finished changes anyway: that frees space, and stops a replay from sending them.
      for (const [key, segments] of this.noted) if (!segments) this.hold(key, []);
      return false;
    }
    for (const row of this.notes.keys()) this.saved?.removeLater(row);
    this.notes.clear();
    for (const [key, segments = []] of this.noted) this.hold(key, segments);
    this.noted.clear();
    this.failing = this.isSynced = false;
    return true;
  }

  /**
   * Makes the notes survive a power cut, as far as the disk allows. Callers share an fsync. Every write to the bucket
   * waits for this: otherwise a power cut could bring back an older record for its key, whose replay would undo it.
   */
  sync(): Promise<void> {
    return (this.nextSync ??= this.lastSync =
      Promise.all([this.lastSync, nextTurn()]).then(async () => {
        this.nextSync = undefined;
        this.commit();
        if (this.isSynced || !this.file.isOpen) return;
        this.isSynced = true;
        await this.file.sync().catch((error: unknown) => this.complain(error));
      }));
  }

  /** For updates whose loss costs the next mount only a HEAD. */
  syncSoon(): void {
    this.lateSync ??= setTimeout(() => {
      this.lateSync = undefined;
      void this.sync();
    }, LATE_SYNC).unref();
  }

  /** Takes over a restored change's segments, which its record on the disk names. */
  restored(change: Change): void {
    this.hold(change.key, change.file?.sealed ?? []);
  }

  close(): void {
    this.commit();
    this.file.close();
  }

  private note(row: string, statement: Statement): void {
    this.notes.set(row, statement);
    this.saved?.save([row, statement]);
  }

  private noteChanges(): void {
    if (this.changes.size === 0) return;
    for (const [key, change] of this.changes) {
      this.note(`change ${key}`, change ? ['change', key, JSON.stringify(change.toRecord())] : ['noChange', key]);
      const segments = change && (change.file?.sealed ?? []);
      this.noted.set(key, segments);
      for (const segment of segments ?? []) {
        if (this.recorded.has(segment)) continue;
        this.recorded.add(segment);
        this.note(`layer ${segment.id}`, ['layer', segment.id, JSON.stringify(segment.toRecord())]);
      }
    }
    this.changes.clear();
  }

  private hold(key: string, segments: readonly DirtySegment[]): void {
    for (const segment of segments) segment.retain();
    for (const segment of this.held.get(key) ?? []) segment.release();
    if (segments.length > 0) this.held.set(key, segments);
    else this.held.delete(key);
  }

  private complain(error: unknown): void {
    if (!this.failing && this.file.isOpen) {
      this.log.error(`Cannot write the journal in ${this.directory} (${String(error)}): calls wait for the bucket.`);
    }
    this.failing = true;
  }
}

/** Format 1 has each segment's record inside its change's. This moves those to `layers`, and leaves their ids. */
function parseChange(text: string, segments: JournalContents['segments']): ChangeRecord {
  const record = JSON.parse(text) as Partial<ChangeRecord>;
  const { intent, attempts, copy: file } = record;
  const isWhole = intent === 'store' ? Array.isArray(file?.layers) : intent === 'delete' || intent === 'keep';
  if (!isWhole || !Array.isArray(attempts)) throw new SyntaxError(`a change cannot be read: ${text}`);
  if (file) {
    file.layers = file.layers.map((segment: string | SegmentRecord) => {
      if (typeof segment === 'string') return segment;
      segments.set(segment.id, segment);
      return segment.id;
    });
    if (file.layers.some((id) => !segments.get(id))) throw new SyntaxError(`a change has lost a layer: ${text}`);
  }
  return record as ChangeRecord;
}
