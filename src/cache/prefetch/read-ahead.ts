// Fetches ahead of a sequential reader. The window is a multiple of what has been read in sequence so far, so a short
// read wastes little. A jump starts again from nothing, unless the runs before it show how long this one will be.
import type { ObjectRef } from '../../store/driver.js';
import { KiB, MiB } from '../../support/units.js';
import { blockCount, type BlockCache, type Prefetch } from '../blocks/block-cache.js';
import { BLOCK_SIZE, type MemoryShares } from '../memory.js';
import { Strides } from './strides.js';

/** A run shorter than this is taken for a random read. */
const SHORTEST_STREAM = 192 * KiB;
const WINDOW_PER_BYTE_READ = 3;
const LARGEST_WINDOW = 128 * MiB;
/** One connection is slower than the network, so the windows of all streams are fetched as about this many requests. */
const PARALLEL_REQUESTS = 16;
const FEWEST_PER_WINDOW = 4;
/** With many streams each window is small, and smaller requests would cost more than they gain. */
const SMALLEST_REQUEST = 512 * KiB;
/** The kernel's own read-ahead sends requests out of order by up to about this much. */
const DISORDER = 8 * MiB;
/** Past this point a stream's blocks are recycled behind it, so that one long read does not empty the cache. */
const KEPT_OF_A_STREAM = 32 * MiB;
/** Threads may read several places of a file through one handle. */
const STREAMS_PER_READER = 16;
/** A stream that has paused this long no longer counts in the sharing of the budget. */
const PAUSE = 2000;

class Stream {
  /** Where the sequence has got to, and how much of it has been read. */
  position: number;
  bytesRead = 0;
  /** The first block not yet asked for, and the first not yet recycled. */
  ahead = 0;
  behind = 0;
  requests: Prefetch[] = [];
  /** How many bytes it is likely to read. Those are fetched at once, and only what it reads beyond them earns more. */
  expected = 0;

  constructor(
    readonly object: ObjectRef,
    readonly start: number,
  ) {
    this.position = start;
  }

  continuesAt(object: ObjectRef, offset: number): boolean {
    const slack = Math.min(DISORDER, Math.max(BLOCK_SIZE, this.bytesRead));
    const reach = Math.max(this.position + slack, this.ahead * BLOCK_SIZE);
    const sameObject = object.key === this.object.key && object.version === this.object.version;
    return sameObject && offset >= this.position - slack && offset <= reach;
  }
}

/** One handle's view of the read-ahead. */
export interface Reader {
  note(object: ObjectRef, offset: number, length: number): void;
  close(): void;
}

export class ReadAhead {
  /** When each stream last read, the earliest first. */
  private readonly active = new Map<Stream, number>();

  constructor(
    private readonly blocks: BlockCache,
    private readonly shares: MemoryShares,
  ) {}

  newReader(): Reader {
    let streams: Stream[] = [];
    const strides = new Strides(this.blocks);
    const begin = (object: ObjectRef, offset: number) => {
      const stream = new Stream(object, offset);
      const [last, beforeLast] = streams;
      if (!last) return stream;
      // It may go on, but until then it needs no share of the budget.
      this.active.delete(last);
      const run = { start: last.start, length: last.position - last.start };
      const budget = this.shares.readAhead / Math.max(2, this.active.size);
      const lately = Math.min(last.bytesRead, beforeLast?.bytesRead ?? 0);
      stream.expected = strides.jumped(object, run, offset, budget) ? run.length : lately;
      return stream;
    };
    return {
      note: (object, offset, length) => {
        const stream = streams.find((known) => known.continuesAt(object, offset)) ?? begin(object, offset);
        if (streams[0] !== stream) streams = [stream, ...streams.filter((other) => other !== stream)];
        for (const oldest of streams.splice(STREAMS_PER_READER)) this.end(oldest);
        this.advance(stream, offset, length);
      },
      close: () => {
        strides.stop();
        for (const stream of streams.splice(0)) this.end(stream);
      },
    };
  }

  private advance(stream: Stream, offset: number, length: number): void {
    const isFirstRead = stream.bytesRead === 0;
    // Reading the same bytes again is no progress.
    stream.bytesRead = Math.min(stream.bytesRead + length, Math.max(stream.position, offset + length) - stream.start);
    stream.position = Math.max(stream.position, offset + length);
    const isSequential = stream.bytesRead >= SHORTEST_STREAM && !(isFirstRead && offset > 0);
    const left = stream.expected - stream.bytesRead;
    const earned = isSequential ? Math.max(0, -left) * WINDOW_PER_BYTE_READ : 0;
    const window = left >= SMALLEST_REQUEST ? left : earned;
    if (window === 0) return;
    this.recycle(stream);
    this.fetchAhead(stream, Math.min(window, LARGEST_WINDOW, this.shareFor(stream)));
  }

  private fetchAhead(stream: Stream, window: number): void {
    const { object, position } = stream;
    const total = blockCount(object);
    const end = Math.min(total, Math.floor((position + window) / BLOCK_SIZE));
    const requests = Math.max(FEWEST_PER_WINDOW, PARALLEL_REQUESTS / this.active.size);
    const perRequest = Math.floor(Math.max(SMALLEST_REQUEST, window / requests) / BLOCK_SIZE);
    stream.ahead = Math.max(stream.ahead, Math.ceil(position / BLOCK_SIZE));
    while (stream.ahead < end && (stream.ahead + perRequest <= end || end === total)) {
      const { request, next } = this.blocks.prefetch(object, stream.ahead, Math.min(end, stream.ahead + perRequest));
      if (request) stream.requests = [...stream.requests.filter(({ done }) => !done), request];
      stream.ahead = next;
    }
  }

  private recycle(stream: Stream): void {
    stream.behind = Math.max(stream.behind, Math.ceil((stream.start + KEPT_OF_A_STREAM) / BLOCK_SIZE));
    const end = Math.floor((stream.position - DISORDER) / BLOCK_SIZE);
    while (stream.behind < end) this.blocks.drop(stream.object, stream.behind++);
  }

  private shareFor(stream: Stream): number {
    const now = performance.now();
    this.active.delete(stream);
    this.active.set(stream, now);
    for (const [other, readAt] of this.active) {
      if (now - readAt < PAUSE) break;
      this.active.delete(other);
    }
    return this.shares.readAhead / this.active.size;
  }

  private end(stream: Stream): void {
    this.active.delete(stream);
    for (const request of stream.requests) request.cancel();
  }
}
