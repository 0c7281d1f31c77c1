/** From `start` up to, but not including, `end`. */
export type Span = readonly [start: number, end: number];

/** A set of byte offsets, kept as sorted spans that neither overlap nor touch. */
export class RangeSet {
  constructor(private readonly list: Span[] = []) {}

  get spans(): readonly Span[] {
    return this.list;
  }

  get bytes(): number {
    return this.list.reduce((sum, [start, end]) => sum + end - start, 0);
  }

  /** One past the highest offset. */
  get end(): number {
    return this.list.at(-1)?.[1] ?? 0;
  }

  /** How far the set runs from offset 0 with no gap. */
  get prefixLength(): number {
    const [start, end] = this.list[0] ?? [0, 0];
    return start === 0 ? end : 0;
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    const { index, spans } = this.overlapping(start - 1, end + 1);
    const merged: Span = [Math.min(start, spans[0]?.[0] ?? start), Math.max(end, spans.at(-1)?.[1] ?? end)];
    this.list.splice(index, spans.length, merged);
  }

  remove(start: number, end: number): void {
    if (start >= end) return;
    const { index, spans } = this.overlapping(start, end);
    const edges: Span[] = [
      [spans[0]?.[0] ?? start, start],
      [end, spans.at(-1)?.[1] ?? end],
    ];
    this.list.splice(index, spans.length, ...edges.filter(([from, to]) => from < to));
  }

  /** Cuts a span into consecutive pieces, each wholly inside or wholly outside the set. */
  *split(start: number, end: number): Generator<{ span: Span; inside: boolean }> {
    let at = start;
    for (const [from, to] of this.overlapping(start, end).spans) {
      if (at < from) yield { span: [at, from], inside: false };
      yield { span: [Math.max(at, from), Math.min(to, end)], inside: true };
      at = to;
    }
    if (at < end) yield { span: [at, end], inside: false };
  }

  private overlapping(start: number, end: number): { index: number; spans: Span[] } {
    const index = this.firstWhere(([, to]) => to > start);
    const limit = this.firstWhere(([from]) => from >= end);
    return { index, spans: this.list.slice(index, limit) };
  }

  private firstWhere(test: (span: Span) => boolean): number {
    let [low, high] = [0, this.list.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const span = this.list[middle];
      if (span && test(span)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** Cuts a span into pieces of at most `size`. */
export function* piecesOf([start, end]: Span, size: number): Generator<Span> {
  for (let at = start; at < end; at += size) yield [at, Math.min(end, at + size)];
}
