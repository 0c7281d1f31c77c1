import type { FileLease } from '../../store/file-leases.js';
import { deferred } from '../../support/promises.js';
import type { HandleId } from '../api.js';
import type { Node } from '../node.js';
import { LockTable, type HeldLock } from './lock-table.js';

/**
 * A file that open handles have asked to lock. An object that someone else replaces becomes a new node, so a lock
 * belongs to all the nodes that have had the name.
 */
export class LockedFile {
  readonly table = new LockTable();
  /** Each holds a reference to its node. */
  readonly handles = new Map<HandleId, Node>();
  /** By key. A file that is renamed while it is locked has one for each of its names. */
  readonly leases = new Map<string, FileLease>();
  /** The request that is in the bucket's queue. Others that need a lease wait for it here. */
  contender: HeldLock | undefined;
  /** Its nodes have been compared with the bucket since the lease was granted. */
  isCurrent = false;
  private change = deferred();
  private lastKey = '';

  /** `serial` is its number in the state log. */
  constructor(
    private latest: Node,
    readonly serial = 0,
  ) {}

  get nodes(): Node[] {
    return [...new Set(this.handles.values())];
  }

  /** Undefined once it has been unlinked. It does not follow a node whose writes went to a conflict copy. */
  get key(): string | undefined {
    const node = this.nodes.find(({ isLinked }) => isLinked) ?? this.latest;
    if (!node.lostConflict || this.lastKey === '') this.lastKey = node.key;
    return node.file.unlinked ? undefined : this.lastKey;
  }

  /** Resolves when a waiting request may have become possible. */
  get changed(): Promise<void> {
    return this.change.promise;
  }

  addHandle(handle: HandleId, node: Node): void {
    if (this.handles.has(handle)) return;
    this.handles.set(handle, node.retain());
    if (node.isLinked) this.latest = node;
    this.lastKey = this.key ?? '';
  }

  announceChange(): void {
    this.change.resolve();
    this.change = deferred();
  }
}
