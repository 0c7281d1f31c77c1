// Translates each FUSE request into a file system call. The offsets are those of its `fuse_*_in` structure.
import type { Absence, AttributeChanges, Entry, FileSystem, HandleId, NodeId } from '../../vfs/api.js';
import { droppingSetId, dropSetId } from '../set-id.js';
import {
  fallocateOptions,
  isSystemXattr,
  openFlags,
  packXattrNames,
  PERMISSIONS,
  renameOptions,
  xattrCondition,
} from '../system-calls.js';
import { attrOut, direntSize, direntsOut, entryOut, openOut, sizeOut, statfsOut } from './encode.js';
import { lockOperations } from './lock-operations.js';
import { lookupOperations } from './lookup-operations.js';
import { FATTR, FOPEN, Opcode, OPEN_KILL_SUIDGID, WRITE_CACHE } from './protocol.js';
import { EMPTY, empty, entryReply, reply, replyOrUndo, type Operations, type Outcome, type Reply } from './reply.js';
import type { Request } from './request.js';

/** The open files, which are ours to release if the connection ends first. */
export type OpenFiles = Set<HandleId>;

type InvalidateAttributes = (node: NodeId) => void;

function attributeChanges(request: Request): AttributeChanges {
  const valid = request.u32(0);
  const changes: AttributeChanges = {};
  if (valid & FATTR.SIZE) changes.size = request.u64(16);
  if (valid & FATTR.ATIME) changes.atime = valid & FATTR.ATIME_NOW ? 'now' : request.time(32, 56);
  if (valid & FATTR.MTIME) changes.mtime = valid & FATTR.MTIME_NOW ? 'now' : request.time(40, 60);
  if (valid & FATTR.MODE) changes.mode = request.u32(68) & PERMISSIONS;
  if (valid & FATTR.UID) changes.uid = request.u32(76);
  if (valid & FATTR.GID) changes.gid = request.u32(80);
  return changes;
}

function nameOperations(fs: FileSystem, invalidate: InvalidateAttributes): Operations {
  const withEntry = (entry: Entry | Absence) => entryReply(fs, entry);

  function rename(request: Request, namesAt: number, flags: number) {
    const newParent = request.u64(0);
    const name = request.name(namesAt);
    const newName = request.name(request.after(namesAt), newParent);
    return fs
      .rename(request.node, name, newParent, newName, { ...renameOptions(flags), once: request.once })
      .then(empty);
  }

  return {
    [Opcode.mkdir]: (request) =>
      fs.mkdir(request.node, request.name(8), request.u32(0), request.caller, request.once).then(withEntry),
    [Opcode.mknod]: (request) =>
      fs
        .mknod(request.node, request.name(16), request.u32(0), request.u32(4), request.caller, request.once)
        .then(withEntry),
    [Opcode.symlink](request) {
      const targetAt = request.after(0);
      const target = Buffer.from(request.bytes(targetAt, request.after(targetAt) - targetAt - 1));
      return fs.symlink(request.node, request.name(0), target, request.caller, request.once).then(withEntry);
    },
    [Opcode.readlink]: (request) => fs.readlink(request.node).then(reply),
    async [Opcode.link](request) {
      const source = request.u64(0);
      const entry = await fs.link(source, request.node, request.name(8), request.once);
      // The new name is another inode, so the reply does not bring the source's link count up to date.
      invalidate(source);
      return withEntry(entry);
    },
    [Opcode.unlink]: (request) => fs.unlink(request.node, request.name(0), request.once).then(empty),
    [Opcode.rmdir]: (request) => fs.rmdir(request.node, request.name(0), request.once).then(empty),
    [Opcode.rename]: (request) => rename(request, 8, 0),
    [Opcode.rename2]: (request) => rename(request, 16, request.u32(8)),
  };
}

function attributeOperations(fs: FileSystem): Operations {
  /** A buffer size of 0 asks for the value's size. */
  function xattrReply(value: Uint8Array, room: number): Outcome {
    if (room === 0) return reply(sizeOut(value.length));
    return value.length > room ? 'ERANGE' : reply(value);
  }

  return {
    async [Opcode.setattr](request) {
      const valid = request.u32(0);
      const handle = valid & FATTR.FH ? request.u64(8) : undefined;
      let changes = attributeChanges(request);
      // Before it writes to a set-id file, the kernel sends a setattr that asks for nothing.
      if (valid & FATTR.KILL_SUIDGID || Object.keys(changes).length === 0) {
        changes = { ...(await droppingSetId(fs, request.node)), ...changes };
      }
      return reply(attrOut(await fs.setattr(request.node, changes, handle)));
    },
    [Opcode.getxattr](request) {
      const [room, name] = [request.u32(0), request.text(8)];
      if (isSystemXattr(name)) return 'ENOTSUP';
      return fs.getxattr(request.node, name).then((value) => xattrReply(value, room));
    },
    async [Opcode.listxattr](request) {
      const room = request.u32(0);
      return xattrReply(packXattrNames(await fs.listxattr(request.node)), room);
    },
    [Opcode.setxattr](request) {
      const value = Buffer.from(request.bytes(request.after(8), request.u32(0)));
      return fs
        .setxattr(request.node, request.text(8), value, xattrCondition(request.u32(4)), request.once)
        .then(empty);
    },
    [Opcode.removexattr]: (request) => fs.removexattr(request.node, request.text(0), request.once).then(empty),
    [Opcode.statfs]: () => reply(statfsOut(fs.statfs())),
  };
}

