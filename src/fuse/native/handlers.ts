// The callbacks that both bindings share.
import { constants } from 'node:os';
import type { Log } from '../../support/log.js';
import type { AttributeChanges, Owner, Stat } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';
import { platform } from '../platform/index.js';
import {
  blocksOf,
  isSystemXattr,
  PERMISSIONS,
  PREFERRED_IO_SIZE,
  reportFailure,
  xattrCondition,
} from '../system-calls.js';
import type { Callback, Handlers, Int64 } from './binding.js';
import { type PathFileSystem, requireExact } from './path-file-system.js';

/** Takes a callback's arguments, and gives its result. */
export type Operations = Record<string, (...args: never[]) => unknown>;

/** How a binding differs from the other. */
export interface Dialect {
  caller(): Owner;
  /** Whether the write in progress comes from the kernel's page cache, on a handle that the kernel chose. */
  fromPageCache(): boolean;
  time(nanoseconds: bigint): unknown;
  /** The largest count of blocks or files that it can pass on. */
  maxCount: number;
}

const UNCHANGED_ID = 2 ** 32 - 1;
/** These put their result where the others put 0. */
const RETURN_A_COUNT = new Set(['read', 'write', 'getxattrInto', 'listxattrInto']);

function ownerChanges(uid: number, gid: number): AttributeChanges {
  return { ...(uid !== UNCHANGED_ID && { uid }), ...(gid !== UNCHANGED_ID && { gid }) };
}

export function sharedOperations(tree: PathFileSystem, dialect: Dialect) {
  const { fs, files } = tree;
  const statOut = (stat: Stat) => ({
    ...stat,
    blksize: PREFERRED_IO_SIZE,
    blocks: blocksOf(stat.size),
    atime: dialect.time(stat.atime),
    mtime: dialect.time(stat.mtime),
    ctime: dialect.time(stat.ctime),
  });

  return {
    getattr: (path: string) => tree.stat(path).then(statOut),
    fgetattr: (path: string, fd: number) => tree.stat(path, fd).then(statOut),
    truncate: (path: string, size: Int64) => tree.change(path, { size: Number(size) }),
    ftruncate: (path: string, fd: number, size: Int64) => tree.change(path, { size: Number(size) }, fd),
    chmod: (path: string, mode: number) => tree.change(path, { mode: mode & PERMISSIONS }),
    chown: (path: string, uid: number, gid: number) => tree.change(path, ownerChanges(uid, gid)),

    readdir: (path: string) => tree.list(path),
    fsyncdir: (path: string) => tree.syncDirectory(path),
    mkdir(path: string, mode: number) {
      const caller = dialect.caller();
      return tree.make(path, (parent, name) => fs.mkdir(parent, name, mode, caller));
    },
    mknod(path: string, mode: number, rdev: number) {
      const caller = dialect.caller();
      return tree.make(path, (parent, name) => fs.mknod(parent, name, mode, rdev, caller));
    },
    symlink(target: string, path: string) {
      const [bytes, caller] = [Buffer.from(requireExact(target)), dialect.caller()];
      return tree.make(path, (parent, name) => fs.symlink(parent, name, bytes, caller));
    },
    readlink: (path: string) => tree.withNode(path, async (node) => Buffer.from(await fs.readlink(node)).toString()),
    link: (from: string, to: string) =>
      tree.withNode(from, (node) => tree.make(to, (parent, name) => fs.link(node, parent, name))),
    unlink: (path: string) => tree.unlink(path),
    rmdir: (path: string) => tree.rmdir(path),

    async read(_path: string, fd: number, buffer: Buffer, length: number, offset: Int64) {
      const loan = await fs.read(files.get(fd).handle, Number(offset), length);
      let filled = 0;
      for (const chunk of loan.chunks) {
        buffer.set(chunk, filled);
        filled += chunk.length;
      }
      loan.release();
      return filled;
    },
    async write(_path: string, fd: number, buffer: Buffer, length: number, offset: Int64) {
      const fromPageCache = dialect.fromPageCache();
      await fs.write(files.get(fd).handle, Number(offset), buffer.subarray(0, length), { fromPageCache });
      return length;
    },
    flush: (_path: string, fd: number) => fs.flush(files.get(fd).handle),
    fsync: (_path: string, _dataOnly: boolean, fd: number) => fs.fsync(files.get(fd).handle),
    release: (_path: string, fd: number) => files.release(fd),

    async getxattr(path: string, name: string) {
      if (isSystemXattr(name)) throw new FsError('ENOTSUP');
      return Buffer.from(await tree.withNode(path, (node) => fs.getxattr(node, name)));
    },
    listxattr: (path: string) => tree.withNode(path, (node) => fs.listxattr(node)),
    // Only a resource fork has a position, and macOS is told to keep that in a helper file.
    setxattr(path: string, name: string, value: Buffer, _position: number, flags: number) {
      return tree.withNode(path, (node) =>
        fs.setxattr(node, requireExact(name), Buffer.from(value), xattrCondition(flags)),
      );
    },
    removexattr: (path: string, name: string) => tree.withNode(path, (node) => fs.removexattr(node, name)),

    statfs() {
      const space = fs.statfs();
      const [blocks, bfree, total, ffree] = [space.blocks, space.freeBlocks, space.files, space.freeFiles].map(
        (count) => Math.min(count, dialect.maxCount),
      );
      const sizes = { bsize: space.blockSize, frsize: space.blockSize, namemax: space.maxNameLength };
      return { ...sizes, blocks, bfree, bavail: bfree, files: total, ffree, favail: ffree };
    },
  } satisfies Operations;
}

function statusOf(call: string, errno: number): number {
  const noSuchXattr = errno === constants.errno.ENODATA && call.includes('xattr');
  return -(noSuchXattr ? platform.noSuchXattr : errno);
}

/** Wraps each operation in the bindings' convention: a last argument that takes minus the errno, or 0 and a result. */
export function handlersOf(operations: Operations, log: Log): Handlers {
  const wrap =
    (call: string, operation: Operations[string]) =>
    (...args: unknown[]) => {
      const done = args.pop() as Callback;
      new Promise((resolve) => resolve(operation(...(args as never[])))).then(
        (result) => (RETURN_A_COUNT.has(call) ? done(result as number) : done(0, result)),
        (error: unknown) => done(statusOf(call, reportFailure(log, call, error, String(args[0])))),
      );
    };
  return Object.fromEntries(Object.entries(operations).map(([call, operation]) => [call, wrap(call, operation)]));
}
