import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { leavesReserve } from '../../support/disk.js';

import { MiB } from '../../support/units.js';
import type { Journal } from '../journal/journal.js';
import { DirtySegment, type SegmentRecord } from './dirty-segment.js';
import { StagingFile } from './staging-file.js';

/** Kept free for the journal, which shares the disk and must be able to record that staged bytes have left. */
const RESERVE = { bytes: 64 * MiB, share: 0.1 };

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

  constructor(private readonly journal: Journal) {
    this.directory = directoryIn(journal.directory);
    fs.mkdirSync(this.directory, { recursive: true, mode: 0o700 });
  }

  /** A segment that changes nothing yet in a file of this size. */
  newSegment(size: number): DirtySegment {
    return this.segmentOf({ id: randomUUID(), size, floor: size, ranges: [], checksum: 0 }, false);
  }

  restoreSegment(record: SegmentRecord): DirtySegment {
    return this.segmentOf(record, record.ranges.length > 0);
  }

  pathOf(id: string): string {
    return path.join(this.directory, id);
  }

  hasRoomFor(bytes: number): boolean {
    return leavesReserve(this.directory, bytes, RESERVE);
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
    const removal = fs.promises
      .unlink(this.pathOf(id))
      .then(forget, (error: unknown) => ((error as NodeJS.ErrnoException).code === 'ENOENT' ? forget() : undefined))
      .finally(() => this.removals.delete(removal));
    this.removals.add(removal);
  }

  private segmentOf(record: SegmentRecord, exists: boolean): DirtySegment {
    return new DirtySegment(new StagingFile(this.pathOf(record.id), exists), record, () => this.remove(record.id));
  }
}
