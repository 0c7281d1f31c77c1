import type { ObjectRef } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { copyChunks, sliceChunks } from '../../support/chunks.js';
import { allFinished } from '../../support/promises.js';
import type { Span } from '../../support/ranges.js';
import type { Buffers } from '../../transfer/buffers.js';
import type { Payload } from '../../transfer/payloads.js';
import type { DirtySegment } from './dirty-segment.js';

export interface Extent {
  span: Span;
  source: DirtySegment | 'origin' | 'hole';
}

/** A file's bytes: a stored object, if any, under a stack of segments. It keeps their files until it is disposed of. */
export class Content implements Payload, Disposable {
  readonly size: number;

  constructor(
    readonly origin: ObjectRef | undefined,
    /** The oldest first. */
    readonly segments: readonly DirtySegment[],
  ) {
    this.size = segments.at(-1)?.size ?? origin?.size ?? 0;
    for (const segment of segments) segment.retain();
  }

  [Symbol.dispose](): void {
    for (const segment of this.segments) segment.release();
  }

  get isOrigin(): boolean {
    return this.segments.length === 0;
  }

  matchesOrigin(span: Span): boolean {
    return this.extents(span).every(({ source }) => source === 'origin');
  }

  /** The spans that only the bucket has. */
  originSpans(): Span[] {
    return this.extents([0, this.size]).flatMap(({ span, source }) => (source === 'origin' ? [span] : []));
  }

  /** Where each byte of the span comes from, in no particular order. */
  extents(span: Span): Extent[] {
    const extents: Extent[] = [];
    let open = span[0] < span[1] ? [span] : [];
    for (const segment of this.segments.toReversed()) {
      const beneath: Span[] = [];
      for (const piece of open.flatMap(([start, end]) => [...segment.ranges.split(start, end)])) {
        const [start, end] = piece.span;
        if (piece.inside) {
          extents.push({ span: piece.span, source: segment });
          continue;
        }
        if (start < segment.floor) beneath.push([start, Math.min(end, segment.floor)]);
        if (end > segment.floor) extents.push({ span: [Math.max(start, segment.floor), end], source: 'hole' });
      }
      open = beneath;
    }
    return extents.concat(open.map((rest) => ({ span: rest, source: 'origin' })));
  }

  async fill(span: Span, chunks: readonly Uint8Array[], buffers: Pick<Buffers, 'read'>): Promise<void> {
    const extents = this.extents(span);
    const viewsOf = ([start, end]: Span) => sliceChunks(chunks, start - span[0], end - start);

    // One fetch covers all the stored pieces, and what was written between them then goes on top.
    const stored = extents.filter(({ source }) => source === 'origin');
    const [first, last] = [stored[0], stored.at(-1)];
    if (first && last) {
      if (!this.origin) throw new StoreError('precondition', 'the version that this file was opened at is gone');
      const [start, end] = [first.span[0], last.span[1]];
      const loan = await buffers.read(this.origin, start, end - start);
      copyChunks(loan.chunks, viewsOf([start, end]));
      loan.release();
    }

    await allFinished(
      extents.map(async ({ span: piece, source }) => {
        if (source === 'hole') for (const view of viewsOf(piece)) view.fill(0);
        else if (source !== 'origin') await source.file.read(piece[0], piece[1] - piece[0], viewsOf(piece));
      }),
    );
  }
}
