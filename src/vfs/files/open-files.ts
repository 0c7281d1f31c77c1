// File handles: open, flush, fsync and release, and which of those send the file to the bucket.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ReadAhead } from '../../cache/prefetch/read-ahead.js';
import type { Driver } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import type { Locks } from '../../support/locks.js';
import { ignore } from '../../support/promises.js';
import type { StateLog } from '../../support/state-log.js';
import { basePartSize } from '../../transfer/part-plan.js';
import type { Ticket, Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId, Loan, NodeId, Once, OpenFlags, Position, WriteOptions } from '../api.js';
import { errnoOf, FsError, quietly, reasonOf } from '../errors.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import { FileHandles, type FileHandle } from './file-handles.js';
import type { Access, Reading } from './reading.js';
import type { Writing } from './writing.js';

/** The kernel cuts a write in two at the end of a page that it has not cached. This is the least size of a page. */
const PAGE_SIZE = 4096;
/** How many milliseconds a flush waits for the second half of another handle's append. */
const SECOND_HALF_WAIT = 50;
/** Timers fire at once when they are given more than this. */
const MAX_TIMER = 2 ** 31 - 1;

export interface OpenFilesDeps {
  settings: VolumeSettings;
  store: Driver;
  writeback: Writeback;
  nodes: NodeTable;
  state: StateLog;
  contentLocks: Locks<FileState>;
  tally: Record<'bytesRead' | 'bytesWritten', number>;
}

function accessOf({ write, append, truncate }: OpenFlags): Access {
  if (!write) return 'read';
  return append && !truncate ? 'append' : 'write';
}

export class OpenFiles {
  private readonly handles: FileHandles;
  /** The timers of `--flush-every`. */
  private readonly timers = new Map<Node, NodeJS.Timeout>();
  private readonly releases = new Set<Promise<void>>();

  constructor(
    private readonly deps: OpenFilesDeps,
    private readonly reading: Reading,
    private readonly writing: Writing,
    private readonly readAhead: ReadAhead,
  ) {
    this.handles = new FileHandles(deps.nodes, reading.growth, deps.state);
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
      if (node.isLocal) this.flushLater(node);
    }
  }

  /** Finishes for a restored node what the release of its last handle had begun. */
  resumeRelease(node: Node): void {
    const { file } = node;
    const isLeftOver = file.unlinked ? file.openHandles === 0 : node.isLocal && !this.hasWriters(node);
    if (isLeftOver) this.settle(node.retain(), true);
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
    this.flushLater(node);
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
    this.flushLater(node);
    this.deps.tally.bytesWritten += data.length;
    if (handle.flags.sync) await this.fsync(id);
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
    this.flushLater(handle.node);
  }

  /** Returns whether a later flush will send the change. If not, the caller must. */
  async truncate(named: Node, size: number, id: HandleId | undefined): Promise<boolean> {
    const handle = id === undefined ? undefined : this.handles.writable(id);
    const node = handle?.node ?? named;
    if (node.successor) throw new FsError('ESTALE');
    if (!this.hasWriters(node)) await this.reading.verify(node, 'write');
    await this.writing.truncate(node, size);
    if (handle) this.handles.setWrote(handle, true);
    this.flushLater(node);
    return this.hasWriters(node);
  }

  /**
   * Every descriptor of a handle flushes it when closed. A shell closes one before anything is written, so a handle that
   * wrote nothing sends nothing. A child process closes one at any time, so each flush repeats the last one's outcome.
   */
  async flush(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    if (handle.wrote) handle.flushed = this.handles.flush(handle, () => this.send(handle.node, handle));
    await handle.flushed;
  }

  async send(node: Node, by?: FileHandle): Promise<void> {
    const { writeback } = this.deps;
    await quietly(writeback.acknowledge(await this.seal(node, by)));
    this.requireSuccess(node);
  }

  async fsync(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    const { node } = handle;
    const { writeback } = this.deps;
    try {
      const tickets = await this.seal(node, handle);
      writeback.commit();
      await quietly(writeback.waiters.confirm(tickets, ({ key }) => key === node.key));
      this.requireSuccess(node);
    } catch (error) {
      writeback.waiters.told(node.file);
      // fsync has returned the conflict, so the close that follows must not fail again.
      if (node.lostConflict) this.handles.setWrote(handle, false);
      throw error;
    }
  }

  release(id: HandleId): void {
    const handle = this.handles.remove(id);
    if (!handle) return;
    const { node, reader, wrote = false } = handle;
    reader.close();
    if (!this.hasWriters(node)) {
      clearTimeout(this.timers.get(node));
      this.timers.delete(node);
    }
    this.settle(node, wrote);
  }

  /** Waits until what the released handles left is in the journal. */
  async finishReleases(): Promise<void> {
    await Promise.all(this.releases);
  }

  /** Sends nothing more by `--flush-every`. */
  stop(): void {
    for (const timer of this.timers.values()) clearTimeout(timer);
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

  /** Takes over a released handle's reference to its node. */
  private settle(node: Node, wrote: boolean): void {
    if (!node.file.isDirty) {
      node[Symbol.dispose]();
      return;
    }
    const task = this.settleDraft(node, wrote, this.hasWriters(node)).finally(() => {
      this.releases.delete(task);
      node[Symbol.dispose]();
    });
    this.releases.add(task);
  }

  private hasWriters(node: Node): boolean {
    return this.handles.writersOf(node) !== undefined;
  }

  /** With `--flush-every`, sees that the draft is sent in time. What then fails, its next flush or `sync` reports. */
  private flushLater(node: Node): void {
    const { settings, writeback } = this.deps;
    if (!settings.flushEvery || this.timers.has(node) || !this.hasWriters(node)) return;
    const flush = () => {
      this.timers.delete(node);
      this.seal(node).then(() => writeback.commit(), ignore);
    };
    this.timers.set(node, setTimeout(flush, Math.min(settings.flushEvery, MAX_TIMER)).unref());
  }

  /** Another host's append must not come between the halves of one `write` by a handle other than `by`. */
  private async seal(node: Node, by?: FileHandle): Promise<Ticket[]> {
    const others = [...(this.handles.writersOf(node) ?? [])].filter((handle) => handle !== by);
    const isCut = ({ cutAt = -Infinity }: FileHandle) => performance.now() - cutAt < SECOND_HALF_WAIT;
    for (let waited = 0; waited < SECOND_HALF_WAIT && others.some(isCut); waited++) await sleep(1);
    return this.writing.seal(node, 'soon');
  }

  /** Seals what release finds unflushed: mmap writeback that came after the last flush, or a new empty file. */
  private async settleDraft(node: Node, wrote: boolean, othersWrite: boolean): Promise<void> {
    const { writeback, contentLocks, nodes } = this.deps;
    const { file } = node;
    try {
      if (file.draft && (wrote || !othersWrite)) await this.writing.seal(node, wrote ? 'soon' : 'trailing');
    } catch (error) {
      if (!file.failure && !othersWrite) {
        writeback.staged.rescueDraft(file, reasonOf(error) ?? `${file.key}: not uploaded`);
        nodes.expel(node);
      }
    }
    if (file.unlinked && file.openHandles === 0) await contentLocks.run([file], () => writeback.staged.discard(file));
    writeback.commit();
  }

  /** Write-back returns a failure to one waiter only, but every handle that wrote must get it. */
  private requireSuccess(node: Node): void {
    if (node.file.failure) throw new FsError(errnoOf(node.file.failure));
    if (node.lostConflict) throw new FsError('ESTALE');
  }
}
