import assert from 'node:assert';
import type { MemoryShares } from '../cache/memory.js';
import { ROOT_INO, type InodeNumbers } from '../cache/metadata/inode-numbers.js';
import { S_IFDIR } from '../store/formats/mode.js';
import type { StateLog, Table } from '../support/state-log.js';
import { FileState } from '../writeback/file-state.js';
import type { SavedFiles } from '../writeback/saved-files.js';
import { ROOT, type Invalidation, type NodeId } from './api.js';
import { FsError } from './errors.js';
import { Node, type NodeOwner } from './node.js';
import { restoreFields, savedNodeOf, type SavedNode } from './saved-nodes.js';

/** A node's id is its inode number, plus a multiple of this while nodes of older versions are still in use. */
const IDS_PER_VERSION = 2 ** 40;
/** Over budget, the kernel is asked to drop this many files for each one that it gains. */
const SHED_PER_NODE = 2;
/** How far past the budget listings go on making nodes while the kernel catches up. */
const OVERSHOOT = 1.25;

export function inoOf(id: NodeId): number {
  return id % IDS_PER_VERSION;
}

/** The nodes in use, as a tree and by id. */
export class NodeTable implements NodeOwner {
  readonly root: Node;
  private readonly nodes = new Map<NodeId, Node>();
  private readonly listeners: ((invalidation: Invalidation) => void)[] = [];
  private oldest = this.nodes.values();
  private readonly table: Table<Node, SavedNode>;
  private nextSerial: number;

  constructor(
    readonly numbers: InodeNumbers,
    private readonly shares: MemoryShares,
    private readonly files: SavedFiles,
    state: StateLog,
  ) {
    const rowOf = (node: Node) => savedNodeOf(node, files);
    this.table = state.table('nodes', { keyOf: ({ serial }) => serial, rowOf, all: () => this.all() });
    this.nextSerial = this.table.nextNumber;
    this.root = new Node(0, ROOT, ROOT_INO, S_IFDIR, new FileState(''), this);
    this.nodes.set(ROOT, this.root);
    this.save(this.root);
  }

  all(): Iterable<Node> {
    return this.nodes.values();
  }

  /** Brings back the last server's nodes. Returns them by serial number, each with a reference. */
  restore(): Map<number, Node> {
    const restored = new Map<number, Node>();
    const rows = [...this.table.restored].map(([key, saved]) => {
      const { id, ino = id, type } = saved;
      const file = this.files.restore(saved.file);
      const node = id === ROOT ? this.root : new Node(Number(key), id, ino, type, file, this);
      node.file = file;
      restoreFields(node, saved);
      restored.set(node.serial, node.retain());
      return { node, saved };
    });
    // They join the table last, so that none is saved again.
    for (const { node, saved } of rows) {
      const parent = restored.get(saved.parent ?? -1);
      if (parent) this.link(node, parent, saved.name);
      node.successor = restored.get(saved.successor ?? -1)?.retain();
    }
    for (const { node } of rows) this.nodes.set(node.id, node);
    // A renamed tree's directories get new files, unsaved.
    for (const node of this.root.descendants()) {
      const key = node.isDirectory ? `${node.parent?.key ?? ''}${node.name}/` : node.key;
      if (key !== node.key) node.file = new FileState(key);
    }
    return restored;
  }

  save(node: Node): void {
    if (this.nodes.get(node.id) === node) this.table.save(node);
  }

  release(node: Node): void {
    this.drop(node, 1);
  }

  get size(): number {
    return this.nodes.size;
  }

  get isOverfull(): boolean {
    return this.nodes.size > this.shares.maxInodes * OVERSHOOT;
  }

  get(id: NodeId): Node {
    const node = this.nodes.get(id);
    if (!node) throw new FsError('ESTALE');
    return node.successor?.file === node.file ? node.successor : node;
  }

  /** The node that has this id, or that had it before `reissue`. */
  latest(id: NodeId): Node {
    return this.nodes.get(id)?.successor ?? this.get(id);
  }

  /** A directory that still has its name. */
  directory(id: NodeId): Node {
    const node = this.get(id);
    if (!node.isDirectory) throw new FsError('ENOTDIR');
    if (!node.isLinked) throw new FsError(node.file.unlinked ? 'ENOENT' : 'ESTALE');
    return node;
  }

  /** The node in use at a path, if there is one. */
  at(path: string): Node | undefined {
    const names = path === '' ? [] : path.replace(/\/$/, '').split('/');
    return names.reduce<Node | undefined>((node, name) => node?.children?.get(name), this.root);
  }

