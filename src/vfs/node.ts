import type { Stamp } from '../cache/metadata/clock.js';
import { S_IFDIR } from '../store/formats/mode.js';
import type { FileState } from '../writeback/file-state.js';
import { ROOT, type NodeId } from './api.js';

/** A file or directory that the kernel, or a call under way, refers to. `using` gives one reference back. */
export class Node implements Disposable {
  /** Undefined for the root, and for a node that has lost its name. */
  parent: Node | undefined;
  name = '';
  children: Map<string, Node> | undefined;
  references = 0;
  /** How many of the references are the kernel's. */
  lookups = 0;
  /** For a node that only stands in for an id that the kernel still uses: the node that had that id. */
  successor: Node | undefined;
  /** The open handles that can read, and those that can write other than by appending. */
  readers = 0;
  editors = 0;
  /** Its object was replaced or deleted by another writer. */
  isOutdated = false;
  /** It has grown by another writer's appends, so the kernel's idea of its end may be out of date. */
  hasOthersAppends = false;
  /** Its origin is moved in place whenever a lock is taken, so no other version of its object outdates it. */
  followsObject = false;
  /** When the name was last confirmed to resolve to this node. */
  checked: Stamp = 0;
  /** Created and never flushed: neither the journal nor the bucket has heard of it. */
  isNew = false;
  /** The time of the last unflushed write, unless an mtime was set after it. */
  writtenAt: number | undefined;
  /** The mtime that an early upload was begun with. */
  earlyMtime: number | undefined;
  /** It has attributes that its directory has yet to be marked for. */
  needsMark = false;
  private readonly conflictsBefore: number;

  constructor(
    /** These two change only through `NodeTable.reissue`. */
    public id: NodeId,
    public ino: number,
    readonly type: number,
    public file: FileState,
    private readonly forget: (node: Node) => void,
  ) {
    this.conflictsBefore = file.conflicts;
  }

  get key(): string {
    return this.file.key;
  }

  get isDirectory(): boolean {
    return this.type === S_IFDIR;
  }

  get isLinked(): boolean {
    return this.parent !== undefined || this.id === ROOT;
  }

  /** It has unflushed writes, so its name resolves to it whatever the bucket holds. */
  get isLocal(): boolean {
    return this.file.draft !== undefined;
  }

  /** Its writes now go to a conflict copy, under another name than the one that it was opened by. */
  get lostConflict(): boolean {
    return this.file.conflicts > this.conflictsBefore;
  }

  retain(): this {
    this.references++;
    return this;
  }

  [Symbol.dispose](): void {
    this.forget(this);
  }

  isWithin(ancestor: Node): boolean {
    return this === ancestor || (this.parent?.isWithin(ancestor) ?? false);
  }

  *descendants(): Generator<Node> {
    for (const child of this.children?.values() ?? []) {
      yield child;
      yield* child.descendants();
    }
  }
}
