// File handles: open, flush, fsync and release, and which of those send the file to the bucket.
import type { ReadAhead, Reader } from '../../cache/prefetch/read-ahead.js';
import type { Driver } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import type { Locks } from '../../support/locks.js';
import { basePartSize } from '../../transfer/part-plan.js';
import type { Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId, Loan, OpenFlags, Position } from '../api.js';
import { errnoOf, FsError, quietly, reasonOf } from '../errors.js';
import { Handles } from '../handles.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { Reading } from './reading.js';
import type { Writing } from './writing.js';

export interface OpenFilesDeps {
  store: Driver;
  writeback: Writeback;
  nodes: NodeTable;
  contentLocks: Locks<FileState>;
  tally: Record<'bytesRead' | 'bytesWritten', number>;
}

interface FileHandle {
  node: Node;
  flags: OpenFlags;
  reader: Reader;
  /** It has changed the file since its last flush. */
  wrote: boolean;
  flushed?: Promise<void>;
}

export class OpenFiles {
  private readonly handles = new Handles<FileHandle>();
  private readonly writers = new Map<Node, Set<FileHandle>>();
  private readonly releases = new Set<Promise<void>>();

  constructor(
    private readonly deps: OpenFilesDeps,
    private readonly reading: Reading,
    private readonly writing: Writing,
    private readonly readAhead: ReadAhead,
  ) {}

  get count(): number {
    return this.handles.size;
  }

  async open(node: Node, flags: OpenFlags): Promise<HandleId> {
    if (node.isDirectory) throw new FsError('EISDIR');
    if (!node.isLinked && !node.file.unlinked) throw new FsError('ESTALE');
    const { guard } = this.deps.store;
    if (!flags.writeOnly) guard?.check('read', node.key);
    if (flags.write || flags.truncate) guard?.check('write', node.key);
    // Counted before the first wait, so that an unlink meanwhile leaves the bytes readable.
    const id = this.add(node, flags);
    try {
      await this.reading.verify(node, flags.write);
      if (flags.truncate) await this.writing.truncate(node, 0);
      return id;
    } catch (error) {
      this.release(id);
      throw error;
    }
  }

  /** A handle on a file that was just made. */
  add(node: Node, flags: OpenFlags): HandleId {
    node.file.open();
    const handle = { node: node.retain(), flags, reader: this.readAhead.newReader(), wrote: false };
    if (flags.write) this.writers.set(node, (this.writers.get(node) ?? new Set<FileHandle>()).add(handle));
    return this.handles.add(handle);
  }

  async read(id: HandleId, offset: number, length: number): Promise<Loan> {
    const { node, reader } = this.handles.get(id);
    const loan = await this.reading.read(node.file, offset, length, reader);
    this.deps.tally.bytesRead += sizeOf(loan.chunks);
    return loan;
  }

  async write(id: HandleId, offset: number, data: Uint8Array, fromPageCache: boolean): Promise<void> {
    const handle = this.writable(id);
    await this.writing.write(handle.node, handle.flags.append && !fromPageCache ? 'end' : offset, data);
    for (const writer of (fromPageCache && this.writers.get(handle.node)) || [handle]) writer.wrote = true;
    this.deps.tally.bytesWritten += data.length;
    if (handle.flags.sync) await this.fsync(id);
  }

  /** See `FileSystem.copyRange`. */
  async copyRange(from: Position, to: Position, length: number): Promise<number> {
    const { file } = this.handles.get(from.handle).node;
    const handle = this.writable(to.handle);
    const { origin, size } = file;
    // A small file is quickly read and written again, and with write-back that does not wait for the bucket.
    const isLarge = size >= basePartSize(this.deps.store.capabilities.multipart) / 2;
    const isWhole = isLarge && from.offset === 0 && to.offset === 0 && length >= size;
    const isStored = origin && file.isStored && !file.draft && !file.unlinked;
    if (!isWhole || !isStored || !(await this.writing.clone(handle.node, origin))) throw new FsError('ENOTSUP');
    return size;
  }

  async allocate(id: HandleId, offset: number, length: number, options: { keepSize: boolean; zero: boolean }) {
    const handle = this.writable(id);
    await this.writing.allocate(handle.node, offset, length, options);
    handle.wrote = true;
  }

  /** Returns whether a later flush will send the change. If not, the caller must. */
  async truncate(node: Node, size: number, id: HandleId | undefined): Promise<boolean> {
    const handle = id === undefined ? undefined : this.writable(id);
    if (!this.writers.has(node)) await this.reading.verify(node, true);
    await this.writing.truncate(node, size);
    if (handle) handle.wrote = true;
    return this.writers.has(node);
  }

  /**
   * Every descriptor of a handle flushes it when closed. A shell closes one before anything is written, so a handle that
   * wrote nothing sends nothing. A child process closes one at any time, so each flush repeats the last one's outcome.
   */
  async flush(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    if (handle.wrote) handle.flushed = this.sendWrites(handle);
    await handle.flushed;
  }

  async send(node: Node): Promise<void> {
    const { writeback } = this.deps;
    await quietly(writeback.acknowledge(await this.writing.seal(node, 'soon')));
    this.requireSuccess(node);
  }

  async fsync(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    const { node } = handle;
    const { writeback } = this.deps;
    try {
      const tickets = await this.writing.seal(node, 'soon');
      writeback.commit();
      await quietly(writeback.waiters.confirm(tickets, ({ key }) => key === node.key));
      this.requireSuccess(node);
    } catch (error) {
      writeback.waiters.told(node.file);
      // fsync has returned the conflict, so the close that follows must not fail again.
      if (node.lostConflict) handle.wrote = false;
      throw error;
    }
  }

  release(id: HandleId): void {
    const handle = this.handles.remove(id);
    if (!handle) return;
    const { node, reader, wrote } = handle;
    reader.close();
    node.file.close();
    const writers = this.writers.get(node);
    writers?.delete(handle);
    if (writers?.size === 0) this.writers.delete(node);

    if (!node.file.isDirty) {
      node[Symbol.dispose]();
      return;
    }
    const task = this.settleDraft(node, wrote, this.writers.has(node)).finally(() => {
      this.releases.delete(task);
      node[Symbol.dispose]();
    });
    this.releases.add(task);
  }

  /** Waits until what the released handles left is in the journal. */
  async finishReleases(): Promise<void> {
    await Promise.all(this.releases);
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

  /** After a failure, the handle's next flush tries again. */
  private async sendWrites(handle: FileHandle): Promise<void> {
    handle.wrote = false;
    try {
      await this.send(handle.node);
    } catch (error) {
      handle.wrote = true;
      throw error;
    }
  }

  /** Write-back returns a failure to one waiter only, but every handle that wrote must get it. */
  private requireSuccess(node: Node): void {
    if (node.file.failure) throw new FsError(errnoOf(node.file.failure));
    if (node.lostConflict) throw new FsError('ESTALE');
  }

  private writable(id: HandleId): FileHandle {
    const handle = this.handles.get(id);
    if (!handle.flags.write) throw new FsError('EBADF');
    return handle;
  }
}
