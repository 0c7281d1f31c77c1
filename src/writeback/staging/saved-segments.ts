// Keeps the ranges of dirty segments in the state log. A write adds a row of its own, since saving all the ranges of a
// file that is written at random would take quadratic time.
import { RangeSet, type Span } from '../../support/ranges.js';
import type { StateLog, Table } from '../../support/state-log.js';
import type { DirtySegment, SavedSegment, SegmentObserver } from './dirty-segment.js';

type Write = [serial: number, segment: string, span: Span];

export class SavedSegments implements SegmentObserver {
  /** What the last server left, with the writes applied. */
  readonly restored = new Map<string, SavedSegment>();
  private readonly segments: Table<DirtySegment, SavedSegment & { nextWrite: number }>;
  private readonly writes: Table<Write, [string, Span]>;
  private nextWrite: number;

  constructor(state: StateLog, live: () => Iterable<DirtySegment>) {
    this.segments = state.table('segments', {
      keyOf: ({ id }) => id,
      rowOf: (segment) => ({ ...segment.toSaved(), nextWrite: this.nextWrite }),
      all: live,
    });
    this.writes = state.table<Write, [string, Span]>('writes', {
      keyOf: ([serial]) => serial,
      rowOf: ([, segment, span]) => [segment, span],
      all: () => [],
    });
    this.nextWrite = this.writes.nextNumber;
    this.restore();
  }

  changed(segment: DirtySegment): void {
    this.segments.save(segment);
  }

  wrote({ id }: DirtySegment, span: Span): void {
    this.writes.save([this.nextWrite++, id, span]);
  }

  remove(id: string): void {
    this.segments.removeLater(id);
  }

  private restore(): void {
    const later = new Map<string, Span[]>();
    for (const [serial, [id, span]] of this.writes.restored) {
      if (Number(serial) < (this.segments.restored.get(id)?.nextWrite ?? Infinity)) continue;
      if (!later.get(id)?.push(span)) later.set(id, [span]);
    }
    for (const { nextWrite, ...saved } of this.segments.restored.values()) {
      this.nextWrite = Math.max(this.nextWrite, nextWrite);
      const [ranges, missed] = [new RangeSet([...saved.ranges]), new RangeSet([...saved.missed])];
      for (const span of later.get(saved.id) ?? []) {
        ranges.add(...span);
        missed.remove(...span);
      }
      const size = Math.max(saved.size, ranges.end);
      this.restored.set(saved.id, { ...saved, size, ranges: ranges.spans, missed: missed.spans });
    }
  }
}
