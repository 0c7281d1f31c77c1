// Fetches ahead of a sequential reader. The window is a multiple of what has been read in sequence so far, so a short
// read wastes little. A jump starts again from nothing, unless the runs before it show how long this one will be.
import type { ObjectRef } from '../../store/driver.js';
import { KiB, MiB } from '../../support/units.js';
import { blockCount, type BlockCache, type Prefetch } from '../blocks/block-cache.js';
import { BLOCK_SIZE, type MemoryShares } from '../memory.js';
import { Coverage } from './coverage.js';
import { Remainder } from './remainder.js';
import { Strides } from './strides.js';

/** A run shorter than this is taken for a random read. */
const SHORTEST_STREAM = 192 * KiB;
const WINDOW_PER_BYTE_READ = 3;
const LARGEST_WINDOW = 192 * MiB;
/** One connection is slower than the network, so the windows of all streams are fetched as about this many requests. */
const PARALLEL_REQUESTS = 16;
const FEWEST_PER_WINDOW = 4;
/** A request of `ample` bytes takes about two round trips. Only a small window is cut finer, down to `smallest`. */
const REQUEST = { ample: 2 * MiB, smallest: 512 * KiB };
/** The kernel's own read-ahead sends requests out of order by up to about this much. */
const DISORDER = 8 * MiB;
/** Past this point a stream's blocks are recycled once read, so that one long read does not empty the cache. */
const KEPT_OF_A_STREAM = 32 * MiB;
/** Threads may read several places of a file through one handle. */
const STREAMS_PER_READER = 16;
/** A stream that has paused this long no longer counts in the sharing of the budget. */
const PAUSE = 2000;

class Stream {
  /** Where the sequence has got to, and how much of it has been read. */
  position: number;
  bytesRead = 0;
  /** The first block not yet asked for. */
  ahead = 0;
  requests: Prefetch[] = [];
  /** How many bytes it is likely to read. Those are fetched at once, and only what it reads beyond them earns more. */
  expected = 0;

  constructor(readonly start: number) {
    this.position = start;
  }

  get isLong(): boolean {
    return this.bytesRead > KEPT_OF_A_STREAM;
  }

  /** How far ahead it deserves to be fetched. */
  get window(): number {
    const left = this.expected - this.bytesRead;
    if (left >= REQUEST.smallest) return left;
    return this.bytesRead >= SHORTEST_STREAM ? Math.max(0, -left) * WINDOW_PER_BYTE_READ : 0;
  }

  continuesAt(offset: number): boolean {
    const slack = Math.min(DISORDER, Math.max(BLOCK_SIZE, this.bytesRead));
    return offset >= this.position - slack && offset <= Math.max(this.position + slack, this.ahead * BLOCK_SIZE);
  }

  advance(offset: number, length: number): void {
    this.position = Math.max(this.position, offset + length);
    // Reading the same bytes again is no progress.
    this.bytesRead = Math.min(this.bytesRead + length, this.position - this.start);
  }
}

/** Divides the memory for read-ahead among the streams of all handles. */
class Budget {
  /** When each stream last read, the earliest first. */
  private readonly active = new Map<Stream, number>();

  constructor(readonly shares: MemoryShares) {}

  get streams(): number {
    return this.active.size;
  }

  shareFor(stream: Stream): number {
    const now = performance.now();
    this.active.delete(stream);
    this.active.set(stream, now);
    for (const [other, readAt] of this.active) {
      if (now - readAt < PAUSE) break;
      this.active.delete(other);
    }
    // Blocks that are recycled once read do not push the unread ones out, so their stream may use more of the cache.
    const unkept = stream.isLong ? this.shares.blocks - KEPT_OF_A_STREAM * (this.active.size + 1) : 0;
    return Math.max(this.shares.readAhead, unkept) / this.active.size;
  }

  has(stream: Stream): boolean {
    return this.active.has(stream);
  }

  leave(stream: Stream): void {
    this.active.delete(stream);
  }
}

/** One handle's reads of one version of an object. */
class Pattern {
  /** The latest first. */
  private streams: Stream[] = [];
  private readonly coverage = new Coverage();
  private readonly strides: Strides;
  private readonly remainder: Remainder;

  constructor(
    readonly object: ObjectRef,
    private readonly blocks: BlockCache,
    private readonly budget: Budget,
  ) {
    this.strides = new Strides(blocks);
    this.remainder = new Remainder(object, blocks, this.coverage);
  }

