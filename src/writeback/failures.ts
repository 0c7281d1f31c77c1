// Refusals and conflicts, from when they happen until someone has been told. The journal keeps them meanwhile, so the
// next mount tells of those that this one could not. Nothing here throws: it runs when things have already gone wrong.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import type { ObjectRef } from '../store/driver.js';
import { StoreError, type StoreErrorKind } from '../store/errors.js';
import { syncPath } from '../support/disk.js';
import type { Log } from '../support/log.js';
import type { StateLog, Table } from '../support/state-log.js';
import { FileState } from './file-state.js';
import type { FailureRecord, RescuedSegment } from './journal/failure-record.js';
import type { Journal } from './journal/journal.js';
import type { Change } from './queue/change.js';
import { moveToRecovered, newRescueName, rescueDirectory } from './rescue.js';
import type { DirtySegment } from './staging/dirty-segment.js';
import type { Staging } from './staging/staging.js';

export interface Failure {
  key: string;
  error: StoreError;
  /** The changes and files whose waiters should get this error. */
  tickets?: readonly (Change | FileState | undefined)[];
  /** Writes that will not be sent, or the staging files of an earlier mount. */
  segments?: readonly DirtySegment[];
  files?: RescuedSegment[];
  source?: FailureRecord['source'];
}

interface Entry {
  record: FailureRecord;
  /** Set until a system call has returned the error. */
  untold?: Failure;
  /** Set while its bytes are still in the staging directory. */
  staged?: readonly DirtySegment[];
}

/** What a call that outlives a server needs to know of a failure. */
interface SavedFailure {
  key: string;
  kind: StoreErrorKind;
  message: string;
  at: number;
  /** The id of the file whose waiters should get it. */
  file?: string;
  isTold: boolean;
}

/** How many of the latest failures are saved, beside those that no call has returned. */
const RECENT = 100;

export class Failures {
  private readonly saved = new Map<string, SavedFailure>();
  private readonly table: Table<string, SavedFailure | null>;
  private readonly entries = new Set<Entry>();
  /** The unreported failures that have a `source`, by its key. */
  private readonly bySource = new Map<string, FailureRecord>();
  private readonly syncs = new Set<Promise<unknown>>();

  constructor(
    private readonly journal: Journal,
    private readonly staging: Staging,
    private readonly stateDir: string,
    private readonly log: Log,
    state: StateLog,
  ) {
    const { saved } = this;
    const all = () => saved.keys();
    this.table = state.table('failures', { keyOf: (id) => id, rowOf: (id) => saved.get(id) ?? null, all });
    for (const [id, failure] of this.table.restored) if (failure) saved.set(String(id), failure);
  }

  /** Call it after the change is dropped, so that one commit records both. It takes its own hold on the segments. */
  add(failure: Failure): void {
    const { key, error, source, segments = [] } = failure;
    const files = failure.files ?? segments.map(rescuedSegmentOf);
    const present = files.filter(({ id }) => fs.existsSync(this.staging.pathOf(id)));
    const rescue = present.length > 0 ? { name: newRescueName(), layers: present } : undefined;
    const entry: Entry = { record: { id: randomUUID(), key, reason: error.message, rescue, source }, untold: failure };
    if (rescue) entry.staged = segments;
    for (const segment of entry.staged ?? []) segment.retain();
    this.track(entry);
    const file = failure.tickets?.find((ticket) => ticket instanceof FileState)?.id;
    this.saved.set(entry.record.id, {
      key,
      kind: error.kind,
      message: error.message,
      at: Date.now(),
      file,
      isTold: false,
    });
    this.table.save(entry.record.id);
    this.journal.noteFailure(entry.record.id, entry.record);
    // A commit is a checkpoint too, so it must wait for the end of the caller's step.
    void Promise.resolve().then(() => {
      if (this.journal.commit()) this.moveBytes(entry);
      this.journal.syncSoon();
      this.log.error(this.describe(entry));
    });
  }

  /** `files` are those in use, by id. */
  restore(record: FailureRecord, files: ReadonlyMap<string, FileState>): void {
    const saved = this.saved.get(record.id);
    const untold =
      saved?.isTold === false ? { ...failureOf(saved), tickets: [files.get(saved.file ?? '')] } : undefined;
    const entry = { record, untold, staged: record.rescue && [] };
    this.track(entry);
    this.moveBytes(entry);
  }

