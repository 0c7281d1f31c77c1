import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Driver, ObjectRef } from '../../store/driver.js';
import type { WireCall } from '../../store/wire.js';
import { allFinished } from '../../support/promises.js';
import type { Block } from './block.js';
import type { DiskCache } from './disk-cache.js';
import { BLOCK_SIZE } from '../memory.js';

/** Fills blocks from the disk cache where it has them, and from the store otherwise. */
export class BlockSource {
  constructor(
    private readonly store: Driver,
    readonly disk: DiskCache | undefined,
  ) {}

  /** The blocks are consecutive. Each is settled as soon as it is full; after a failure, the rest are the caller's. */
  async fill(
    object: ObjectRef,
    first: number,
    blocks: readonly Block[],
    signal: AbortSignal,
    onDiskHit?: () => void,
  ): Promise<void> {
    const { disk } = this;
    if (!disk) return this.download(object, first, blocks, signal);

    await allFinished(
      blocks.map(async (block, index) => {
        if (!(await disk.load(object, first + index, block.bytes))) return;
        onDiskHit?.();
        block.settle();
      }),
    );
    const downloads: Promise<void>[] = [];
    for (let start = 0, end: number; start < blocks.length; start = end + 1) {
      for (end = start; blocks[end]?.isWhole === false;) end++;
      const [at, run] = [first + start, blocks.slice(start, end)];
      if (run.length > 0) downloads.push(disk.catchUp().then(() => this.download(object, at, run, signal)));
    }
    await allFinished(downloads);
  }

  private async download(
    object: ObjectRef,
    first: number,
    blocks: readonly Block[],
    signal: AbortSignal,
  ): Promise<void> {
    const range = { offset: first * BLOCK_SIZE, length: blocks.reduce((sum, { size }) => sum + size, 0) };
    let [current, filled] = [0, 0];
    let lastChunk: Uint8Array | undefined;
    const sink = (chunk: Uint8Array) => {
      lastChunk = chunk;
      for (let taken = 0, block; taken < chunk.length && (block = blocks[current]);) {
        const length = Math.min(chunk.length - taken, block.size - filled);
        const isInPlace = chunk.buffer === block.bytes.buffer && chunk.byteOffset === block.bytes.byteOffset + filled;
        if (!isInPlace) block.bytes.set(chunk.subarray(taken, taken + length), filled);
        taken += length;
        filled += length;
        if (filled < block.size) continue;
        block.settle();
        this.disk?.keep(object, first + current, block);
        [current, filled] = [current + 1, 0];
      }
    };
    const call: WireCall = {
      signal,
      // Only for the request whose bytes reach the sink as they are: not a hedge that lost, nor one that is decoded.
      destinationAfter: (chunk) => (chunk === lastChunk ? blocks[current]?.bytes.subarray(filled) : undefined),
    };
    try {
      await this.store.read(object, range, sink, call);
    } catch (error) {
      // TLS may still write the records that it holds to a block, until the turn in which it was cancelled is over.
      await nextTurn();
      throw error;
    }
  }
}
