// Objects' bytes in memory, keyed by version. A block is in the cache from the moment that it is asked for, so it is
// fetched once however many readers wait.
import { LRUCache } from 'lru-cache';
import { setMaxListeners } from 'node:events';
import type { ObjectRef } from '../../store/driver.js';
import { sliceChunks } from '../../support/chunks.js';
import { piecesOf, type Span } from '../../support/ranges.js';
import { Semaphore } from '../../support/semaphore.js';
import type { Buffers, BorrowedBuffer, WritableBuffer } from '../../transfer/buffers.js';
import { BLOCK_SIZE, BufferPool, type MemoryShares } from '../memory.js';
import type { BlockSource } from './block-source.js';
import { Block } from './block.js';

/** The bookkeeping of one block, which is most of what a tiny file costs. */
const BLOCK_OVERHEAD = 512;
/** A renamed object takes its cached blocks along if it has no more than this many. */
const MOST_CARRIED_BLOCKS = 64;
/** The same for an object that was appended to. A store that copies no parts needs them all for the next append. */
const MOST_BLOCKS_OF_A_LOG = 8192;

/** A request that was sent ahead of need. */
export interface Prefetch {
  readonly done: boolean;
  /** Resolves to whether the bytes arrived. */
  readonly finished: Promise<boolean>;
  /** Does nothing if a reader is waiting for it. */
  cancel(): void;
}

export function blockCount({ size }: ObjectRef): number {
  return Math.ceil(size / BLOCK_SIZE);
}

function blocksOf(offset: number, length: number): [first: number, end: number] {
  return [Math.floor(offset / BLOCK_SIZE), Math.ceil((offset + length) / BLOCK_SIZE)];
}

function nameOf({ key, version }: ObjectRef, index: number): string {
  return `${index}\0${version}\0${key}`;
}

function newCache(bytes: number): LRUCache<string, Block> {
  return new LRUCache({
    maxSize: Math.max(Math.floor(bytes), 2 * BLOCK_SIZE),
    sizeCalculation: (block) => BufferPool.footprint(block.size) + BLOCK_OVERHEAD,
    dispose: (block) => block.release(),
  });
}

export class BlockCache implements Buffers {
  readonly pool = new BufferPool();
  /** Of the blocks that reads asked for. */
  readonly counts = { hits: 0, misses: 0, diskHits: 0 };
  private blocks: LRUCache<string, Block>;
  private readonly uploadRoom: Semaphore;
  private readonly missRoom: Semaphore;
  private readonly stopping = new AbortController();
  private readonly prefetches = new Set<AbortController>();

  constructor(
    readonly source: BlockSource,
    shares: MemoryShares,
  ) {
    setMaxListeners(0, this.stopping.signal);
    this.uploadRoom = new Semaphore(shares.uploads);
    this.missRoom = new Semaphore(shares.misses);
    this.blocks = newCache(shares.blocks);
  }

  get size(): number {
    return this.blocks.calculatedSize;
  }

  resize(shares: MemoryShares): void {
    this.uploadRoom.capacity = shares.uploads;
    this.missRoom.capacity = shares.misses;
    const old = this.blocks;
    this.blocks = newCache(shares.blocks);
    old.rforEach((block, name) => this.blocks.set(name, block.retain()));
    old.clear();
  }

  /** The range must lie within the object. A read holds its blocks even if they are evicted, so misses wait for room. */
  read(object: ObjectRef, offset: number, length: number): Promise<BorrowedBuffer> {
    const [first, end] = blocksOf(offset, length);
    let missing = 0;
    for (let index = first; index < end; index++) if (!this.has(object, index)) missing += BLOCK_SIZE;
    const lend = () => this.lend(object, offset, length);
    if (missing === 0) return lend();
    const room = Math.min(missing, object.size);
    // With room, the request starts in this call, and so goes out before the read-ahead that it sets off.
    return this.missRoom.tryAcquire(room)
      ? lend().finally(() => this.missRoom.release(room))
      : this.missRoom.run(lend, room);
  }

  private async lend(object: ObjectRef, offset: number, length: number): Promise<BorrowedBuffer> {
    const [first, end] = blocksOf(offset, length);
    const blocks: Block[] = [];
    for (let index = first; index < end; index = first + blocks.length) {
      const cached = this.blocks.get(nameOf(object, index));
      const run = cached ? [cached] : this.reserveRun(object, index, end);
      for (const block of run) blocks.push(block.retain());
      this.counts[cached ? 'hits' : 'misses'] += run.length;
      if (!cached) void this.fetch(object, index, run, this.stopping.signal);
    }

    const release = () => blocks.forEach((block) => block.release());
    try {
      if (!blocks.every((block) => block.isWhole)) await Promise.all(blocks.map((block) => block.arrived()));
    } catch (error) {
      release();
      throw error;
    }
    const whole = blocks.map((block) => block.bytes);
    return { chunks: sliceChunks(whole, offset - first * BLOCK_SIZE, length), release };
  }

  /** Starts one request for the first run of missing blocks in the range. Returns it, and the block after it. */
  prefetch(object: ObjectRef, first: number, end: number): { request?: Prefetch; next: number } {
    let start = first;
    while (start < end && this.has(object, start)) start++;
    const blocks = this.reserveRun(object, start, end);
    if (blocks.length === 0) return { next: end };

    const cancelling = new AbortController();
    this.prefetches.add(cancelling);
    const request = {
      done: false,
      finished: this.fetch(object, start, blocks, cancelling.signal).then((succeeded) => {
        request.done = true;
        this.prefetches.delete(cancelling);
        return succeeded;
      }),
      cancel: () => {
        if (request.done || blocks.some((block) => block.isAwaited)) return;
        this.forgetUnfinished(object, start, blocks);
        cancelling.abort();
      },
    };

    return { request, next: start + blocks.length };
  }

