// The calls of `FileSystem`, each handed to the part that owns it. This level turns ids into nodes and keeps them alive.
import type { Action } from '../config/policy-options.js';
import { PERMISSIONS, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } from '../store/formats/mode.js';
import { inlineLinkTarget } from '../store/formats/posix-metadata.js';
import { MAX_NAME_BYTES, parentOf } from '../store/keys.js';
import { allFinished } from '../support/promises.js';
import { KiB } from '../support/units.js';
import { ticketOf } from '../writeback/api.js';
import type * as api from './api.js';
import { WHOLE_FILE } from './api.js';
import { FsError, quietly } from './errors.js';
import type { OpenFiles } from './files/open-files.js';

import { nodeOfHandle } from './names/file-handles.js';
import { LONGEST_ABSENCE } from './names/namespace.js';
import type { Node } from './node.js';
import type { FileSystemDeps, Parts } from './parts.js';
import { finishEffect } from './resume.js';

const MAX_LINK_BYTES = 4095;
/** A bucket has no size. Programs that check for room before they write are told of a pebibyte. */
const SPACE: api.Space = {
  blockSize: 4 * KiB,
  blocks: 2 ** 38,
  freeBlocks: 2 ** 38,
  files: 2 ** 32 - 1,
  freeFiles: 2 ** 32 - 1,
  maxNameLength: MAX_NAME_BYTES,
};

export class BucketFileSystem implements api.FileSystem {
  /** `--locks bucket`. */
  private readonly isShared: boolean;

  constructor(
    private readonly deps: FileSystemDeps,
    private readonly parts: Parts,
    readonly resumption?: api.Resumption,
  ) {
    this.isShared = deps.settings.locks === 'bucket';
  }

  get files(): OpenFiles {
    return this.parts.files;
  }

  async lookup(parent: api.NodeId, name: string): Promise<api.Entry | api.Absence> {
    using directory = this.directory(parent);
    const { node, checked } = await this.parts.names.lookup(directory, name);
    if (node) return this.parts.names.entryOf(node);
    // Negative dentries are not tracked, so a lock could not drop them.
    return { node, validFor: Math.min(this.isShared ? 0 : LONGEST_ABSENCE, this.deps.metadataCache.validFor(checked)) };
  }

  recall(parent: api.NodeId, name: string): api.Entry | undefined {
    const node = this.deps.nodes.get(parent).children?.get(name);
    return node && { ...this.parts.names.entryOf(node.retain()), validFor: 0 };
  }

  async resolve(id: api.NodeId, name: '.' | '..'): Promise<api.Entry> {
    using node = await nodeOfHandle(this.deps.nodes, this.parts.names, id);
    return this.parts.names.entryOf((name === '.' ? node : (node.parent ?? node)).retain());
  }

  generation(): number {
    return this.deps.nodes.numbers.generation;
  }

  forget(node: api.NodeId, count: number): void {
    this.deps.nodes.forget(node, count);
  }

  async getattr(id: api.NodeId, justLookedUp = false): Promise<api.Attributes> {
    using node = this.node(id);
    return justLookedUp && node.isLinked
      ? this.parts.names.currentAttributes(node)
      : await this.parts.names.attributesOf(node);
  }

  async setattr(id: api.NodeId, changes: api.AttributeChanges, handle?: api.HandleId): Promise<api.Attributes> {
    this.requireWritable();
    using node = this.node(id);
    // A handle was checked when it was opened.
    if (handle === undefined || changes.size === undefined) this.permit('write', node);
    if (handle !== undefined) this.parts.locks.requireHeld(handle);
    this.parts.links.separate(node);
    await this.parts.names.attributesOf(node);
    if (changes.size === undefined) {
      await this.parts.attributes.set(node, changes);
    } else {
      if (node.isDirectory) throw new FsError('EISDIR');
      const flushFollows = await this.files.truncate(node, changes.size, handle);
      // The kernel adds mtime = now to every truncation. Ignore it, so that the directory is not marked as for
      // utimens.
      await this.parts.attributes.set(node, { ...changes, mtime: changes.mtime === 'now' ? undefined : changes.mtime });
      if (!flushFollows) await this.files.flushing.send(node);
    }
    return this.parts.names.currentAttributes(node);
  }

  async create(
    parent: api.NodeId,
    name: string,
    mode: number,
    flags: api.OpenFlags,
    caller: api.Owner,
    once?: api.Once,
  ) {
    this.requireWritable();
    using directory = this.directory(parent);
    const opened = (node: Node) => {
      if (this.isShared && flags.append) this.parts.coherence.appendedTo.add(node);
      const isSame = once?.earlier?.node === node.id;
      const handle = (isSame ? once.earlier.handle : undefined) ?? this.files.add(node, flags);
      once?.note({ node: node.id, handle });
      return { ...this.parts.names.entryOf(node.retain()), handle };
    };
    try {
      const wanted = { mode: S_IFREG | (mode & PERMISSIONS), caller, once };
      if (flags.exclusive && this.isShared) {
        using node = await this.parts.creation.wholeFile(directory, name, { ...wanted, claims: true });
        return opened(node);
      }
      return await this.parts.creation.file(directory, name, wanted, opened);
    } catch (error) {
      if (flags.exclusive || !(error instanceof FsError) || error.errno !== 'EEXIST') throw error;
      // A negative dentry was stale. ESTALE makes the kernel look up again, and check the existing file's
      // permissions.
      throw new FsError('ESTALE');
    }
  }

