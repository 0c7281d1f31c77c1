import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { leavesReserve } from '../../support/disk.js';
import type { StateLog } from '../../support/state-log.js';

import { MiB } from '../../support/units.js';
import type { Journal } from '../journal/journal.js';
import { DirtySegment, type SavedSegment, type SegmentRecord } from './dirty-segment.js';
import { SavedSegments } from './saved-segments.js';
import { StagingFile } from './staging-file.js';

/** Kept free for the journal, which shares the disk and must be able to record that staged bytes have left. */
const RESERVE = { bytes: 64 * MiB, share: 0.1 };

/** A disk with this much to spare is not asked again for this many milliseconds. */
const AMPLE = { bytes: 1024 * MiB, time: 50 };

const directoryIn = (journalDirectory: string) => path.join(journalDirectory, 'staging');

/** The ids of the segments that have a file beside this journal. */
export function stagedIn(journalDirectory: string): string[] {
  const directory = directoryIn(journalDirectory);
  return fs.existsSync(directory) ? fs.readdirSync(directory) : [];
}

/** The directory that holds written bytes until the bucket has them. */
export class Staging {
  private readonly directory: string;
  private readonly removals = new Set<Promise<void>>();

  private readonly live = new Map<string, DirtySegment>();
  private readonly saved: SavedSegments;
  private ampleUntil = 0;
  private ampleBytes = 0;

  constructor(
    private readonly journal: Journal,
    private readonly state: StateLog,
  ) {
    this.saved = new SavedSegments(state, () => this.live.values());
    this.directory = directoryIn(journal.directory);
    fs.mkdirSync(this.directory, { recursive: true, mode: 0o700 });
  }

  /** A segment that changes nothing yet in a file of this size. */
  newSegment(size: number): DirtySegment {
    const segment = this.segmentOf({ id: randomUUID(), size, floor: size, ranges: [], checksum: 0 }, false);
    this.saved.changed(segment);
    return segment;
  }

  /** Each call takes a hold on the one segment that has the record's id. */
  restoreSegment(record: SegmentRecord | SavedSegment): DirtySegment {
    const known = this.live.get(record.id);
    known?.retain();
    return known ?? this.segmentOf(record, record.ranges.length > 0 || fs.existsSync(this.pathOf(record.id)));
  }

  /** Whether the last server's segment still has its bytes. The journal has the `sealed` record, if there is one. */
  canResume(id: string, sealed: SegmentRecord | null | undefined): boolean {
    const record = sealed ?? this.saved.restored.get(id);
    const size = fs.statSync(this.pathOf(id), { throwIfNoEntry: false })?.size ?? 0;
    return record !== undefined && size >= (record.ranges.at(-1)?.[1] ?? 0);
  }

  resumeSegment(id: string, sealed: SegmentRecord | null | undefined): DirtySegment {
    const record = sealed ?? this.saved.restored.get(id);
    if (!record) throw new Error(`the segment ${id} has no record`);
    return this.restoreSegment(record);
  }

  isInUse(id: string): boolean {
    return this.live.has(id);
  }

  finishRestoring(): void {
    this.saved.restored.clear();
  }

  pathOf(id: string): string {
    return path.join(this.directory, id);
  }

  hasRoomFor(bytes: number): boolean {
    const now = performance.now();
    if (now < this.ampleUntil && (this.ampleBytes -= bytes) >= 0) return true;
    if (!leavesReserve(this.directory, bytes + AMPLE.bytes, RESERVE))
      return leavesReserve(this.directory, bytes, RESERVE);
    [this.ampleUntil, this.ampleBytes] = [now + AMPLE.time, AMPLE.bytes / 2];
    return true;
  }

  /** Waits for the files that are on their way out. False if there were none. */
  async finishRemovals(): Promise<boolean> {
    // The journal lets go of a file when it commits the end of its record.
    this.journal.commit();
    return (await Promise.all(this.removals)).length > 0;
  }

  /** The journal accounts for the file until it is gone, so that a crash leaves none of unknown origin. */
  remove(id: string): void {
    const forget = () => this.journal.forgetSegment(id);
    this.live.delete(id);
    this.saved.remove(id);
    // The step that let go of the segment must be over, and in the state log, before its bytes are.
    const removal = Promise.resolve()
      .then(() => {
        this.state.checkpoint();
        return fs.promises.unlink(this.pathOf(id));
      })
      .then(forget, (error: unknown) => ((error as NodeJS.ErrnoException).code === 'ENOENT' ? forget() : undefined))
      .finally(() => this.removals.delete(removal));
    this.removals.add(removal);
  }

  private segmentOf(record: SegmentRecord | SavedSegment, exists: boolean): DirtySegment {
    const file = new StagingFile(this.pathOf(record.id), exists);
    const segment = new DirtySegment(file, record, this.saved, () => this.remove(record.id));
    this.live.set(record.id, segment);
    return segment;
  }
}