  /** Makes a node with one reference, in place of any that had the name. */
  add(parent: Node, name: string, ino: number, type: number, file: FileState, id = ino): Node {
    const node = new Node(this.nextSerial++, this.freeId(id), ino, type, file, this).retain();
    this.nodes.set(node.id, node);
    this.link(node, parent, name);
    if (this.nodes.size > this.shares.maxInodes) this.shed();
    return node;
  }

  /**
   * Gives the node a new id, so that no new handle meets the pages that the kernel has of it. Returns what stands in for
   * the old id. With a `snapshot`, that is what the old id shows, and the node gets a new inode number too.
   */
  reissue(node: Node, snapshot?: FileState): Node {
    const { parent, name, id, ino, lookups } = node;
    const standIn = new Node(this.nextSerial++, id, ino, node.type, snapshot ?? node.file, this).retain();
    standIn.successor = node.retain();
    standIn.references += standIn.lookups = lookups;
    node.references -= lookups;
    node.lookups = 0;
    this.nodes.set(id, standIn);
    this.save(standIn);
    if (snapshot && parent) node.ino = this.numbers.assign(parent.ino, name);
    this.nodes.set((node.id = this.freeId(node.ino)), node);
    this.invalidate(snapshot && parent ? { kind: 'entry', parent: parent.id, name } : { kind: 'attributes', node: id });
    return standIn;
  }

  /** Another writer has replaced or deleted the node's file, so its name will get a new inode number. */
  supersede(node: Node): void {
    if (node.parent) this.numbers.retire(node.ino);
    this.detach(node);
  }

  link(node: Node, parent: Node, name: string): void {
    using held = parent.retain();
    const occupant = held.children?.get(name);
    if (occupant) this.detach(occupant);
    this.detach(node);
    // A child keeps its parent alive, since its key is made from the parent's.
    node.parent = parent.retain();
    node.name = name;
    (parent.children ??= new Map()).set(name, node);
    this.save(node);
  }

  detach(node: Node): void {
    const { parent } = node;
    if (!parent) return;
    parent.children?.delete(node.name);
    node.parent = undefined;
    this.save(node);
    this.release(parent);
  }

  /** Detaches a node whose write was refused, and invalidates its dentry. */
  expel(node: Node): void {
    if (node.parent) this.invalidate({ kind: 'entry', parent: node.parent.id, name: node.name });
    this.detach(node);
  }

  forget(id: NodeId, count: number): void {
    const node = this.nodes.get(id);
    if (!node) return;
    node.lookups -= count;
    this.drop(node, count);
  }

  onInvalidate(listener: (invalidation: Invalidation) => void): void {
    this.listeners.push(listener);
  }

  invalidate(invalidation: Invalidation): void {
    for (const listener of this.listeners) listener(invalidation);
  }

  checkInvariants(): void {
    for (const node of this.nodes.values()) {
      const { parent, name, key, file } = node;
      assert(node === this.root || node.references >= Math.max(1, node.children?.size ?? 0), `${key} is referenced`);
      if (!parent) continue;
      assert(parent.children?.get(name) === node && this.nodes.get(parent.id) === parent, `${key} is in its parent`);
      assert(key === parent.key + name + (node.isDirectory ? '/' : ''), `${key} is the key of its path`);
      assert(!file.unlinked, `${key} has a name only while it is linked`);
      file.checkInvariants();
    }
  }

  private freeId(first: NodeId): NodeId {
    let id = first;
    while (this.nodes.has(id)) id += IDS_PER_VERSION;
    return id;
  }

  private drop(node: Node, count: number): void {
    if (node === this.root || this.nodes.get(node.id) !== node) return;
    node.references -= count;
    if (node.references > 0) return;
    this.nodes.delete(node.id);
    this.table.remove(node.serial);
    this.detach(node);
    if (node.successor) this.release(node.successor);
  }

  /** The kernel forgets inodes only when its own memory is short, unless it is asked to. */
  private shed(): void {
    for (let count = 0; count < SHED_PER_NODE; count++) {
      const { value: node } = this.oldest.next();
      if (!node) this.oldest = this.nodes.values();
      // Skip directories: invalidating a process's working directory would make it look deleted.
      else if (node.parent && !node.isDirectory && node.file.openHandles === 0) {
        this.invalidate({ kind: 'unused', node: node.id, parent: node.parent.id, name: node.name });
      }
    }
  }
}