  async mkdir(parent: api.NodeId, name: string, mode: number, caller: api.Owner, once?: api.Once): Promise<api.Entry> {
    this.requireWritable();
    using directory = this.directory(parent);
    const wanted = { mode: S_IFDIR | (mode & PERMISSIONS), caller, claims: this.isShared, once };
    return this.parts.names.entryOf(await this.parts.creation.directory(directory, name, wanted));
  }

  async mknod(parent: api.NodeId, name: string, mode: number, rdev: number, caller: api.Owner, once?: api.Once) {
    this.requireWritable();
    using directory = this.directory(parent);
    const wanted = { mode: mode & S_IFMT ? mode : S_IFREG | mode, rdev, caller, claims: this.isShared, once };
    return this.parts.names.entryOf(await this.parts.creation.wholeFile(directory, name, wanted));
  }

  async symlink(parent: api.NodeId, name: string, target: Uint8Array, caller: api.Owner, once?: api.Once) {
    this.requireWritable();
    using directory = this.directory(parent);
    const wanted = { mode: S_IFLNK | 0o777, caller, claims: this.isShared, once };
    const fill = (node: Node) => this.parts.writing.write(node, 0, target);
    return this.parts.names.entryOf(await this.parts.creation.wholeFile(directory, name, wanted, fill));
  }

  async link(id: api.NodeId, newParent: api.NodeId, newName: string, once?: api.Once): Promise<api.Entry> {
    this.requireWritable();
    using source = this.node(id);
    using directory = this.directory(newParent);
    return this.parts.names.entryOf(await this.parts.linking.link(source, directory, newName, once));
  }

  async readlink(id: api.NodeId): Promise<Uint8Array> {
    using node = this.node(id);
    if (node.type !== S_IFLNK) throw new FsError('EINVAL');
    this.permit('read', node);
    const inline = inlineLinkTarget(node.file.metadata);
    if (inline !== undefined) return Buffer.from(inline);
    if (node.file.size > MAX_LINK_BYTES) throw new FsError('ENAMETOOLONG');
    const loan = await this.parts.reading.read(node.file, 0, MAX_LINK_BYTES);
    const target = Buffer.concat(loan.chunks);
    loan.release();
    return target;
  }

  async unlink(parent: api.NodeId, name: string, once?: api.Once): Promise<void> {
    this.requireWritable();
    if (once?.earlier) return this.finish(once.earlier, [parent, name]);
    using directory = this.directory(parent);
    await this.parts.removal.unlink(directory, name, once);
  }

  async rmdir(parent: api.NodeId, name: string, once?: api.Once): Promise<void> {
    this.requireWritable();
    if (once?.earlier) return this.finish(once.earlier, [parent, name]);
    using directory = this.directory(parent);
    await this.parts.removal.rmdir(directory, name, once);
  }

  async rename(
    parent: api.NodeId,
    name: string,
    newParent: api.NodeId,
    newName: string,
    { noReplace = false, once }: { noReplace?: boolean; once?: api.Once } = {},
  ) {
    this.requireWritable();
    if (once?.earlier) return this.finish(once.earlier, [parent, name], [newParent, newName]);
    using from = this.directory(parent);
    using to = this.directory(newParent);
    await this.parts.locks.extend(from.key + name, to.key + newName);
    const onMoved = (keys: string[]) => once?.note({ keys });
    await this.parts.renamer.rename({ parent: from, name }, { parent: to, name: newName }, noReplace, onMoved);
  }

  async open(id: api.NodeId, flags: api.OpenFlags, once?: api.Once): Promise<api.HandleId> {
    using node = this.deps.nodes.latest(id).retain();
    if (flags.write || flags.truncate) {
      this.requireWritable();
      this.parts.links.separate(node);
    }
    if (this.isShared && flags.append) this.parts.coherence.appendedTo.add(node);
    if (node.followsObject && !this.parts.locks.isLeased(node)) {
      await this.parts.coherence.follow(node.key, [node]);
      await this.parts.coherence.invalidated();
    }
    return await this.files.open(id, flags, once);
  }

  async read(handle: api.HandleId, offset: number, length: number): Promise<api.Loan> {
    this.parts.locks.requireHeld(handle);
    return this.files.read(handle, offset, length);
  }

  async write(handle: api.HandleId, offset: number, data: Uint8Array, options: api.WriteOptions = {}) {
    this.beforeChange(handle);
    return this.files.write(handle, offset, data, options);
  }

