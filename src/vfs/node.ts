import type { Stamp } from '../cache/metadata/clock.js';
import { S_IFDIR } from '../store/formats/mode.js';
import type { FileState } from '../writeback/file-state.js';
import { ROOT, type NodeId } from './api.js';

const [NEW, NEEDS_MARK, OTHERS_APPENDS] = [1, 2, 4];

export interface NodeOwner {
  release(node: Node): void;
  /** Call in the step that changes a field of `SavedNode`. */
  save(node: Node): void;
}

/** A file or directory that the kernel, or a call under way, refers to. `using` gives one reference back. */
export class Node implements Disposable {
  /** Undefined for the root, and for a node that has lost its name. */
  parent: Node | undefined;
  name = '';
  children: Map<string, Node> | undefined;
  references = 0;

  /** For a node that only stands in for an id that the kernel still uses: the node that had that id. */
  successor: Node | undefined;
  /** The open handles that can read, and those that can write other than by appending. */
  readers = 0;
  editors = 0;
  /** Its object was replaced or deleted by another writer. */
  isOutdated = false;
  /** Its origin is moved in place whenever a lock is taken, so no other version of its object outdates it. */
  followsObject = false;
  /** When the name was last confirmed to resolve to this node. */
  checked: Stamp = 0;

  /** The mtime that an early upload was begun with. */
  earlyMtime: number | undefined;
  conflictsBefore: number;
  private kernelReferences = 0;
  private lastWrite: number | undefined;
  private flags = 0;

  constructor(
    /** Its number in the state log. */
    readonly serial: number,
    /** These two change only through `NodeTable.reissue`. */
    public id: NodeId,
    public ino: number,
    readonly type: number,
    public file: FileState,
    private readonly owner: NodeOwner,
  ) {
    this.conflictsBefore = file.conflicts;
  }

  /** How many of the references are the kernel's. */
  get lookups(): number {
    return this.kernelReferences;
  }

  set lookups(count: number) {
    this.kernelReferences = count;
    this.owner.save(this);
  }

  /** The time of the last unflushed write, unless an mtime was set after it. */
  get writtenAt(): number | undefined {
    return this.lastWrite;
  }

  set writtenAt(time: number | undefined) {
    if (time !== this.lastWrite) this.owner.save(this);
    this.lastWrite = time;
  }

  /** Created and never flushed: neither the journal nor the bucket has heard of it. */
  get isNew(): boolean {
    return (this.flags & NEW) !== 0;
  }

  set isNew(isSet: boolean) {
    this.setFlag(NEW, isSet);
  }

  /** It has attributes that its directory has yet to be marked for. */
  get needsMark(): boolean {
    return (this.flags & NEEDS_MARK) !== 0;
  }

  set needsMark(isSet: boolean) {
    this.setFlag(NEEDS_MARK, isSet);
  }

  /** It has grown by another writer's appends, so the kernel's idea of its end may be out of date. */
  get hasOthersAppends(): boolean {
    return (this.flags & OTHERS_APPENDS) !== 0;
  }

  set hasOthersAppends(isSet: boolean) {
    this.setFlag(OTHERS_APPENDS, isSet);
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
    this.owner.release(this);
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

  private setFlag(flag: number, isSet: boolean): void {
    const flags = isSet ? this.flags | flag : this.flags & ~flag;
    if (flags !== this.flags) this.owner.save(this);
    this.flags = flags;
  }
}
