// The structures of linux/fuse.h that go to the kernel.
import type {
  Absence,
  Attributes,
  DirectoryItem,
  Entry,
  FileLock,
  HandleId,
  Invalidation,
  Space,
  Stat,
} from '../../vfs/api.js';
import { ROOT } from '../../vfs/api.js';
import { blocksOf, PREFERRED_IO_SIZE, splitTime } from '../system-calls.js';
import { EXPIRE_ONLY, LOCK_TYPE, MAJOR, MAX_TRANSFER, MINOR, NOTIFY, OUT_HEADER_SIZE, writeU64 } from './protocol.js';

const ATTR_SIZE = 88;
const ENTRY_SIZE = 40 + ATTR_SIZE;
const DIRENT_SIZE = 24;
const FOREVER_SECONDS = 2 ** 31 - 1;

/** From Node's shared pool, which `Buffer.alloc` bypasses. */
const zeroed = (size: number) => Buffer.allocUnsafe(size).fill(0);

/** A file's three times are mostly equal, and bigint arithmetic is slow. */
const lastTime = { time: 0n, low: 0, high: 0, nanoseconds: 0 };

function putTime(out: Buffer, secondsAt: number, nanosecondsAt: number, time: bigint): void {
  if (time !== lastTime.time) {
    const { seconds, nanoseconds } = splitTime(time);
    lastTime.time = time;
    lastTime.low = Number(BigInt.asUintN(32, seconds));
    lastTime.high = Number(BigInt.asUintN(32, seconds >> 32n));
    lastTime.nanoseconds = nanoseconds;
  }
  out.writeUInt32LE(lastTime.low, secondsAt);
  out.writeUInt32LE(lastTime.high, secondsAt + 4);
  out.writeUInt32LE(lastTime.nanoseconds, nanosecondsAt);
}

function putValidity(out: Buffer, secondsAt: number, nanosecondsAt: number, validFor: number): void {
  const milliseconds = Math.floor(Math.min(Math.max(validFor, 0), FOREVER_SECONDS * 1000));
  out.writeUInt32LE(Math.floor(milliseconds / 1000), secondsAt);
  out.writeUInt32LE((milliseconds % 1000) * 1e6, nanosecondsAt);
}

function putStat(out: Buffer, at: number, stat: Stat): void {
  writeU64(out, at, stat.ino);
  writeU64(out, at + 8, stat.size);
  writeU64(out, at + 16, blocksOf(stat.size));
  putTime(out, at + 24, at + 48, stat.atime);
  putTime(out, at + 32, at + 52, stat.mtime);
  putTime(out, at + 40, at + 56, stat.ctime);
  out.writeUInt32LE(stat.mode, at + 60);
  out.writeUInt32LE(stat.nlink, at + 64);
  out.writeUInt32LE(stat.uid, at + 68);
  out.writeUInt32LE(stat.gid, at + 72);
  out.writeUInt32LE(stat.rdev, at + 76);
  out.writeUInt32LE(PREFERRED_IO_SIZE, at + 80);
}

/** Node 0 tells the kernel to remember that the name is absent. */
function putEntry(out: Buffer, at: number, entry: Entry | Absence, generation: number): void {
  putValidity(out, at + 16, at + 32, entry.validFor);
  if (entry.node === undefined) return;
  writeU64(out, at, entry.node);
  if (entry.node !== ROOT) out.writeUInt32LE(generation, at + 8);
  putValidity(out, at + 24, at + 36, entry.validFor);
  putStat(out, at + 40, entry.stat);
}

export function entryOut(entry: Entry | Absence, generation: number): Buffer {
  const out = zeroed(ENTRY_SIZE);
  putEntry(out, 0, entry, generation);
  return out;
}

export function attrOut({ stat, validFor }: Attributes): Buffer {
  const out = zeroed(16 + ATTR_SIZE);
  putValidity(out, 0, 8, validFor);
  putStat(out, 16, stat);
  return out;
}

export function openOut(handle: HandleId, flags: number): Buffer {
  const out = zeroed(16);
  writeU64(out, 0, handle);
  out.writeUInt32LE(flags, 8);
  return out;
}

/** For WRITE, and for GETXATTR or LISTXATTR with size 0. */
export function sizeOut(size: number): Buffer {
  const out = zeroed(8);
  writeU64(out, 0, size);
  return out;
}

