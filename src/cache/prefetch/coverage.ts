import { RangeSet, type Span } from '../../support/ranges.js';
import { BLOCK_SIZE } from '../memory.js';

/** More scattered reads than this show no pattern, and are forgotten. */
const MOST_SPANS = 1024;

/** What one handle has read of an object. The kernel has cached those bytes, so it is unlikely to ask for them again. */
export class Coverage {
  private read = new RangeSet();

  get bytes(): number {
    return this.read.bytes;
  }

  clear(): void {
    this.read = new RangeSet();
  }

  /** Returns the blocks that the read touches and that have now been read whole. */
  add(start: number, end: number): Span {
    if (this.read.spans.length > MOST_SPANS) this.clear();
    this.read.add(start, end);
    const [first, last] = [Math.floor(start / BLOCK_SIZE), Math.ceil(end / BLOCK_SIZE) - 1];
    const isRead = (index: number) => this.covers(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE);
    return [isRead(first) ? first : first + 1, isRead(last) ? last + 1 : last];
  }

  /** The runs of blocks that have been read whole. */
  wholeBlocks(): Span[] {
    return this.read.spans.map(([start, end]) => [Math.ceil(start / BLOCK_SIZE), Math.floor(end / BLOCK_SIZE)]);
  }

  /** The runs of blocks from `first` up to `end` that hold unread bytes. */
  *unread(first: number, end: number): Generator<Span> {
    for (const { span, inside } of this.read.split(first * BLOCK_SIZE, end * BLOCK_SIZE)) {
      if (!inside) yield [Math.floor(span[0] / BLOCK_SIZE), Math.ceil(span[1] / BLOCK_SIZE)];
    }
  }

  covers(start: number, end: number): boolean {
    const [piece] = this.read.split(start, end);
    return piece?.inside === true && piece.span[1] === end;
  }
}
