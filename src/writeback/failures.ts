// Refusals and conflicts, from when they happen until someone has been told. The journal keeps them meanwhile, so the
// next mount tells of those that this one could not. Nothing here throws: it runs when things have already gone wrong.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import type { ObjectRef } from '../store/driver.js';
import type { StoreError } from '../store/errors.js';
import { syncPath } from '../support/disk.js';
import type { Log } from '../support/log.js';
import type { FileState } from './file-state.js';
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

export class Failures {
  private readonly entries = new Set<Entry>();
  /** The unreported failures that have a `source`, by its key. */
  private readonly bySource = new Map<string, FailureRecord>();
  private readonly syncs = new Set<Promise<unknown>>();

  constructor(
    private readonly journal: Journal,
    private readonly staging: Staging,
    private readonly stateDir: string,
    private readonly log: Log,
  ) {}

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
    this.journal.noteFailure(entry.record.id, entry.record);
    if (this.journal.commit()) this.moveBytes(entry);
    this.journal.syncSoon();
    this.log.error(this.describe(entry));
  }

  restore(record: FailureRecord): void {
    const entry = { record, staged: record.rescue && [] };
    this.track(entry);
    this.moveBytes(entry);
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
      entry.untold = undefined;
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

  private finish(entry: Entry): void {
    const { record, staged } = entry;
    if (record.source && this.bySource.get(record.source.key) === record) this.bySource.delete(record.source.key);
    record.reported = true;
    entry.untold = undefined;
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

function rescuedSegmentOf(segment: DirtySegment): RescuedSegment {
  const { id, size, floor, ranges } = segment.toRecord();
  return { id, extent: { size, floor, ranges } };
}