  note(offset: number, length: number): void {
    const known = this.streams.find((stream) => stream.continuesAt(offset));
    const stream = known ?? this.begin(offset);
    const isJump = this.streams[0] !== stream;
    if (isJump) this.streams = [stream, ...this.streams.filter((other) => other !== stream)];
    for (const oldest of this.streams.splice(STREAMS_PER_READER)) this.end(oldest);
    stream.advance(offset, length);
    // The kernel has not kept what it read, so nothing can be skipped on that account.
    if (this.coverage.covers(offset, offset + length)) {
      this.coverage.clear();
      stream.ahead = 0;
    }
    const [first, end] = this.coverage.add(offset, offset + length);
    if (stream.isLong || this.remainder.isFetching) this.blocks.recycle(this.object, first, end);
    // One read in the middle of a file is no sequence yet.
    if (stream.window > 0 && (known || offset === 0 || stream.expected > length)) this.fetchAhead(stream);
    // Threads that take turns through one handle jump too, but each has a stream that fetches for it.
    if (isJump && !this.strides.isFollowing && (!known || this.remainder.isFetching)) this.fetchRemainder();
  }

  stop(): void {
    this.strides.stop();
    this.remainder.stop();
    for (const stream of this.streams.splice(0)) this.end(stream);
  }

  private fetchRemainder(): void {
    const [, last, beforeLast] = this.streams;
    const others = this.budget.streams - this.streams.filter((stream) => this.budget.has(stream)).length;
    const run = Math.min(last?.bytesRead ?? 0, beforeLast?.bytesRead ?? 0);
    this.remainder.jumped(run, this.budget.shares.readAhead / (others + 1));
  }

  private begin(offset: number): Stream {
    const stream = new Stream(offset);
    const [last, beforeLast] = this.streams;
    if (!last) return stream;
    // It may go on, but until then it needs no share of the budget.
    this.budget.leave(last);
    const run = { start: last.start, length: last.position - last.start };
    const budget = this.budget.shares.readAhead / Math.max(2, this.budget.streams);
    // Where the whole file is wanted, fetching too much wastes nothing.
    const choose = this.remainder.isFetching ? Math.max : Math.min;
    const lately = choose(last.bytesRead, beforeLast?.bytesRead ?? 0);
    stream.expected = this.strides.jumped(this.object, run, offset, budget) ? run.length : lately;
    return stream;
  }

  private fetchAhead(stream: Stream): void {
    const window = Math.min(stream.window, LARGEST_WINDOW, this.budget.shareFor(stream));
    const total = blockCount(this.object);
    const end = Math.min(total, Math.floor((stream.position + window) / BLOCK_SIZE));
    const requests = Math.max(FEWEST_PER_WINDOW, PARALLEL_REQUESTS / this.budget.streams);
    const size = Math.max(REQUEST.smallest, Math.min(REQUEST.ample, window / FEWEST_PER_WINDOW), window / requests);
    const perRequest = Math.floor(size / BLOCK_SIZE);
    stream.ahead = Math.max(stream.ahead, Math.ceil(stream.position / BLOCK_SIZE));
    while (stream.ahead < end && (stream.ahead + perRequest <= end || end === total)) {
      const next = Math.min(end, stream.ahead + perRequest);
      stream.requests = stream.requests.filter(({ done }) => !done);
      for (const unread of this.coverage.unread(stream.ahead, next)) {
        stream.requests.push(...this.blocks.prefetchAll(this.object, ...unread));
      }
      stream.ahead = next;
    }
  }

  private end(stream: Stream): void {
    this.budget.leave(stream);
    for (const request of stream.requests) request.cancel();
  }
}

/** One handle's view of the read-ahead. */
export interface Reader {
  note(object: ObjectRef, offset: number, length: number): void;
  close(): void;
}

export class ReadAhead {
  private readonly budget: Budget;

  constructor(
    private readonly blocks: BlockCache,
    shares: MemoryShares,
  ) {
    this.budget = new Budget(shares);
  }

  newReader(): Reader {
    let pattern: Pattern | undefined;
    return {
      note: (object, offset, length) => {
        if (pattern?.object.key !== object.key || pattern.object.version !== object.version) {
          pattern?.stop();
          pattern = new Pattern(object, this.blocks, this.budget);
        }
        pattern.note(offset, length);
      },
      close: () => pattern?.stop(),
    };
  }
}
