import type { ObjectRef } from '../../store/driver.js';
import { piecesOf } from '../../support/ranges.js';
import { MiB } from '../../support/units.js';
import { blockCount, type BlockCache, type Prefetch } from '../blocks/block-cache.js';
import { BLOCK_SIZE } from '../memory.js';
import type { Coverage } from './coverage.js';

/** A program is taken to want the whole file once it has read this `share` of it, lately in runs of `run` bytes. */
const EVIDENCE = { share: 1 / 16, run: 4 * MiB };
const HELD_PER_BYTE_READ = 3;
/** With less of the unread bytes than this in memory, few jumps would land on them. */
const LEAST_SHARE_HELD = 1 / 4;
/** Few enough that the run which the program waits for still comes first. */
const PARALLEL_REQUESTS = 8;
const BLOCKS_PER_REQUEST = (4 * MiB) / BLOCK_SIZE;

/**
 * Detects a file that is read in long runs in any order, as a model's weights are. The next run cannot be guessed, so
 * this holds as much of the unread remainder as the budget allows, and fetches more as that is read.
 */
export class Remainder {
  /** The first block not yet asked for. */
  private next = 0;
  /** How many unread bytes may be held. */
  private allowance = 0;
  private readonly requests = new Set<Prefetch>();

  constructor(
    private readonly object: ObjectRef,
    private readonly blocks: BlockCache,
    private readonly coverage: Coverage,
  ) {}

  get isFetching(): boolean {
    return this.allowance > 0;
  }

  /** Records an unforeseen jump, after runs of `run` bytes. `budget` is in bytes. */
  jumped(run: number, budget: number): void {
    const [{ bytes }, { size }] = [this.coverage, this.object];
    const wantsAll = run >= EVIDENCE.run && bytes >= size * EVIDENCE.share;
    const isWorthwhile = wantsAll && budget >= (size - bytes) * LEAST_SHARE_HELD;
    // What has been read would push the unread blocks out of the cache.
    if (isWorthwhile && this.next === 0)
      for (const span of this.coverage.wholeBlocks()) this.blocks.recycle(this.object, ...span);
    this.allowance = isWorthwhile ? Math.min(budget, bytes * HELD_PER_BYTE_READ) : 0;
    this.fetch();
  }

  stop(): void {
    this.allowance = 0;
    for (const request of this.requests) request.cancel();
  }

  private fetch(): void {
    let room = this.allowance / BLOCK_SIZE;
    for (const unread of this.coverage.unread(0, blockCount(this.object))) {
      for (const [first, end] of piecesOf(unread, BLOCKS_PER_REQUEST)) {
        room -= end - first;
        if (room < 0 || this.requests.size >= PARALLEL_REQUESTS) return;
        if (end <= this.next) continue;
        for (const request of this.blocks.prefetchAll(this.object, first, end)) this.follow(request);
        this.next = end;
      }
    }
  }

  private follow(request: Prefetch): void {
    this.requests.add(request);
    void request.finished.then((succeeded) => {
      this.requests.delete(request);
      if (succeeded) this.fetch();
    });
  }
}
