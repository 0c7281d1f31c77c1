// fuse-native 2.2.6, on libfuse 2.9, with its faults worked around.
import { constants } from 'node:fs';
import type { Log } from '../../support/log.js';
import type { Owner } from '../../vfs/api.js';
import { errnoOf, FsError } from '../../vfs/errors.js';
import { platform } from '../platform/index.js';
import { packXattrNames } from '../system-calls.js';
import type { Adapter, Callback, FuseClass } from './binding.js';
import { handlersOf, sharedOperations } from './handlers.js';
import type { PathFileSystem } from './path-file-system.js';

/** Without them writes are 4 KiB, and O_TRUNC publishes an empty object before the open. */
const OPTIONS = ['big_writes', 'max_write=131072', 'atomic_o_trunc'];

/** The binding drops the flags of a create. It may have had O_EXCL, so it must not open a file that has just appeared. */
function refuseExisting(error: unknown): never {
  throw errnoOf(error) === 'ESTALE' ? new FsError('EEXIST') : error;
}

/** The binding does not report the caller. Without allow_other it can only be our own user. */
const caller = (): Owner => ({ uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 });
/** With allow_other the caller may be anyone, so none counts as root. */
const OPEN_OPTIONS = { canBypass: false, keepsSetId: false };
/** Unsigned milliseconds. */
const time = (nanoseconds: bigint) => Math.max(0, Number(nanoseconds / 1_000_000n));

interface Dispatcher {
  _op_getattr(this: { ops: object }, signal: Callback, path: string): void;
}

/** An empty buffer asks for the value's size. */
function copyXattr(value: Buffer, room: Buffer): number {
  if (room.length === 0) return value.length;
  if (value.length > room.length) throw new FsError('ERANGE');
  return value.copy(room);
}

export function adaptFuseNative(Fuse: FuseClass, directory: string, tree: PathFileSystem, log: Log): Adapter {
  const shared = sharedOperations(tree, { caller, fromPageCache: () => false, time, maxCount: 2 ** 32 - 1 });
  let warned = false;
  const operations = {
    ...shared,
    open: async (path: string, flags: number) => (await tree.open(path, flags, OPEN_OPTIONS)).fd,
    create: (path: string, mode: number) => tree.create(path, mode, constants.O_RDWR, caller()).catch(refuseExisting),
    rename: (from: string, to: string) => tree.rename(from, to),
    // The binding passes the atime twice, so the mtime that was asked for is unknown.
    utimens() {
      if (!warned) log.warn('fuse-native cannot set times, so files keep the time of their last write. Use fuse-napi.');
      warned = true;
    },
    getxattrInto: async (path: string, name: string, room: Buffer) =>
      copyXattr(await shared.getxattr(path, name), room),
    listxattrInto: async (path: string, room: Buffer) => copyXattr(packXattrNames(await shared.listxattr(path)), room),
  };
  const handlers = handlersOf(operations, log) as Record<keyof typeof operations, (...args: unknown[]) => void>;

  // The binding's unmount passes the path through a shell. We unmount ourselves, and let it only clean up.
  Fuse.unmount = (_directory, done) => done(null);
  const fuse = Object.assign(new Fuse(directory, handlers, { timeout: false }), {
    // The binding's version ignores the open file, and stats the path.
    _op_fgetattr(this: Dispatcher, signal: Callback, path: string, fd: number) {
      const ops = { getattr: (_path: string, done: Callback) => handlers.fgetattr(path, fd, done) };
      this._op_getattr.call({ ops }, signal, path);
    },
    // The binding's versions report more bytes than the buffer holds, instead of ERANGE.
    _op_getxattr(signal: Callback, path: string, name: string, room: Buffer) {
      handlers.getxattrInto(path, name, room, (status: number) => signal(status, room.buffer));
    },
    _op_listxattr(signal: Callback, path: string, room: Buffer) {
      handlers.listxattrInto(path, room, (status: number) => signal(status, room.buffer));
    },
  });
  return { fuse, options: OPTIONS, disconnected: platform.watchForDisconnection(directory) };
}
