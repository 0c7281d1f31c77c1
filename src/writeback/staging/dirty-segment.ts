import assert from 'node:assert';
import { crc32 } from '../../support/crc.js';
import { piecesOf, RangeSet, type Span } from '../../support/ranges.js';
import { MiB } from '../../support/units.js';
import type { StagingFile } from './staging-file.js';

export interface SegmentRecord {
  id: string;
  size: number;
  floor: number;
  ranges: readonly Span[];
  /** CRC-32 of the ranges' bytes, in order. */
  checksum: number;
}

/** A segment that may still change, as one server leaves it for the next. */
export interface SavedSegment extends Omit<SegmentRecord, 'checksum'> {
  missed: readonly Span[];
}

/** Hears of each change to a segment, in the step that makes it. */
export interface SegmentObserver {
  wrote(segment: DirtySegment, span: Span): void;
  changed(segment: DirtySegment): void;
}

/** An upload that started before the segment was whole, and must hear of what changes under it. */
export interface SegmentWatcher {
  changed(span: Span): void;
  abort(): void;
}

/**
 * The writes between two flushes, held at their own offsets in a staging file. Once sealed a segment never changes, so a
 * version that was acknowledged stays whole however the file is written to afterwards.
 */
export class DirtySegment {
  /** The size of the whole file as of this segment. */
  size: number;
  /**
   * The least size that the file was truncated to. Older segments and the origin are visible only below this offset.
   */
  floor: number;
  readonly ranges: RangeSet;
  /** The ranges of failed writes that have not been overwritten since. */
  private readonly missed: RangeSet;
  /** Kept up to date while writes are sequential. Otherwise undefined until `computeChecksum`. */
  private checksum: number | undefined;
  private holders = 1;
  readonly id: string;
  watcher: SegmentWatcher | undefined;

  constructor(
    readonly file: StagingFile,
    record: Omit<SegmentRecord, 'checksum'> & Partial<SegmentRecord & SavedSegment>,
    private readonly observer: SegmentObserver,
    private readonly onUnused: () => void,
  ) {
    ({ id: this.id, size: this.size, floor: this.floor, checksum: this.checksum } = record);
    this.ranges = new RangeSet([...record.ranges]);
    this.missed = new RangeSet([...(record.missed ?? [])]);
  }

  /** Whether some bytes within the file are not the ones that their writer meant. */
  get hasFailedWrites(): boolean {
    return (this.missed.spans[0]?.[0] ?? Infinity) < this.size;
  }

  /** `onWritten` is called in the step in which the bytes become part of the segment. */
  async write(offset: number, data: Uint8Array, onWritten?: () => void): Promise<void> {
    const end = offset + data.length;
    const before = offset >= this.ranges.end ? this.checksum : undefined;
    this.checksum = undefined;
    try {
      const writing = this.file.write(offset, data);
      const after = before === undefined ? undefined : crc32(data, before);
      await writing;
      this.checksum = after;
    } finally {
      this.watcher?.changed([offset, end]);
    }
    this.ranges.add(offset, end);
    this.missed.remove(offset, end);
    this.size = Math.max(this.size, end);
    this.observer.wrote(this, [offset, end]);
    onWritten?.();
  }

  noteFailedWrite([start, end]: Span): void {
    this.missed.add(start, end);
    this.observer.changed(this);
  }

  truncate(size: number): void {
    if (size < this.ranges.end) this.checksum = undefined;
    this.ranges.remove(size, Infinity);
    this.missed.remove(size, Infinity);
    this.watcher?.changed([size, Infinity]);
    this.size = size;
    this.floor = Math.min(this.floor, size);
    this.observer.changed(this);
  }

  /**
   * Copies in the visible ranges of the next older segment, which can then be dropped. Concurrent reads are
   * unaffected.
   */
  async absorb(beneath: DirtySegment): Promise<void> {
    const shown = beneath.ranges.spans.flatMap(([start, end]) => [
      ...this.ranges.split(start, Math.min(end, this.floor)),
    ]);
    for (const [start, end] of shown.flatMap(({ span, inside }) => (inside ? [] : [...piecesOf(span, MiB)]))) {
      const bytes = Buffer.allocUnsafe(end - start);
      await beneath.file.read(start, bytes.length, [bytes]);
      await this.write(start, bytes);
    }
    this.floor = Math.min(this.floor, beneath.floor);
    this.observer.changed(this);
  }

  checkInvariants(): void {
    assert(this.holders > 0, 'a layer in use is held');
    assert(this.floor <= this.size && this.ranges.end <= this.size, "a layer lies within its file's size");
    assert(this.file.exists || this.ranges.end === 0, 'written bytes have a staging file');
  }

  async computeChecksum(): Promise<void> {
    this.checksum ??= await this.readChecksum();
  }

  async isIntact(): Promise<boolean> {
    return (await this.readChecksum().catch(() => NaN)) === this.checksum;
  }

  toRecord(): SegmentRecord {
    return { id: this.id, size: this.size, floor: this.floor, ranges: this.ranges.spans, checksum: this.checksum ?? 0 };
  }

  toSaved(): SavedSegment {
    return { id: this.id, size: this.size, floor: this.floor, ranges: this.ranges.spans, missed: this.missed.spans };
  }

  retain(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.onUnused();
  }

  /** Drops the file's own reference, and aborts any early upload. */
  discard(): void {
    this.watcher?.abort();
    this.watcher = undefined;
    this.release();
  }

  private async readChecksum(): Promise<number> {
    const buffer = Buffer.allocUnsafe(Math.min(MiB, this.ranges.end));
    let checksum = 0;
    this.file.pin();
    try {
      for (const span of this.ranges.spans) {
        for (const [start, end] of piecesOf(span, buffer.length)) {
          await this.file.read(start, end - start, [buffer]);
          checksum = crc32(buffer.subarray(0, end - start), checksum);
        }
      }
    } finally {
      this.file.unpin();
    }
    return checksum;
  }
}
