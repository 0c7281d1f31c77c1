// A rename queues a copy to the new key and a deletion of the old one. Write-back holds each deletion until its
// copy is confirmed, and journals both in one step, so a crash rolls the rename forward.
import { setTimeout as sleep } from 'node:timers/promises';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { isMark } from '../../store/formats/directory-mark.js';
import { changedNow, hasOwnAttributes, timeWasSet } from '../../store/formats/posix-metadata.js';
import { checkMove, type Lease } from '../../store/guard.js';
import type { Locks } from '../../support/locks.js';
import { allFinished } from '../../support/promises.js';
import { type Ticket, type Writeback } from '../../writeback/api.js';
import type { DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import { movedTimeOf, needsMarkForTime, pendingLists } from '../attributes/moved-times.js';
import type { Stats } from '../attributes/stat.js';
import { errnoOf, FsError, quietly } from '../errors.js';
import type { Reading } from '../files/reading.js';
import type { Writing } from '../files/writing.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import { requireExpendable } from '../refused-renames.js';
import type { VolumeSettings } from '../volume-api.js';
import { checkKey } from './creation.js';
import type { Namespace } from './namespace.js';
import { storedAtKey, type Removal } from './removal.js';
import type { TreeMover } from './tree-mover.js';

/** How long a rename that is held up, by an outage for one, waits before it asks again whether it has landed. */
const LEASE_POLL = 1000;

export interface RenameDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
  nodes: NodeTable;
  nameLocks: Locks<Node>;
}

export interface Place {
  parent: Node;
  name: string;
}

/** Called with the old key and the new, in the step in which the names change. */
type OnMoved = (keys: string[]) => void;

interface Move {
  source: Node;
  target: Node | undefined;
  to: Place;
  onMoved: OnMoved | undefined;
}

interface Queued {
  tickets: Ticket[];
  /** Resolves once the bucket has the whole rename, and the lease on its trees is given up. */
  unlocked?: Promise<void>;
}

export interface RenameParts {
  deps: RenameDeps;
  names: Namespace;
  hints: DirectoryAttrHints;
  stats: Stats;
  reading: Reading;
  writing: Writing;
  removal: Removal;
  trees: TreeMover;
}

/** Whether both names still resolve to the nodes that they did before the last await. */
function stands({ source, target, to }: Move): boolean {
  const occupant = to.parent.children?.get(to.name);
  // A directory's node may linger under a name that no longer exists.
  return source.isLinked && to.parent.isLinked && (occupant === target || (!target && occupant?.isDirectory === true));
}

export class Renamer {
  constructor(private readonly parts: RenameParts) {}

  async rename(from: Place, to: Place, noReplace: boolean, onMoved?: OnMoved): Promise<void> {
    const { deps, names } = this.parts;
    const { tickets, unlocked, moved } = await deps.nameLocks.run([from.parent, to.parent], async () => {
      for (;;) {
        using source = await names.require(from.parent, from.name);
        using found = await names.find(to.parent, to.name);
        if (found.node && noReplace) throw new FsError('EEXIST');
        const queued: Queued | undefined =
          found.node === source ? { tickets: [] } : await this.attempt({ source, target: found.node, to, onMoved });
        if (queued) return { ...queued, moved: source };
      }
    });
    try {
      const keys = [from.parent.key + from.name + (moved.isDirectory ? '/' : ''), moved.key];
      await quietly(deps.writeback.acknowledgeNames(tickets, keys));
      if (deps.settings.writeBack || keys.some((key) => deps.writeback.pending.isHeld(key))) return;
      // A copy that landed with a new ETag has changed its directory's list.
      if (moved.isDirectory) await quietly(deps.writeback.acknowledge(pendingLists(deps, moved.key)));
      await unlocked;
    } catch (error) {
      // A file that someone else deleted from a directory needs no moving.
      if (moved.isDirectory && error instanceof FsError && error.errno === 'ENOENT') return;
      for (const { parent, name } of [from, to]) deps.nodes.invalidate({ kind: 'entry', parent: parent.id, name });
      // The file has its new name, and someone has since written the old one. A second try would move theirs over it.
      const isMoved = !moved.isDirectory && !moved.file.failure && !moved.lostConflict;
      if (isMoved && errnoOf(error) === 'ESTALE') return;
      // The kernel answers ESTALE by trying again, and would then report that the source is missing.
      throw moved.lostConflict ? new FsError('EEXIST') : error;
    }
  }

  /** Undefined if something changed during a wait, so that the rename must be tried again. */
  private async attempt(move: Move): Promise<Queued | undefined> {
    const { deps, hints } = this.parts;
    const { source, target, to } = move;
    if (to.parent.isWithin(source)) throw new FsError('EINVAL');
    if (target && target.isDirectory !== source.isDirectory)
      throw new FsError(target.isDirectory ? 'EISDIR' : 'ENOTDIR');
    const key = to.parent.key + to.name + (source.isDirectory ? '/' : '');
    checkKey(deps, key);
    checkMove(deps.store.guard, source.key, key);
    if (target) deps.store.guard?.check('delete', key);
    const hasMarker = to.parent.file.origin !== undefined;
    const keepsTime =
      !source.isDirectory &&
      (needsMarkForTime(source.file, { hasMarker, isAlone: true }) || movedTimeOf(deps, source.file) !== undefined);
    if ((to.parent !== source.parent && this.takesMarkAlong(source)) || keepsTime) {
      source.needsMark = true;
      await hints.load(to.parent, deps.metadataCache.horizon());
    }
    const lease = source.isDirectory ? await deps.store.guard?.lock([source.key, key]) : undefined;
    let tickets: Ticket[] | undefined;
    try {
      tickets = await (source.isDirectory ? this.moveDirectory(move, lease) : this.moveFile(move));
      return tickets && { tickets, unlocked: lease && this.releaseAfter(tickets, lease) };
    } finally {
      if (!tickets) await lease?.release();
    }
  }

