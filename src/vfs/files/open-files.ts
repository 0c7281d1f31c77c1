// The calls on a file handle, from its open to its release.
import type { ReadAhead } from '../../cache/prefetch/read-ahead.js';
import type { Driver } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import type { StateLog } from '../../support/state-log.js';
import { basePartSize } from '../../transfer/part-plan.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId, Loan, NodeId, Once, OpenFlags, Position, WriteOptions } from '../api.js';
import { FsError } from '../errors.js';
import type { Node } from '../node.js';
import { FileHandles, type FileHandle } from './file-handles.js';
import { Flushing, type FlushingDeps } from './flushing.js';
import type { Access, Reading } from './reading.js';
import type { Writing } from './writing.js';

/** The kernel cuts a write in two at the end of a page that it has not cached. This is the least size of a page. */
const PAGE_SIZE = 4096;

export interface OpenFilesDeps extends FlushingDeps {
  store: Driver;
  state: StateLog;
  tally: Record<'bytesRead' | 'bytesWritten', number>;
}

function accessOf({ write, append, truncate }: OpenFlags): Access {
  if (!write) return 'read';
  return append && !truncate ? 'append' : 'write';
}

export class OpenFiles {
  readonly flushing: Flushing;
  private readonly handles: FileHandles;

  constructor(
    private readonly deps: OpenFilesDeps,
    private readonly reading: Reading,
    private readonly writing: Writing,
    private readonly readAhead: ReadAhead,
  ) {
    this.handles = new FileHandles(deps.nodes, reading.growth, deps.state);
    this.flushing = new Flushing(deps, this.handles, writing);
  }

  get count(): number {
    return this.handles.size;
  }

  nodeOf(id: HandleId): Node {
    return this.handles.get(id).node;
  }

  ids(): HandleId[] {
    return [...this.handles.all()].map(({ id }) => id);
  }

  restore(nodeOf: (serial: number) => Node, appendedTo: WeakSet<Node>): void {
    this.handles.restore(nodeOf, () => this.readAhead.newReader());
    for (const { node, flags } of this.handles.all()) {
      if (flags.append) appendedTo.add(node);
      if (node.isLocal) this.flushing.later(node);
    }
  }

  async open(nodeId: NodeId, flags: OpenFlags, once?: Once): Promise<HandleId> {
    const handle = this.handles.find(once?.earlier?.handle) ?? this.newHandle(nodeId, flags);
    const { id, node } = handle;
    once?.note({ handle: id });
    try {
      await this.reading.verify(node, accessOf(flags));
      this.handles.countEditor(handle);
      if (flags.truncate) await this.writing.truncate(node, 0);
      return id;
    } catch (error) {
      this.release(id);
      throw error;
    }
  }

  /** A handle on a file that was just made. */
  add(node: Node, flags: OpenFlags): HandleId {
    const handle = this.handles.add({ node, flags, reader: this.readAhead.newReader() });
    this.handles.countEditor(handle);
    if (node.isNew && flags.exclusive) {
      node.file.makeExclusive();
      // Its first flush decides who made it, so that must send it even if it is empty.
      handle.wrote = !this.deps.settings.writeBack;
    }
    if (node.isNew && flags.append) node.file.beginAppends();
    this.flushing.later(node);
    return handle.id;
  }

  /** See `FileHandles.displace`. */
  displace(file: FileState): void {
    this.handles.displace(file);
  }

  async read(id: HandleId, offset: number, length: number): Promise<Loan> {
    const handle = this.handles.get(id);
    const { node, reader, isDisplaced } = handle;
    if (isDisplaced) throw new FsError('ESTALE', `${node.key} was appended to by someone else: open it again`);
    const loan = await this.reading.read(node.file, offset, length, reader);
    // A merge has come meanwhile, and these bytes may be from after it.
    if (handle.node !== node || handle.isDisplaced) {
      loan.release();
      return this.read(id, offset, length);
    }
    this.deps.tally.bytesRead += sizeOf(loan.chunks);
    return loan;
  }

