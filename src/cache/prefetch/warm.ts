// Fills the disk cache ahead of need, without passing through the blocks that readers have in memory.
import type { ObjectRef } from '../../store/driver.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { piecesOf, type Span } from '../../support/ranges.js';
import { Semaphore } from '../../support/semaphore.js';
import { MiB } from '../../support/units.js';
import { UserError } from '../../support/user-error.js';
import type { BlockSource } from '../blocks/block-source.js';
import { Block } from '../blocks/block.js';
import { diskCost } from '../blocks/disk-cache.js';
import { BLOCK_SIZE, type BufferPool } from '../memory.js';

const PIECE = 4 * MiB;
const PARALLEL_PIECES = 64;

export interface WarmProgress {
  files: number;
  bytes: number;
  totalFiles: number;
  totalBytes: number;
}

export interface WarmOptions {
  source: BlockSource;
  pool: BufferPool;
  /** Bytes that may be in memory at once. */
  memory: number;
  onProgress: (progress: WarmProgress) => void;
  signal: AbortSignal;
}

function mebibytes(bytes: number): string {
  return `${Math.ceil(bytes / MiB)}MiB`;
}

/** Returns, by key, the reason for each object that could not be cached whole. */
export async function warm(objects: readonly ObjectRef[], options: WarmOptions): Promise<Map<string, string>> {
  const { source, pool, onProgress, signal } = options;
  const { disk } = source;
  if (!disk) throw new UserError('This mount has no disk cache to warm. Mount it with --disk-cache SIZE');
  const cost = objects.reduce((sum, { size }) => sum + diskCost(size), 0);
  if (cost > disk.capacity) {
    const sizes = `It needs ${mebibytes(cost)}, and the disk cache holds ${mebibytes(disk.capacity)}`;
    throw new UserError(`${sizes}. Warm less, or mount with a larger --disk-cache`);
  }

  const totalBytes = objects.reduce((sum, { size }) => sum + size, 0);
  const files = objects.filter(({ size }) => size === 0).length;
  const progress = { files, bytes: 0, totalFiles: objects.length, totalBytes };
  const failures = new Map<string, string>();
  const room = new Semaphore(options.memory);

  async function fetch(object: ObjectRef, [start, end]: Span): Promise<void> {
    const blocks = pool.takeMany(end - start).map((bytes) => new Block(bytes.length, pool, bytes).retain());
    try {
      await source.fill(object, start / BLOCK_SIZE, blocks, signal);
    } catch (error) {
      failures.set(object.key, (error as Error).message);
    } finally {
      for (const block of blocks) block.release();
    }
  }

  onProgress({ ...progress });
  const pieces = objects.flatMap((object) => [...piecesOf([0, object.size], PIECE)].map((span) => ({ object, span })));
  await mapConcurrently(pieces, PARALLEL_PIECES, async ({ object, span }) => {
    signal.throwIfAborted();
    if (!failures.has(object.key)) await room.run(() => fetch(object, span), span[1] - span[0]);
    progress.bytes += span[1] - span[0];
    if (span[1] === object.size) progress.files++;
    onProgress({ ...progress });
  });

  await disk.finishWrites();
  for (const object of objects) {
    const whole = disk.count(object) === Math.ceil(object.size / BLOCK_SIZE);
    if (!whole && !failures.has(object.key)) failures.set(object.key, 'the disk has no room for it');
  }
  return failures;
}