  /** Starts a request for each run of missing blocks in the range. */
  prefetchAll(object: ObjectRef, first: number, end: number): Prefetch[] {
    const requests: Prefetch[] = [];
    while (first < end) {
      const { request, next } = this.prefetch(object, first, end);
      if (request) requests.push(request);
      first = next;
    }
    return requests;
  }

  /** Whether the block is cached, or on its way. */
  has(object: ObjectRef, index: number): boolean {
    return this.blocks.has(nameOf(object, index));
  }

  private isWhole(object: ObjectRef, index: number): boolean {
    return this.blocks.peek(nameOf(object, index))?.isWhole ?? false;
  }

  /** Whether reading the object's first byte would ask the store. */
  lacksStart(object: ObjectRef): boolean {
    return !this.isWhole(object, 0) && !this.source.disk?.has(object, 0);
  }

  hasAll(object: ObjectRef): boolean {
    if (this.source.disk?.count(object) === blockCount(object)) return true;
    for (let index = 0; index < blockCount(object); index++) if (!this.isWhole(object, index)) return false;
    return true;
  }

  /** Drops blocks that will not be read again. The reads that hold them still get their bytes. */
  recycle(object: ObjectRef, first: number, end: number): void {
    for (let index = first; index < end; index++) this.drop(object, index);
  }

  private drop(object: ObjectRef, index: number): void {
    this.blocks.delete(nameOf(object, index));
  }

  /** Drops the object at a key, and all below the directory of that name. */
  forget(key: string): void {
    for (const name of [...this.blocks.keys()]) {
      const held = name.slice(name.lastIndexOf('\0') + 1);
      if (key === '' || held === key || held.startsWith(`${key}/`)) this.blocks.delete(name);
    }
    this.source.disk?.forget(key);
  }

  /** Moves cached blocks to another key or version with the same bytes, as after a rename. */
  carryOver(from: ObjectRef, to: ObjectRef, most = MOST_CARRIED_BLOCKS): void {
    if (blockCount(from) > most || nameOf(from, 0) === nameOf(to, 0)) return;
    for (let index = 0; index < blockCount(from); index++) {
      const block = this.blocks.peek(nameOf(from, index));
      if (!block?.isWhole || this.has(to, index)) continue;
      block.retain();
      this.drop(from, index);
      this.blocks.set(nameOf(to, index), block);
    }
  }

  async keepTail(from: ObjectRef, to: ObjectRef, fill: (span: Span, chunks: Uint8Array[]) => Promise<void>) {
    const start = from.size - (from.size % BLOCK_SIZE);
    const isAtHand = start === from.size || this.isWhole(from, start / BLOCK_SIZE);
    const isShort = to.size - start <= MOST_CARRIED_BLOCKS * BLOCK_SIZE;
    for (const span of isAtHand && isShort ? piecesOf([start, to.size], BLOCK_SIZE) : []) {
      const block = new Block(span[1] - span[0], this.pool).retain();
      await fill(span, [block.bytes]);
      block.settle();
      this.blocks.set(nameOf(to, span[0] / BLOCK_SIZE), block);
    }
    this.carryOver({ ...from, size: start }, to, MOST_BLOCKS_OF_A_LOG);
  }

  async borrow(size: number): Promise<WritableBuffer> {
    await this.uploadRoom.acquire(size);
    const chunks = this.pool.takeMany(size);
    return {
      chunks,
      release: () => {
        for (const chunk of chunks) this.pool.give(chunk);
        this.uploadRoom.release(size);
      },
      keepAs: (object) => {
        chunks.forEach((chunk, index) => {
          const block = new Block(chunk.length, this.pool, chunk).retain();
          block.settle();
          this.blocks.set(nameOf(object, index), block);
        });
        this.uploadRoom.release(size);
      },
    };
  }

  close(): void {
    for (const controller of [this.stopping, ...this.prefetches]) controller.abort();
    this.blocks.clear();
  }

  /** Adds empty blocks up to the next cached one, each held once for the cache and once for the fetch to come. */
  private reserveRun(object: ObjectRef, first: number, end: number): Block[] {
    const blocks: Block[] = [];
    for (let index = first; index < end && !this.has(object, index); index++) {
      const block = new Block(Math.min(BLOCK_SIZE, object.size - index * BLOCK_SIZE), this.pool);
      this.blocks.set(nameOf(object, index), block.retain().retain());
      blocks.push(block);
    }
    return blocks;
  }

  /** Never fails: the blocks carry the failure to whoever waits for them. */
  private async fetch(object: ObjectRef, first: number, blocks: Block[], signal: AbortSignal): Promise<boolean> {
    let failure: Error | undefined;
    try {
      await this.source.fill(object, first, blocks, signal, () => this.counts.diskHits++);
    } catch (error) {
      failure = error as Error;
    }
    this.forgetUnfinished(object, first, blocks);
    for (const block of blocks) {
      if (!block.isWhole) block.settle(failure ?? new Error(`${object.key}: the store sent too few bytes`));
      block.release();
    }
    return failure === undefined;
  }

  private forgetUnfinished(object: ObjectRef, first: number, blocks: readonly Block[]): void {
    blocks.forEach((block, index) => {
      if (!block.isWhole && this.blocks.peek(nameOf(object, first + index)) === block) this.drop(object, first + index);
    });
  }
}
