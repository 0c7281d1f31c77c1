import type { ObjectRef } from '../../store/driver.js';
import { blockCount, type BlockCache, type Prefetch } from '../blocks/block-cache.js';
import { BLOCK_SIZE } from '../memory.js';

const MAX_STRIDES_AHEAD = 32;

/** A sequence of reads that has ended with a jump. */
export interface Run {
  start: number;
  length: number;
}

/**
 * Detects runs that start at even distances, as one column of a Parquet file does, and fetches the next. The window
 * doubles with each hit and closes on a miss.
 */
export class Strides {
  private stride = 0;
  private hits = 0;
  /** How many of the coming runs have been asked for. */
  private ahead = 0;
  private requests: Prefetch[] = [];

  constructor(private readonly blocks: BlockCache) {}

  get isFollowing(): boolean {
    return this.hits > 0;
  }

  /** Records a jump from `last` to `start`. Returns whether it was foreseen. `budget` is in bytes. */
  jumped(object: ObjectRef, last: Run, start: number, budget: number): boolean {
    const stride = start - last.start;
    if (Math.abs(stride - this.stride) >= BLOCK_SIZE || Math.abs(stride) <= last.length) {
      this.stop();
      this.stride = stride;
      return false;
    }
    const fitting = Math.floor(budget / Math.max(last.length, BLOCK_SIZE));
    const window = Math.min(2 ** ++this.hits, MAX_STRIDES_AHEAD, fitting);
    this.requests = this.requests.filter(({ done }) => !done);
    for (this.ahead = Math.max(0, this.ahead - 1); this.ahead < window;) {
      this.fetch(object, start + ++this.ahead * stride, last.length);
    }
    return true;
  }

  stop(): void {
    for (const request of this.requests.splice(0)) request.cancel();
    this.hits = this.ahead = 0;
  }

  private fetch(object: ObjectRef, start: number, length: number): void {
    if (start < 0) return;
    const end = Math.min(blockCount(object), Math.ceil((start + length) / BLOCK_SIZE));
    const { request } = this.blocks.prefetch(object, Math.floor(start / BLOCK_SIZE), end);
    if (request) this.requests.push(request);
  }
}
