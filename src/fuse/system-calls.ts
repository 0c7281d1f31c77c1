// The flags and numbers of system calls, which reach both front ends in the same form.
import { constants } from 'node:fs';
import { constants as os } from 'node:os';
import type { Log } from '../support/log.js';
import { KiB } from '../support/units.js';
import type { OpenFlags } from '../vfs/api.js';
import { errnoOf, FsError, reasonOf } from '../vfs/errors.js';
import { platform } from './platform/index.js';

/** Programs size their buffers by st_blksize. More would turn each small buffered read into a large fetch. */
export const PREFERRED_IO_SIZE = 128 * KiB;
export const NANOSECONDS = 1_000_000_000n;
export const PERMISSIONS = 0o7777;

const FALLOC = { KEEP_SIZE: 1, PUNCH_HOLE: 2, ZERO_RANGE: 16 };

export const blocksOf = (size: number) => Math.ceil(size / 512);

/** Before 1970 the seconds are negative, but the nanoseconds still count upwards. */
export function splitTime(time: bigint): { seconds: bigint; nanoseconds: number } {
  const seconds = (time < 0n ? time - NANOSECONDS + 1n : time) / NANOSECONDS;
  return { seconds, nanoseconds: Number(time - seconds * NANOSECONDS) };
}

export function openFlags(flags: number): OpenFlags {
  return {
    write: (flags & (constants.O_WRONLY | constants.O_RDWR | constants.O_TRUNC)) !== 0,
    writeOnly: (flags & constants.O_WRONLY) !== 0,
    truncate: (flags & constants.O_TRUNC) !== 0,
    append: (flags & constants.O_APPEND) !== 0,
    exclusive: (flags & constants.O_EXCL) !== 0,
  };
}

export function renameOptions(flags: number, { renameNoReplace } = platform.flags): { noReplace: boolean } {
  if (flags & ~renameNoReplace) throw new FsError('EINVAL');
  return { noReplace: flags === renameNoReplace };
}

export function fallocateOptions(mode: number): { keepSize: boolean; zero: boolean } {
  const zeroing = FALLOC.PUNCH_HOLE | FALLOC.ZERO_RANGE;
  if (mode & ~(FALLOC.KEEP_SIZE | zeroing)) throw new FsError('ENOTSUP');
  return { keepSize: (mode & FALLOC.KEEP_SIZE) !== 0, zero: (mode & zeroing) !== 0 };
}

export function xattrCondition(
  flags: number,
  { xattrCreate, xattrReplace } = platform.flags,
): 'create' | 'replace' | undefined {
  if (flags & xattrCreate) return 'create';
  return flags & xattrReplace ? 'replace' : undefined;
}

/** ACLs and security labels. After one "not supported" answer, `ls -l` stops asking about each file. */
export const isSystemXattr = (name: string) => name.startsWith('security.') || name.startsWith('system.');

export const packXattrNames = (names: string[]) => Buffer.from(names.map((name) => `${name}\0`).join(''));

/** Returns the errno for a failed call, and logs the error if the errno alone does not explain it. */
export function reportFailure(log: Log, call: string, error: unknown, path?: string): number {
  const errno = errnoOf(error);
  const reason = reasonOf(error);
  if (reason !== undefined) log.warn({ call, errno, path }, reason);
  return os.errno[errno];
}