/** For GETLK. */
export function lockOut(lock: FileLock | undefined): Buffer {
  const out = zeroed(24);
  out.writeBigUInt64LE(lock?.start ?? 0n, 0);
  out.writeBigUInt64LE(lock?.end ?? 0n, 8);
  out.writeUInt32LE(LOCK_TYPE[lock?.mode ?? 'unlock'], 16);
  out.writeUInt32LE(lock?.pid ?? 0, 20);
  return out;
}

export function statfsOut(space: Space): Buffer {
  const out = zeroed(80);
  const counts = [space.blocks, space.freeBlocks, space.freeBlocks, space.files, space.freeFiles];
  counts.forEach((count, index) => writeU64(out, index * 8, count));
  out.writeUInt32LE(space.blockSize, 40);
  out.writeUInt32LE(space.maxNameLength, 44);
  out.writeUInt32LE(space.blockSize, 48);
  return out;
}

export function direntSize(name: string, withEntry: boolean): number {
  return (withEntry ? ENTRY_SIZE : 0) + ((DIRENT_SIZE + Buffer.byteLength(name) + 7) & ~7);
}

export function direntsOut(items: DirectoryItem[], withEntries: boolean, generation: number): Buffer {
  const out = zeroed(items.reduce((size, item) => size + direntSize(item.name, withEntries), 0));
  let at = 0;
  for (const item of items) {
    if (withEntries) {
      if (item.entry) putEntry(out, at, item.entry, generation);
      at += ENTRY_SIZE;
    }
    writeU64(out, at, item.ino);
    writeU64(out, at + 8, item.next);
    out.writeUInt32LE(out.write(item.name, at + DIRENT_SIZE), at + 16);
    out.writeUInt32LE(item.type >> 12, at + 20);
    at += direntSize(item.name, false);
  }
  return out;
}

export function initOut(init: { flags: number; readAhead: number; maxBackground: number; maxPages: number }): Buffer {
  const out = zeroed(64);
  out.writeUInt32LE(MAJOR, 0);
  out.writeUInt32LE(MINOR, 4);
  out.writeUInt32LE(init.readAhead, 8);
  out.writeUInt32LE(init.flags, 12);
  out.writeUInt16LE(init.maxBackground, 16);
  out.writeUInt16LE(init.maxBackground, 18); // the congestion threshold, past which the kernel drops read-ahead
  out.writeUInt32LE(MAX_TRANSFER, 20);
  out.writeUInt32LE(1, 24); // times are exact to the nanosecond
  out.writeUInt16LE(init.maxPages, 28);
  return out;
}

/** A whole message, header included. */
export function notificationOut(notification: Invalidation): Buffer {
  const body = OUT_HEADER_SIZE;
  const length = 'node' in notification ? 24 : 16 + Buffer.byteLength(notification.name) + 1;
  const out = zeroed(body + length + (notification.kind === 'end' ? 1 : 0));
  out.writeUInt32LE(out.length, 0);
  switch (notification.kind) {
    case 'entry':
    case 'expired':
      out.writeUInt32LE(NOTIFY.INVAL_ENTRY, 4);
      writeU64(out, body, notification.parent);
      out.writeUInt32LE(out.write(notification.name, body + 16), body + 8);
      if (notification.kind === 'expired') out.writeUInt32LE(EXPIRE_ONLY, body + 12);
      break;
    case 'end':
      // Storing a byte makes the file at least that long.
      out.writeUInt32LE(NOTIFY.STORE, 4);
      writeU64(out, body, notification.node);
      writeU64(out, body + 8, notification.size - 1);
      out.writeUInt32LE(1, body + 16);
      out.writeUInt8(notification.lastByte, body + 24);
      break;
    case 'unused':
      out.writeUInt32LE(NOTIFY.PRUNE, 4);
      out.writeUInt32LE(1, body);
      writeU64(out, body + 16, notification.node);
      break;
    default:
      out.writeUInt32LE(NOTIFY.INVAL_INODE, 4);
      writeU64(out, body, notification.node);
      // A negative offset keeps the page cache. Offset 0 with length 0 drops all of it.
      if (notification.kind === 'attributes') out.writeBigInt64LE(-1n, body + 8);
  }
  return out;
}
