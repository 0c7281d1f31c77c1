// What makes a lock worth holding across hosts: its holder sees what the last one wrote. That covers the locked file
// and the files beside it, where programs keep a database's journal, or the data that a lock file stands for.
import { stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { directoryOf, nameOf } from '../../store/keys.js';
import { sameBytes } from '../../store/versions.js';
import type { Locks } from '../../support/locks.js';
import { allFinished } from '../../support/promises.js';
import { ticketOf, type Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import { composeDetails } from '../attributes/object-details.js';
import { quietly } from '../errors.js';
import type { Reading } from '../files/reading.js';
import type { Writing } from '../files/writing.js';
import type { Namespace } from '../names/namespace.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';

export interface CoherenceDeps {
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
  nodes: NodeTable;
  contentLocks: Locks<FileState>;
}

export interface CoherenceParts {
  deps: CoherenceDeps;
  names: Namespace;
  hints: DirectoryAttrHints;
  reading: Reading;
  writing: Writing;
}

export class Coherence {
  /** Resolves once the kernel has dropped all that has been invalidated. The front end sets it. */
  invalidated = () => Promise.resolve();
  /** The nodes that have been opened with O_APPEND. */
  readonly appendedTo = new WeakSet<Node>();

  constructor(private readonly parts: CoherenceParts) {}

  /** Waits until the flushed changes to the files beside a key, and to the key, are stored or refused. */
  async drain(key: string): Promise<void> {
    const { pending, waiters } = this.parts.deps.writeback;
    const changes = pending.within(directoryOf(key)).filter(({ intent }) => intent.kind !== 'keep');
    await quietly(allFinished(changes.map((change) => waiters.wait(ticketOf(change)))));
  }

  /** Queues what was written to the nodes, through mappings too. Returns the first error. */
  async flush(nodes: Node[]): Promise<unknown> {
    const { deps, writing } = this.parts;
    // The kernel writes dirty pages back before it drops them.
    const mappable = nodes.filter(({ file }) => file.size > 0);
    for (const node of mappable) deps.nodes.invalidate({ kind: 'data', node: node.id });
    if (mappable.length > 0) await this.invalidated();
    const seals = await Promise.allSettled(nodes.map((node) => writing.seal(node, 'soon')));
    deps.writeback.commit();
    return seals.find((seal) => seal.status === 'rejected')?.reason;
  }

  /** The files beside a key that have unflushed writes. */
  writtenBeside(key: string): Node[] {
    const siblings = this.parts.deps.nodes.at(directoryOf(key))?.children?.values() ?? [];
    return [...siblings].filter(({ isLocal }) => isLocal);
  }

  /**
   * Hosts that each make a lock file must end up with one object. Left to its close, the empty file of a host that
   * never got the lock could come between the holder and the object.
   */
  async storeIfNew(node: Node): Promise<void> {
    const { store, contentLocks, metadataCache, writeback } = this.parts.deps;
    const { file } = node;
    await contentLocks.run([file], async () => {
      if (!node.isNew || file.size > 0 || file.unlinked) return;
      const { key } = file;
      const details = composeDetails({ key, origin: undefined, edits: file.allEdits, newBytes: true });
      const object = await store.put(key, [], { details, expect: null }).then(
        (made) => ({ ...made, details }),
        (error: unknown) => {
          if (!isStoreError(error, 'precondition')) throw error;
          return metadataCache.refresh(key, true);
        },
      );
      if (!object || file.key !== key || !node.isLinked) return;
      metadataCache.record(key, object);
      writeback.staged.discard(file);
      file.rebase(object, { revision: file.revision });
      node.isNew = false;
      node.writtenAt = undefined;
      this.parts.hints.markFor(node);
      if (object.size > 0) this.parts.names.noteOthersBytes(node);
    });
  }

  /** Moves the nodes to the object that is at the key now, here and in the kernel. Returns whether there is one. */
  async follow(key: string, nodes: Node[]): Promise<boolean> {
    const { metadataCache, contentLocks } = this.parts.deps;
    const files = nodes.map(({ file }) => file);
    const versions = () => files.map(({ origin }) => origin?.version).join();
    for (;;) {
      const before = versions();
      const found = await metadataCache.refresh(key, true);
      const isCurrent = await contentLocks.run(files, () => {
        // An upload or another look has moved a node meanwhile, perhaps to a later version.
        if (versions() !== before) return false;
        for (const node of nodes) if (node.key === key) this.adopt(node, found);
        return true;
      });
      if (isCurrent) return found !== undefined;
    }
  }

  /** Tells the kernel where a file that others have changed now ends, if it may need that for an append. */
  async announceEnd(node: Node): Promise<void> {
    const { size } = node.file;
    if (!node.hasOthersAppends || !this.appendedTo.has(node) || size === 0) return;
    const loan = await this.parts.reading.read(node.file, size - 1, 1);
    const lastByte = loan.chunks[0]?.[0];
    loan.release();
    if (lastByte !== undefined) this.parts.deps.nodes.invalidate({ kind: 'end', node: node.id, size, lastByte });
  }

  /** Gives the name back to a node that lost it when its object was replaced. SQLite will not write otherwise. */
  relink(node: Node, parent: Node, name: string): void {
    const { nodes } = this.parts.deps;
    const isFree = parent.isLinked && !parent.children?.get(name)?.isLocal;
    if (node.isLinked || node.key !== parent.key + name || !this.canFollow(node) || !isFree) return;
    nodes.link(node, parent, name);
    nodes.numbers.assign(parent.ino, name, node.ino);
    nodes.invalidate({ kind: 'expired', parent: parent.id, name });
  }

  /** The key's directory, with a reference, unless it is gone. A node that has lost its name does not keep it in use. */
  async directoryOf(key: string): Promise<Node | undefined> {
    const { deps, names } = this.parts;
    const inUse = deps.nodes.at(directoryOf(key));
    if (inUse) return inUse.isDirectory ? inUse.retain() : undefined;
    const name = directoryOf(key).slice(0, -1);
    using above = await this.directoryOf(name);
    using found = above && (await names.find(above, nameOf(name)));
    return found?.node?.isDirectory ? found.node.retain() : undefined;
  }

  /** Makes what is cached about a directory's other entries too old to use. */
  expireBeside(parent: Node, name: string): void {
    const { deps, names } = this.parts;
    names.expire(parent, stamp());
    for (const child of parent.children?.values() ?? []) {
      // The kernel has been told of one that is unchecked, and has not asked since.
      if (child.checked === 0 || child.isDirectory || child.name === name) continue;
      child.checked = 0;
      deps.nodes.invalidate({ kind: 'attributes', node: child.id });
      deps.nodes.invalidate({ kind: 'expired', parent: parent.id, name: child.name });
    }
  }

  private canFollow({ file, lostConflict }: Node): boolean {
    return !file.unlinked && !file.failure && !lostConflict && !this.parts.deps.writeback.pending.get(file.key);
  }

  private adopt(node: Node, found: ObjectInfo | undefined): void {
    const { nodes } = this.parts.deps;
    const { file, parent } = node;
    const { origin, draft } = file;
    if (!origin || !this.canFollow(node) || found?.version === origin.version) return;
    if (!found) {
      if (parent && !draft) nodes.expel(node);
      return;
    }
    // Writes made without the lock stay on the version that they were made to, and conflict. `> file` keeps none of it.
    const isSame = sameBytes(found, origin);
    if (draft && draft.floor > 0 && !isSame) return;
    file.replaceOrigin(origin.details ? found : { ...found, details: undefined });
    if (!isSame) this.parts.names.noteOthersBytes(node);
  }
}
