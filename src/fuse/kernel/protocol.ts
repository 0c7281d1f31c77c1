// The numbers of linux/fuse.h that this front end uses.
import { KiB, MiB } from '../../support/units.js';

export const MAJOR = 7;
export const MINOR = 35;
/** Linux 3.15, from which the structures have had today's sizes. */
export const OLDEST_MINOR = 23;

/** Linux 5.1, from which a server can ask whether the kernel still waits for a request. */
export const RESUMING_MINOR = 29;

export const IN_HEADER_SIZE = 40;
export const OUT_HEADER_SIZE = 16;
/** The most that the kernel allows unless it is reconfigured. */
export const MAX_TRANSFER = 1 * MiB;
export const REQUEST_BUFFER_SIZE = MAX_TRANSFER + 4 * KiB;

export enum Opcode {
  lookup = 1,
  forget = 2,
  getattr = 3,
  setattr = 4,
  readlink = 5,
  symlink = 6,
  mknod = 8,
  mkdir = 9,
  unlink = 10,
  rmdir = 11,
  rename = 12,
  link = 13,
  open = 14,
  read = 15,
  write = 16,
  statfs = 17,
  release = 18,
  fsync = 20,
  setxattr = 21,
  getxattr = 22,
  listxattr = 23,
  removexattr = 24,
  flush = 25,
  init = 26,
  opendir = 27,
  readdir = 28,
  releasedir = 29,
  fsyncdir = 30,
  getlk = 31,
  setlk = 32,
  setlkw = 33,
  create = 35,
  interrupt = 36,
  batchForget = 42,
  fallocate = 43,
  readdirplus = 44,
  rename2 = 45,
  copyFileRange = 47,
  /** From Linux 6.18. The older call asks for 4 GiB at most. */
  copyFileRange64 = 53,
}

export const INIT = {
  ASYNC_READ: 1 << 0,
  POSIX_LOCKS: 1 << 1,
  ATOMIC_O_TRUNC: 1 << 3,
  EXPORT_SUPPORT: 1 << 4,
  BIG_WRITES: 1 << 5,
  FLOCK_LOCKS: 1 << 10,
  DO_READDIRPLUS: 1 << 13,
  PARALLEL_DIROPS: 1 << 18,
  MAX_PAGES: 1 << 22,
  HANDLE_KILLPRIV_V2: 1 << 28,
};

export const FATTR = {
  MODE: 1 << 0,
  UID: 1 << 1,
  GID: 1 << 2,
  SIZE: 1 << 3,
  ATIME: 1 << 4,
  MTIME: 1 << 5,
  FH: 1 << 6,
  ATIME_NOW: 1 << 7,
  MTIME_NOW: 1 << 8,
  KILL_SUIDGID: 1 << 11,
};

export const FOPEN = { KEEP_CACHE: 1 << 1, NOFLUSH: 1 << 5 };
export const OPEN_KILL_SUIDGID = 1;
export const WRITE_CACHE = 1;
export const LK_FLOCK = 1;
export const LOCK_TYPE = { shared: 0, exclusive: 1, unlock: 2 };
export const NOTIFY = { INVAL_INODE: 2, INVAL_ENTRY: 3, STORE: 4, PRUNE: 9 };
/** Kernels before Linux 6.2 ignore it, and drop the entry. */
export const EXPIRE_ONLY = 1;
/** Linux 6.18. */
export const PRUNE_MINOR = 45;

const TWO_TO_32 = 2 ** 32;

/** Ids, sizes and offsets all fit in 53 bits, which spares a bigint for each. */
export function readU64(buffer: Buffer, at: number): number {
  return buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * TWO_TO_32;
}

export function writeU64(buffer: Buffer, at: number, value: number): void {
  buffer.writeUInt32LE(value >>> 0, at);
  buffer.writeUInt32LE(Math.floor(value / TWO_TO_32), at + 4);
}

/** The largest batch sent to the invalidation writer, in bytes: about two thousand notifications. */
export const MAX_INVALIDATION_BATCH = 96 * 1024;
