import type { Writeback } from '../writeback/api.js';
import type { FileState } from '../writeback/file-state.js';
import { FsError } from './errors.js';

/**
 * Call it before a file's bytes are deleted, replaced or cut off. A rename that is refused after it was acknowledged
 * brings the file back at its old name. A program that has not been told takes that name for free, as in
 * `mv log log.1; echo new > log`, and would destroy the only copy.
 */
export function requireExpendable(writeback: Writeback, { key, origin }: FileState): void {
  const rename = origin?.key === key && writeback.failures.unreportedRenameOf(origin);
  if (!rename) return;
  const cure = 'It is protected until "bucketmount sync" has reported that';
  throw new FsError('EBUSY', `${key} is back, since its rename was refused (${rename.reason}). ${cure}`);
}
