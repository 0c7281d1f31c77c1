import { closeSync, fsync, openSync, statfsSync } from 'node:fs';
import { promisify } from 'node:util';

/** Whether a write of this size leaves the disk a reserve: so many bytes, or on a small disk that share of it. */
export function leavesReserve(directory: string, size: number, reserve: { bytes: number; share: number }): boolean {
  const { bavail, blocks, bsize } = statfsSync(directory);
  return bavail * bsize - size >= Math.min(reserve.bytes, blocks * bsize * reserve.share);
}

/** Makes a file's bytes, or a directory's entries, survive a power cut. */
export async function syncPath(path: string): Promise<void> {
  const descriptor = openSync(path, 'r');
  try {
    await promisify(fsync)(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