  /** The lease lasts for as long as the rename is pending, which may be long after its caller has returned. */
  private async releaseAfter(tickets: Ticket[], lease: Lease): Promise<void> {
    const { waiters } = this.parts.deps.writeback;
    for (;;) {
      try {
        await allFinished(tickets.map((ticket) => waiters.wait(ticket)));
        break;
      } catch (error) {
        if (isStoreError(error, 'aborted')) break;
        await sleep(LEASE_POLL, undefined, { ref: false });
      }
    }
    await lease.release();
  }

  private takesMarkAlong({ file: { metadata }, parent }: Node): boolean {
    return (
      hasOwnAttributes(metadata) || (timeWasSet(metadata) && (parent?.key === '' || isMark(parent?.file.metadata)))
    );
  }

  private async moveFile(move: Move): Promise<Ticket[] | undefined> {
    const { deps, writing, reading, removal } = this.parts;
    const { pending: table, waiters } = deps.writeback;
    const { source, target, to } = move;
    const { file } = source;
    if (target) requireExpendable(deps.writeback, target.file);
    // Replacing a file by one with unflushed writes would lose both versions in a crash. ext4 flushes here too.
    if (file.draft && target) await writing.seal(source, 'soon');

    const obstacle = () => {
      const key = to.parent.key + to.name;
      return table.get(`${key}/`) ?? (table.wouldFormCycle(file, key) ? table.get(key) : undefined);
    };
    const inTheWay = obstacle();
    if (inTheWay) await quietly(waiters.settle([inTheWay]));

    const apply = () => {
      if (!stands(move) || obstacle()) return undefined;

      const replaced = target ? storedAtKey(target.file) : null;
      const tickets = removal.vacate(file);
      deps.writeback.rename(file, to.parent.key + to.name);
      file.edit(changedNow());
      this.relink(move);
      if (source.isNew) return tickets;
      return [deps.writeback.store(file, 'soon', replaced), ...tickets, ...this.parts.hints.markFor(source)];
    };
    return target ? reading.withoutOrigin(target.file, apply) : apply();
  }

  private async moveDirectory(move: Move, lease: Lease | undefined): Promise<Ticket[] | undefined> {
    const { deps, removal, trees, hints } = this.parts;
    const { pending: table, waiters } = deps.writeback;
    const { source, target, to } = move;
    if (target) await removal.requireEmpty(target);
    const oldMarkers = [...(await removal.oldMarkersOf(source)), ...(target ? await removal.oldMarkersOf(target) : [])];

    // Wait for pending changes at the new keys first, since they and ours could block each other.
    const [from, key] = [source.key, `${to.parent.key}${to.name}/`];
    const obstacles = () => table.below(key).concat(table.get(key.slice(0, -1)) ?? []);
    await quietly(waiters.settle(obstacles()));

    return trees.withObjectsBelow(from, (objects) => {
      const moved = source.key !== from || `${to.parent.key}${to.name}/` !== key;
      if (moved || !stands(move) || obstacles().length > 0 || to.parent.isWithin(source)) return undefined;
      if (lease && objects.length + oldMarkers.length === 0) this.requireLocalEntries(source);
      const replaced = (target && deps.metadataCache.entryAt(key)?.object) ?? null;
      const tickets = trees.move(source, key, objects, replaced);
      this.relink(move);
      return [...tickets, ...removal.deleteAll(oldMarkers), ...hints.markFor(source)];
    });
  }

  /** Whoever held the lease before us may have moved the directory away, and our cache does not know it yet. */
  private requireLocalEntries(directory: Node): void {
    const { writeback, metadataCache, nodes } = this.parts.deps;
    const { key, parent, name } = directory;
    if (writeback.pending.below(key).length > 0 || [...directory.descendants()].some((node) => node.isLocal)) return;
    metadataCache.forget(key.slice(0, -1));
    directory.checked = 0;
    if (parent) nodes.invalidate({ kind: 'entry', parent: parent.id, name });
    throw new FsError('ENOENT');
  }

  private relink({ source, target, to, onMoved }: Move): void {
    const { deps, removal, stats } = this.parts;
    const oldKey = (source.parent?.key ?? '') + source.name + (source.isDirectory ? '/' : '');
    if (target) removal.retire(target);
    if (source.parent && source.parent !== to.parent) removal.left(source.parent, source);
    stats.noteEntriesChanged(to.parent);
    deps.nodes.link(source, to.parent, to.name);
    deps.nodes.numbers.assign(to.parent.ino, to.name, source.ino);
    onMoved?.([oldKey, source.key]);
  }
}