function fileOperations(fs: FileSystem, files: OpenFiles, invalidate: InvalidateAttributes): Operations {
  function opened(handle: HandleId, needsFlush: boolean): Buffer {
    files.add(handle);
    return openOut(handle, FOPEN.KEEP_CACHE | (needsFlush ? 0 : FOPEN.NOFLUSH));
  }

  function release(handle: HandleId): Reply {
    if (files.delete(handle)) fs.release(handle);
    return EMPTY;
  }

  async function copyFileRange(request: Request): Promise<Reply> {
    const from = { handle: request.u64(0), offset: request.u64(8) };
    const to = { handle: request.u64(24), offset: request.u64(32) };
    return reply(sizeOut(await fs.copyRange(from, to, request.u64(40))));
  }

  return {
    [Opcode.copyFileRange]: copyFileRange,
    [Opcode.copyFileRange64]: copyFileRange,
    async [Opcode.create](request) {
      const flags = openFlags(request.u32(0));
      const file = await fs.create(request.node, request.name(16), request.u32(4), flags, request.caller, request.once);
      return replyOrUndo([entryOut(file, fs.generation()), opened(file.handle, true)], () => {
        release(file.handle);
        fs.forget(file.node, 1);
      });
    },
    async [Opcode.open](request) {
      const flags = openFlags(request.u32(0));
      // The reply to an open carries no attributes, so the kernel would keep the old mode.
      if (request.u32(4) & OPEN_KILL_SUIDGID && (await dropSetId(fs, request.node))) invalidate(request.node);
      const handle = await fs.open(request.node, flags, request.once);
      return replyOrUndo([opened(handle, flags.write || fs.flushesLocks(request.node))], () => release(handle));
    },
    async [Opcode.read](request) {
      const loan = await fs.read(request.u64(0), request.u64(8), request.u32(16));
      return { body: loan.chunks, settle: () => loan.release() };
    },
    async [Opcode.write](request) {
      const size = request.u32(16);
      const fromPageCache = (request.u32(20) & WRITE_CACHE) !== 0;
      const { append } = openFlags(request.u32(32));
      await fs.write(request.u64(0), request.u64(8), request.bytes(40, size), {
        fromPageCache,
        append,
        once: request.once,
      });
      return reply(sizeOut(size));
    },
    [Opcode.fallocate]: (request) =>
      fs.fallocate(request.u64(0), request.u64(8), request.u64(16), fallocateOptions(request.u32(24))).then(empty),
    [Opcode.flush]: (request) => fs.flush(request.u64(0), request.lockOwner(16)).then(empty),
    [Opcode.fsync]: (request) => fs.fsync(request.u64(0)).then(empty),
    [Opcode.release]: (request) => release(request.u64(0)),
  };
}

function directoryOperations(fs: FileSystem): Operations {
  async function readdir(request: Request, withEntries: boolean): Promise<Reply> {
    let room = request.u32(16);
    const fits = (name: string) => (room -= direntSize(name, withEntries)) >= 0;
    const items = await fs.readdir(request.u64(0), { offset: request.u64(8), withEntries, fits });
    return replyOrUndo([direntsOut(items, withEntries, fs.generation())], () => {
      for (const { entry } of items) if (entry) fs.forget(entry.node, 1);
    });
  }

  return {
    [Opcode.opendir](request) {
      const handle = fs.opendir(request.node);
      return replyOrUndo([openOut(handle, 0)], () => fs.releasedir(handle));
    },
    [Opcode.readdir]: (request) => readdir(request, false),
    [Opcode.readdirplus]: (request) => readdir(request, true),
    [Opcode.fsyncdir]: (request) => fs.fsyncdir(request.u64(0)).then(empty),
    [Opcode.releasedir](request) {
      fs.releasedir(request.u64(0));
      return EMPTY;
    },
  };
}

/** Unlisted opcodes get ENOSYS, after which the kernel handles them itself: lseek and poll. */
export function operationsOf(fs: FileSystem, files: OpenFiles, invalidate: InvalidateAttributes): Operations {
  return {
    ...lookupOperations(fs),
    ...lockOperations(fs),
    ...nameOperations(fs, invalidate),
    ...attributeOperations(fs),
    ...fileOperations(fs, files, invalidate),
    ...directoryOperations(fs),
  };
}
