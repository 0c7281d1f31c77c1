// The open handles of files, and which node each of them belongs to.
import type { Reader } from '../../cache/prefetch/read-ahead.js';
import { Groups } from '../../support/groups.js';
import type { StateLog } from '../../support/state-log.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId, OpenFlags } from '../api.js';
import { FsError } from '../errors.js';
import { Handles } from '../handles.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { Growth } from './growth.js';

export interface FileHandle {
  readonly id: HandleId;
  /** The handle holds a reference to it. */
  node: Node;
  flags: OpenFlags;
  reader: Reader;
  /** It has changed the file since its last flush. */
  wrote?: boolean;
  /** How many flushes are sending what it wrote. */
  flushing?: number;
  flushed?: Promise<void>;
  /** It is counted among its node's editors. */
  edits?: boolean;
  /** The file's bytes have moved since it was opened, so all that it can still do is append. */
  isDisplaced?: boolean;
  /** When it last made an append that may be the first half of one `write`. */
  cutAt?: number;
}

type SavedHandle = Pick<FileHandle, 'flags' | 'wrote' | 'edits' | 'isDisplaced'> & { node: number };

/** A flush that a kill cuts short is made again, and must find that there is something to send. */
function savedHandleOf({ node, flags, wrote, flushing = 0, edits, isDisplaced }: FileHandle): SavedHandle {
  return { node: node.serial, flags, wrote: flushing > 0 || wrote, edits, isDisplaced };
}

export class FileHandles {
  private readonly handles: Handles<FileHandle, SavedHandle>;
  private readonly byFile = new Groups<FileHandle, FileState>();
  private readonly writers = new Groups<FileHandle, Node>();

  constructor(
    private readonly nodes: NodeTable,
    private readonly growth: Growth,
    state: StateLog,
  ) {
    this.handles = new Handles(state, 'handles', savedHandleOf);
  }

  get size(): number {
    return this.handles.size;
  }

  all(): Iterable<FileHandle> {
    return this.handles.all();
  }

  add(fields: Omit<FileHandle, 'id'>): FileHandle {
    const handle = { id: this.handles.newId(), ...fields };
    this.join(handle);
    this.handles.add(handle);
    return handle;
  }

  restore(nodeOf: (serial: number) => Node, newReader: () => Reader): void {
    this.handles.restore((id, saved) => {
      const handle = { id, ...saved, node: nodeOf(saved.node), reader: newReader() };
      this.join(handle);
      if (handle.edits) handle.node.editors++;
      return handle;
    });
  }

  setWrote(handle: FileHandle, wrote: boolean): void {
    if (handle.wrote !== wrote) this.handles.save(handle);
    handle.wrote = wrote;
  }

  /** Runs a flush of what the handle wrote. After a failure, its next flush tries again. */
  async flush(handle: FileHandle, send: () => Promise<void>): Promise<void> {
    handle.wrote = false;
    handle.flushing = (handle.flushing ?? 0) + 1;
    try {
      await send();
    } catch (error) {
      handle.wrote = true;
      throw error;
    } finally {
      handle.flushing--;
      this.handles.save(handle);
    }
  }

  /** Call once the handle's open has settled which version it has. */
  countEditor(handle: FileHandle): void {
    if (handle.edits || !handle.flags.write || handle.flags.append) return;
    handle.edits = true;
    handle.node.editors++;
    this.handles.save(handle);
  }

  /** The caller takes over the handle's reference to its node. */
  remove(id: HandleId): FileHandle | undefined {
    const handle = this.handles.remove(id);
    if (handle) this.leave(handle);
    return handle;
  }

  find(id: HandleId | undefined): FileHandle | undefined {
    return this.handles.find(id);
  }

  get(id: HandleId): FileHandle {
    return this.handles.get(id);
  }

  /** An appender may truncate its file even after a merge, as a program that rotates its own log does. */
  writable(id: HandleId): FileHandle {
    const handle = this.get(id);
    if (!handle.flags.write) throw new FsError('EBADF');
    if (handle.isDisplaced && !handle.flags.append) throw new FsError('ESTALE');
    return handle;
  }

  hasWriters(node: Node): boolean {
    return this.writers.get(node) !== undefined;
  }

  /** Undefined if there are none. */
  writersOf(node: Node): ReadonlySet<FileHandle> | undefined {
    return this.writers.get(node);
  }

  /**
   * Call before another writer's bytes go in front of the file's appends. What the kernel has cached, and what readers
   * have seen, is then of a version that will never be stored. They keep it, and the file's name gets a new node id.
   */
  displace(file: FileState): void {
    const { nodes, growth } = this;
    const handles = [...(this.byFile.get(file) ?? [])];
    for (const handle of handles) this.handles.save(handle);
    const named = nodes.at(file.key);
    for (const node of new Set([...handles.map((handle) => handle.node), ...(named?.file === file ? [named] : [])])) {
      node.hasOthersAppends = true;
      for (const handle of this.writers.get(node) ?? []) handle.isDisplaced = true;
      const readers = handles.filter((handle) => handle.node === node && !handle.flags.write);
      if (node.lookups === 0 && readers.length === 0) continue;
      using standIn = nodes.reissue(node, readers.length > 0 ? file.snapshot() : undefined);
      growth.noteSeen(standIn.file, growth.firstSeenOf(file));
      for (const handle of readers) {
        this.leave(handle);
        node[Symbol.dispose]();
        handle.node = standIn;
        this.join(handle);
      }
    }
  }

  private join(handle: FileHandle): void {
    const { node, flags } = handle;
    node.retain().file.openHandles++;
    if (!flags.writeOnly) node.readers++;
    this.byFile.add(node.file, handle);
    if (flags.write) this.writers.add(node, handle);
  }

  private leave(handle: FileHandle): void {
    const { node, flags, edits } = handle;
    node.file.openHandles--;
    if (!flags.writeOnly) node.readers--;
    if (edits) node.editors--;
    this.byFile.delete(node.file, handle);
    this.writers.delete(node, handle);
  }
}