  async write(id: HandleId, offset: number, data: Uint8Array, options: WriteOptions): Promise<void> {
    const handle = this.handles.writable(id);
    const { node } = handle;
    if (!options.once?.earlier) await this.writeBytes(handle, offset, data, options);
    for (const writer of (options.fromPageCache && this.handles.writersOf(node)) || [handle]) {
      this.handles.setWrote(writer, true);
    }
    this.flushing.later(node);
    this.deps.tally.bytesWritten += data.length;
    if (handle.flags.sync) await this.flushing.fsync(id);
  }

  /** See `FileSystem.copyRange`. */
  async copyRange(from: Position, to: Position, length: number): Promise<number> {
    const { file } = this.handles.get(from.handle).node;
    const handle = this.handles.writable(to.handle);
    const { origin, size } = file;
    // A small file is quickly read and written again, and with write-back that does not wait for the bucket.
    const isLarge = size >= basePartSize(this.deps.store.capabilities.multipart) / 2;
    const isWhole = isLarge && from.offset === 0 && to.offset === 0 && length >= size;
    const isStored = origin && file.isStored && !file.draft && !file.unlinked;
    if (!isWhole || !isStored || !(await this.writing.clone(handle.node, origin))) throw new FsError('ENOTSUP');
    return size;
  }

  async allocate(id: HandleId, offset: number, length: number, options: { keepSize: boolean; zero: boolean }) {
    const handle = this.handles.writable(id);
    await this.writing.allocate(handle.node, offset, length, options);
    this.handles.setWrote(handle, true);
    this.flushing.later(handle.node);
  }

  /** Returns whether a later flush will send the change. If not, the caller must. */
  async truncate(named: Node, size: number, id: HandleId | undefined): Promise<boolean> {
    const handle = id === undefined ? undefined : this.handles.writable(id);
    const node = handle?.node ?? named;
    if (node.successor) throw new FsError('ESTALE');
    if (!this.handles.hasWriters(node)) await this.reading.verify(node, 'write');
    await this.writing.truncate(node, size);
    if (handle) this.handles.setWrote(handle, true);
    this.flushing.later(node);
    return this.handles.hasWriters(node);
  }

  release(id: HandleId): void {
    const handle = this.handles.remove(id);
    if (!handle) return;
    const { node, reader, wrote = false } = handle;
    reader.close();
    this.flushing.released(node, wrote);
  }

  /** Counted before the open's first wait, so that an unlink meanwhile leaves the bytes readable. */
  private newHandle(nodeId: NodeId, flags: OpenFlags): FileHandle {
    const node = this.deps.nodes.latest(nodeId);
    if (node.isDirectory) throw new FsError('EISDIR');
    if (node.id !== nodeId && !(flags.writeOnly && accessOf(flags) === 'append')) throw this.reading.retryOf(node.key);
    if (!node.isLinked && !node.file.unlinked) throw new FsError('ESTALE');
    const { guard } = this.deps.store;
    if (!flags.writeOnly) guard?.check('read', node.key);
    if (flags.write || flags.truncate) guard?.check('write', node.key);
    return this.handles.add({ node, flags, reader: this.readAhead.newReader(), isDisplaced: node.id !== nodeId });
  }

  private async writeBytes(handle: FileHandle, offset: number, data: Uint8Array, options: WriteOptions) {
    const { fromPageCache, append, once } = options;
    const { node } = handle;
    const isAtEnd = offset === node.file.size;
    // A kernel that passes the flag also finds the end, and is wrong about it only after another writer's appends.
    const asksForEnd = append === undefined ? handle.flags.append : append && (isAtEnd || node.hasOthersAppends);
    const appends = asksForEnd === true && !fromPageCache;
    if (handle.isDisplaced && !appends) throw new FsError('ESTALE');
    // The kernel has already put these bytes in its cache, at the wrong offset.
    if (appends && append && !isAtEnd && !handle.isDisplaced) this.displace(node.file);
    this.reading.growth.noteSeen(node.file, offset);
    await this.writing.write(node, appends ? 'end' : offset, data, once);
    const mayBeCut = appends && offset % PAGE_SIZE !== 0 && (offset + data.length) % PAGE_SIZE === 0;
    handle.cutAt = mayBeCut ? performance.now() : undefined;
  }
}