  async fallocate(handle: api.HandleId, offset: number, length: number, options: { keepSize: boolean; zero: boolean }) {
    this.beforeChange(handle);
    return this.files.allocate(handle, offset, length, options);
  }

  copyRange(from: api.Position, to: api.Position, length: number): Promise<number> {
    return this.files.copyRange(from, to, length);
  }

  async flush(handle: api.HandleId, owner?: string): Promise<void> {
    const { locks, fences } = this.parts;
    if (locks.isIdle) return this.files.flushing.flush(handle);
    const { file } = this.files.nodeOf(handle);
    const unlocked = owner === undefined ? [] : [this.unlock(handle, { ...WHOLE_FILE, kind: 'record', owner })];
    await allFinished([...unlocked, this.files.flushing.flush(handle)]);
    // Write-back must not acknowledge what a lost lease will refuse.
    if (this.deps.writeback.pending.changeOf(file)) await fences.confirm(file.key);
  }

  async fsync(handle: api.HandleId): Promise<void> {
    await this.files.flushing.fsync(handle);
    this.parts.locks.requireHeld(handle);
  }

  release(handle: api.HandleId): void {
    this.parts.locks.release(handle);
    this.files.release(handle);
  }

  lock(handle: api.HandleId, lock: api.FileLock, how: api.LockWait): Promise<void> {
    return this.parts.locks.lock(handle, lock, how);
  }

  unlock(handle: api.HandleId, range: api.LockRange): Promise<void> {
    return this.parts.locks.unlock(handle, range);
  }

  testLock(handle: api.HandleId, lock: api.FileLock): Promise<api.FileLock | undefined> {
    return this.parts.locks.test(handle, lock);
  }

  flushesLocks(id: api.NodeId): boolean {
    return this.isShared || this.parts.locks.isInUse(this.deps.nodes.latest(id));
  }

  opendir(id: api.NodeId): api.HandleId {
    const { deps } = this;

    if (!deps.nodes.get(id).isDirectory) throw new FsError('ENOTDIR');
    this.permit('list', deps.nodes.get(id));
    return this.parts.directories.open(this.node(id));
  }

  async readdir(handle: api.HandleId, request: api.DirectoryRead): Promise<api.DirectoryItem[]> {
    return this.parts.directories.get(handle).read(request);
  }

  async fsyncdir(handle: api.HandleId): Promise<void> {
    const { pending: table, waiters } = this.deps.writeback;
    await this.files.flushing.finishReleases();
    const { key } = this.parts.directories.get(handle).node;
    const pending = table.within(key).concat(table.get(key) ?? []);
    await quietly(waiters.confirm(pending.map(ticketOf), (failure) => parentOf(failure.key) === key));
  }

  releasedir(handle: api.HandleId): void {
    this.parts.directories.release(handle);
  }

  async getxattr(id: api.NodeId, name: string): Promise<Uint8Array> {
    const node = this.deps.nodes.get(id);
    if (name.startsWith('user.') && !node.isDirectory) this.permit('read', node);
    return this.parts.attributes.getXattr(node, name);
  }

  listxattr(id: api.NodeId): Promise<string[]> {
    return Promise.resolve().then(() => this.parts.attributes.listXattrs(this.deps.nodes.get(id)));
  }

  async setxattr(id: api.NodeId, name: string, value: Uint8Array, only?: 'create' | 'replace', once?: api.Once) {
    this.requireWritable();
    using node = this.node(id);
    this.permit('write', node);
    await this.parts.attributes.setXattr(node, name, value, only, once);
  }

  async removexattr(id: api.NodeId, name: string, once?: api.Once): Promise<void> {
    this.requireWritable();
    using node = this.node(id);
    this.permit('write', node);
    await this.parts.attributes.setXattr(node, name, undefined, 'replace', once);
  }

  statfs(): api.Space {
    return SPACE;
  }

  onInvalidate(listener: (invalidation: api.Invalidation) => void, invalidated?: () => Promise<void>): void {
    this.deps.nodes.onInvalidate(listener);
    if (invalidated) this.parts.coherence.invalidated = invalidated;
  }

  /** The kernel takes a failed call to have changed none of its entries. */
  private async finish(effect: api.Effect, ...entries: [api.NodeId, string][]): Promise<void> {
    await finishEffect(this.deps.writeback, effect).catch((error: unknown) => {
      for (const [parent, name] of entries) this.deps.nodes.invalidate({ kind: 'entry', parent, name });
      throw error;
    });
  }

  private beforeChange(handle: api.HandleId): void {
    this.parts.locks.requireHeld(handle);
    this.parts.links.separate(this.files.nodeOf(handle));
  }

  private node(id: api.NodeId): Node {
    return this.deps.nodes.get(id).retain();
  }

  private directory(id: api.NodeId): Node {
    return this.deps.nodes.directory(id).retain();
  }

  private permit(action: Action, node: Node): void {
    this.deps.store.guard?.check(action, node.key);
  }

  private requireWritable(): void {
    if (this.deps.settings.readOnly) throw new FsError('EROFS');
  }
}