  /** For a call that the last server began at `time`: the errors at the keys that concern it, told or not. */
  since(time: number, concerns: (key: string) => boolean): Failure[] {
    return [...this.saved.values()].filter(({ key, at }) => at >= time && concerns(key)).map(failureOf);
  }

  /** The refused rename that left this object at its old name, unless someone has been told of it. */
  unreportedRenameOf({ key, version }: ObjectRef): FailureRecord | undefined {
    const record = this.bySource.get(key);
    return record?.source?.version === version ? record : undefined;
  }

  /** The staging files that are yet to be moved. */
  stagedIds(): string[] {
    const waiting = [...this.entries].filter(({ staged }) => staged);
    return waiting.flatMap(({ record }) => record.rescue?.layers.map(({ id }) => id) ?? []);
  }

  /**
   * For a system call, which is told each failure once. That ends the matter unless writes were lost: a shell ignores
   * the error of `close`, so those wait for a report too.
   */
  take(concerns: (failure: Failure) => boolean): Failure[] {
    return [...this.entries].flatMap((entry) => {
      const { untold, record } = entry;
      if (!untold || !concerns(untold)) return [];
      this.markTold(entry);
      if (!record.rescue && !untold.segments?.length) this.finish(entry);
      return [untold];
    });
  }

  /** For `sync` and `unmount`: each failure since the last report that `isHeard`, and where its bytes are. */
  async report(isHeard: () => boolean): Promise<{ key: string; reason: string }[]> {
    if (this.journal.commit()) for (const entry of this.entries) this.moveBytes(entry);
    await Promise.all(this.syncs);
    const due = [...this.entries].filter(({ record }) => !record.reported);
    if (isHeard()) for (const entry of [...this.entries]) this.finish(entry);
    return due.map((entry) => ({ key: entry.record.key, reason: this.describe(entry) }));
  }

  private track(entry: Entry): void {
    const { record } = entry;
    this.entries.add(entry);
    if (record.source && !record.reported) this.bySource.set(record.source.key, record);
  }

  private markTold(entry: Entry): void {
    const { id } = entry.record;
    const saved = this.saved.get(id);
    entry.untold = undefined;
    if (!saved) return;
    saved.isTold = true;
    this.table.save(id);
    for (const [oldest, { isTold }] of this.saved) {
      if (!isTold || this.saved.size <= RECENT) break;
      this.saved.delete(oldest);
    }
  }

  private finish(entry: Entry): void {
    const { record, staged } = entry;
    if (record.source && this.bySource.get(record.source.key) === record) this.bySource.delete(record.source.key);
    record.reported = true;
    this.markTold(entry);
    this.journal.noteFailure(record.id, staged && record);
    if (!staged) this.entries.delete(entry);
  }

  private describe({ record: { reason, rescue }, staged }: Entry): string {
    if (!rescue) return reason;
    const directory = rescueDirectory(this.stateDir, rescue.name);
    if (!staged && !fs.existsSync(directory))
      return `${reason}. What was written is gone: a power cut took it, or someone removed it`;
    if (!staged) return `${reason}. What was written is kept in ${directory}`;
    const paths = rescue.layers.map(({ id }) => this.staging.pathOf(id)).join(', ');
    return `${reason}. What was written is kept in ${paths}, and moves to ${directory} when the disk has room`;
  }

  private moveBytes(entry: Entry): void {
    const { record, staged } = entry;
    if (!record.rescue || !staged) return;
    try {
      const note = { path: record.key, reason: record.reason };
      const written = moveToRecovered(record.rescue, note, this.stateDir, this.staging);
      const sync: Promise<unknown> = Promise.allSettled(written.map(syncPath)).then(() => this.syncs.delete(sync));
      this.syncs.add(sync);
    } catch (error) {
      this.log.warn(`${record.key}: its bytes cannot be moved to recovered/ yet: ${String(error)}`);
      return;
    }
    entry.staged = undefined;
    for (const segment of staged) segment.release();
  }
}

const failureOf = ({ key, kind, message }: SavedFailure): Failure => ({ key, error: new StoreError(kind, message) });

function rescuedSegmentOf(segment: DirtySegment): RescuedSegment {
  const { id, size, floor, ranges } = segment.toRecord();
  return { id, extent: { size, floor, ranges } };
}
