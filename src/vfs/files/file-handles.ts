// The open handles of files, and which node each of them belongs to.
import type { Reader } from '../../cache/prefetch/read-ahead.js';
import { Groups } from '../../support/groups.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId, OpenFlags } from '../api.js';
import { FsError } from '../errors.js';
import { Handles } from '../handles.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { Growth } from './growth.js';

export interface FileHandle {
  /** The handle holds a reference to it. */
  node: Node;
  flags: OpenFlags;
  reader: Reader;
  /** It has changed the file since its last flush. */
  wrote?: boolean;
  flushed?: Promise<void>;
  /** It is counted among its node's editors. */
  edits?: boolean;
  /** The file's bytes have moved since it was opened, so all that it can still do is append. */
  isDisplaced?: boolean;
  /** When it last made an append that may be the first half of one `write`. */
  cutAt?: number;
}

export class FileHandles {
  private readonly handles = new Handles<FileHandle>();
  private readonly byFile = new Groups<FileHandle, FileState>();
  private readonly writers = new Groups<FileHandle, Node>();

  constructor(
    private readonly nodes: NodeTable,
    private readonly growth: Growth,
  ) {}

  get size(): number {
    return this.handles.size;
  }

  add(handle: FileHandle): HandleId {
    this.join(handle);
    return this.handles.add(handle);
  }

  /** Call once the handle's open has settled which version it has. */
  countEditor(handle: FileHandle): void {
    handle.edits = handle.flags.write && !handle.flags.append;
    if (handle.edits) handle.node.editors++;
  }

  /** The caller takes over the handle's reference to its node. */
  remove(id: HandleId): FileHandle | undefined {
    const handle = this.handles.remove(id);
    if (handle) this.leave(handle);
    return handle;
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
    node.retain().file.open();
    if (!flags.writeOnly) node.readers++;
    this.byFile.add(node.file, handle);
    if (flags.write) this.writers.add(node, handle);
  }

  private leave(handle: FileHandle): void {
    const { node, flags, edits } = handle;
    node.file.close();
    if (!flags.writeOnly) node.readers--;
    if (edits) node.editors--;
    this.byFile.delete(node.file, handle);
    this.writers.delete(node, handle);
  }
}
