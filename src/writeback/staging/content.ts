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
  /** How much earlier the span lies in its segment than in the file. */
  shift?: number;
}

export interface Placement {
  /** The segments hold only appends. Their bytes from this offset on follow the origin's, whatever its size. */
  appendedFrom?: number;
  /** A download of the origin's bytes, to read in their place. */
  originCopy?: DirtySegment;
}

function extentsIn(segments: readonly DirtySegment[], span: Span, bottom: Extent['source']): Extent[] {
  const extents: Extent[] = [];
  let open = span[0] < span[1] ? [span] : [];
  for (const segment of segments.toReversed()) {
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
  return extents.concat(open.map((rest) => ({ span: rest, source: bottom })));
}

/** A file's bytes: a stored object, if any, under a stack of segments. It keeps their files until it is disposed of. */
export class Content implements Payload, Disposable {
  readonly size: number;
  /** How much later the segments' bytes lie in the file than where they were written. */
  readonly shift: number;

  constructor(
    readonly origin: ObjectRef | undefined,
    /** The oldest first. */
    readonly segments: readonly DirtySegment[],
    private readonly placement: Placement = {},
  ) {
    const { appendedFrom, originCopy } = placement;
    const [top, stored] = [segments.at(-1), origin?.size ?? 0];
    this.shift = appendedFrom === undefined ? 0 : stored - appendedFrom;
    this.size = top ? top.size + this.shift : stored;
    for (const segment of segments) segment.retain();
    originCopy?.retain();
  }

  [Symbol.dispose](): void {
    for (const segment of this.segments) segment.release();
    this.placement.originCopy?.release();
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
  extents([start, end]: Span): Extent[] {
    const { shift, segments } = this;
    const { appendedFrom, originCopy = 'origin' } = this.placement;
    if (appendedFrom === undefined) return extentsIn(segments, [start, end], originCopy);
    const stored = appendedFrom + shift;
    const appended = extentsIn(segments, [Math.max(start, stored) - shift, end - shift], 'hole');
    return [
      ...extentsIn([], [start, Math.min(end, stored)], originCopy),
      ...appended.map(({ span, source }): Extent => ({ span: [span[0] + shift, span[1] + shift], source, shift })),
    ];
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
      extents.map(async ({ span: piece, source, shift = 0 }) => {
        if (source === 'hole') for (const view of viewsOf(piece)) view.fill(0);
        else if (source !== 'origin') await source.file.read(piece[0] - shift, piece[1] - piece[0], viewsOf(piece));
      }),
    );
  }
}
