import { KiB, MiB } from '../support/units.js';

/** Small enough that a random read wastes little time, and large enough that a long one handles few blocks. */
export const BLOCK_SIZE = 128 * KiB;

/** Files up to this size are prefetched whole. A larger one takes so long that its own read-ahead hides the delay. */
export const SMALL_FILE = 1 * MiB;

/** What an inode costs in memory, with its name and its object's record. */
const BYTES_PER_INODE = 1 * KiB;
/** Spare buffers go back to the system after this long with no use for them. */
const IDLE_TIME = 5000;

export interface MemoryShares {
  blocks: number;
  /** A part of `blocks`. */
  readAhead: number;
  /** For the blocks that reads are waiting for, which may have been evicted already. */
  misses: number;
  uploads: number;
  maxInodes: number;
}

/** Divides `--memory`. */
export function shareMemory(bytes: number): MemoryShares {
  return {
    blocks: bytes / 2,
    readAhead: bytes / 4,
    misses: bytes / 8,
    uploads: bytes / 4,
    maxInodes: bytes / 8 / BYTES_PER_INODE,
  };
}

/** Reuses block buffers, since allocating and collecting them would cost more than filling them does. */
export class BufferPool {
  private readonly spare: ArrayBufferLike[] = [];
  private readonly idle = setTimeout(() => (this.spare.length = 0), IDLE_TIME).unref();

  /** The memory that `take` gives for this size. A buffer under half a block is not worth a whole one. */
  static footprint(size: number): number {
    return size <= BLOCK_SIZE / 2 ? size : BLOCK_SIZE;
  }

  /** A buffer of at most a block, with any bytes in it. */
  take(size: number): Uint8Array {
    if (BufferPool.footprint(size) < BLOCK_SIZE) return Buffer.allocUnsafeSlow(size);
    return Buffer.from(this.spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK_SIZE).buffer, 0, size);
  }

  takeMany(size: number): Uint8Array[] {
    const count = Math.ceil(size / BLOCK_SIZE);
    return Array.from({ length: count }, (_, index) => this.take(Math.min(BLOCK_SIZE, size - index * BLOCK_SIZE)));
  }

  give({ buffer }: Uint8Array): void {
    if (buffer.byteLength !== BLOCK_SIZE) return;
    this.spare.push(buffer);
    this.idle.refresh();
  }
}
