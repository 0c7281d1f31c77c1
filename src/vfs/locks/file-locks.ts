// `flock` and `fcntl` locks. The kernel would keep them for each inode, where a replaced object must stay one file.
import { setTimeout as sleep } from 'node:timers/promises';
import { unlessAborted } from '../../store/errors.js';
import { Locks } from '../../support/locks.js';
import { ignore } from '../../support/promises.js';
import type { StateLog, Table } from '../../support/state-log.js';
import { WHOLE_FILE, type FileLock, type HandleId, type LockRange, type LockWait } from '../api.js';
import { FsError } from '../errors.js';
import type { Node } from '../node.js';
import type { BucketLocks } from './bucket-locks.js';
import type { HeldLock, OwnedRange } from './lock-table.js';
import { LockedFile } from './locked-file.js';
import { heldLocksOf, savedLocksOf, type SavedLocks } from './saved-locks.js';

/** A waiter asks the bucket again after this share of the time that it has waited, within limits in milliseconds. */
const POLL = { share: 1 / 4, least: 5, most: 1000 };
/** How long a release that an outage holds up waits before it tries again. */
const RELEASE_RETRY = 1000;

type Obstacle = 'local' | 'busy' | 'deadlock';

export class FileLocks {
  private readonly files = new Set<LockedFile>();
  private readonly byNode = new Map<Node, LockedFile>();
  /** A merged append may renumber a node, and its locks must keep their owners. */
  private readonly firstInos = new WeakMap<Node, number>();
  private readonly waiting = new Map<HeldLock, LockedFile>();
  /** Orders the changes to one file's leases. */
  private readonly turns = new Locks<LockedFile>();
  private readonly releases = new Set<Promise<unknown>>();
  private readonly table: Table<LockedFile, SavedLocks>;
  /** Restored files whose leases the last server had begun to give up. */
  private readonly lowering = new Set<LockedFile>();
  private nextSerial: number;
  private isClosed = false;

  /** Without `bucket`, locks hold on this mount only. */
  constructor(
    private readonly nodeOf: (handle: HandleId) => Node,
    private readonly bucket: BucketLocks | undefined,
    state: StateLog,
  ) {
    this.table = state.table('locks', { keyOf: ({ serial }) => serial, rowOf: savedLocksOf, all: () => this.files });
    this.nextSerial = this.table.nextNumber;
  }

  /** Call once the handles are restored. The lease of a file whose last one was released is left to `Fences`. */
  restore(isOpen: (handle: HandleId) => boolean): void {
    for (const [serial, saved] of this.table.restored) {
      this.table.remove(serial);
      const handles = saved.handles.filter(isOpen);
      if (handles[0] === undefined) continue;
      const file = new LockedFile(this.nodeOf(handles[0]), this.nextSerial++);
      for (const handle of handles) this.join(handle, this.nodeOf(handle), file);
      for (const lock of heldLocksOf(saved)) {
        file.table.add(lock);
        if (lock.ino !== undefined) this.firstInos.set(this.nodeOf(lock.handle), lock.ino);
      }
      for (const lease of saved.leases) this.bucket?.resume(file, lease);
      if (this.bucket?.hasSurplus(file)) this.lowering.add(file);
    }
  }

  /** Goes on giving up the leases that the last server no longer needed. */
  resumeReleases(): void {
    for (const file of this.lowering) void this.settle(file).catch(ignore);
    this.lowering.clear();
  }

  get isIdle(): boolean {
    return this.files.size === 0;
  }

  isInUse(node: Node): boolean {
    return this.byNode.has(node);
  }

  /** Whether only the holders of this mount can have changed the node's object, if every writer takes the lock. */
  isLeased(node: Node): boolean {
    const file = this.byNode.get(node);
    return file !== undefined && file.isCurrent && this.bucket?.covers(file, 'shared') === true;
  }

  async lock(handle: HandleId, wanted: FileLock, { wait, signal }: LockWait): Promise<void> {
    const node = this.nodeOf(handle);
    const file = this.join(handle, node);
    const lock = { ...this.owned(wanted, node), handle };
    // As in Linux, `flock` gives up a shared lock before it asks for an exclusive one, so two upgrades cannot deadlock.
    const isUpgrade = lock.mode === 'exclusive' && file.table.heldIn(lock)[0]?.mode === 'shared';
    if (lock.kind === 'flock' && isUpgrade) await this.unlock(handle, wanted);
    const before = file.table.mode;
    try {
      for (const began = performance.now(); ;) {
        const { changed } = file;
        const obstacle = await this.turns.run([file], () => this.attempt(file, node, lock, { wait, signal }));
        if (!obstacle) break;
        if (!wait) throw new FsError('EAGAIN');
        if (obstacle === 'deadlock' || this.wouldDeadlock(file, lock)) throw new FsError('EDEADLK');
        this.waiting.set(lock, file);
        const pause = Math.min(Math.max((performance.now() - began) * POLL.share, POLL.least), POLL.most);
        await unlessAborted(() => (obstacle === 'local' ? changed : sleep(pause)), signal);
      }
    } catch (error) {
      this.withdraw(file, lock);
      await this.settle(file).catch(ignore);
      throw error;
    } finally {
      this.waiting.delete(lock);
    }
    if (before === 'exclusive' && file.table.mode === 'shared') await this.settle(file);
  }

  async unlock(handle: HandleId, range: LockRange): Promise<void> {
    const node = this.nodeOf(handle);
    const file = this.byNode.get(node);
    const owned = this.owned(range, node);
    if (!file) return;
    // A call that the last server had begun finds its lock gone, and must still wait for what was written.
    if (file.table.heldIn(owned).length === 0 && !this.lowering.has(file)) return;
    file.table.remove(owned);
    await this.settle(file);
  }

  async test(handle: HandleId, wanted: FileLock): Promise<FileLock | undefined> {
    const node = this.nodeOf(handle);
    const file = this.fileOf(node) ?? new LockedFile(node);
    const [local] = file.table.conflictsWith(this.owned(wanted, node));
    const mode = local ? undefined : await this.bucket?.heldElsewhere(file);
    const isInTheWay = mode === 'exclusive' || (mode && wanted.mode === 'exclusive');
    return isInTheWay ? { ...WHOLE_FILE, kind: wanted.kind, owner: '', mode, pid: 0 } : local;
  }

  /** Throws if the handle's file is locked by a lease that another host has taken. */
  requireHeld(handle: HandleId): void {
    const file = this.bucket && this.byNode.get(this.nodeOf(handle));
    if (file) this.bucket.requireHeld(file);
  }

  /** Ends the locks that were taken through a handle. Call it before the handle is released. */
  release(handle: HandleId): void {
    const file = this.isIdle ? undefined : this.byNode.get(this.nodeOf(handle));
    if (!file?.handles.has(handle)) return;
    file.table.removeHandle(handle);
    const release: Promise<void> = this.settle(file)
      .catch(ignore)
      .then(() => {
        this.releases.delete(release);
        this.leave(file, handle);
      });
    this.releases.add(release);
  }

  /** Before a rename: each locked file at or below `from` gets a lease on its new name too. */
  async extend(from: string, to: string): Promise<void> {
    if (!this.bucket) return;
    for (const file of [...this.files]) {
      const { key } = file;
      if (key !== from && !key?.startsWith(`${from}/`)) continue;
      // Not in turn: the kernel holds the directory's lock, and a turn may be waiting for it to take an invalidation.
      await this.bucket.extend(file, to + key.slice(from.length));
      void this.settle(file).catch(ignore);
    }
  }

  /** Waits until the released handles have given up their leases, or an outage has stopped that. */
  async finishReleases(): Promise<void> {
    await Promise.all(this.releases);
  }

  close(): void {
    this.isClosed = true;
    for (const file of this.files) file.announceChange();
  }

  /** Takes the lock, or says what prevents that. */
  private async attempt(file: LockedFile, node: Node, lock: HeldLock, how: LockWait): Promise<Obstacle | undefined> {
    const requireCaller = () => {
      if (how.signal?.aborted || this.isClosed) throw new FsError('EINTR');
      this.nodeOf(lock.handle);
    };
    requireCaller();
    if (file.table.conflictsWith(lock).length > 0) {
      if (this.withdraw(file, lock)) void this.settle(file).catch(ignore);
      return 'local';
    }
    if (this.bucket) {
      if (!this.bucket.covers(file, lock.mode) && (file.contender ??= lock) !== lock) return 'local';
      const verdict = await this.bucket.raise(file, node, lock.mode, how.wait);
      if (verdict !== 'granted') return verdict;
      requireCaller();
      this.withdraw(file, lock);
    }
    file.table.add(lock);
    this.save(file);
    file.announceChange();
    return undefined;
  }

  /** True if the request was in the bucket's queue. */
  private withdraw(file: LockedFile, lock: HeldLock): boolean {
    if (file.contender !== lock) return false;
    file.contender = undefined;
    return true;
  }

  /** Gives up what the file's locks no longer need. Local waiters go after that, so that other hosts get their turn. */
  private settle(file: LockedFile): Promise<void> {
    const { bucket } = this;
    this.save(file);
    file.announceChange();
    if (!bucket) return Promise.resolve();
    return this.turns.run([file], async () => {
      try {
        await bucket.lower(file);
      } finally {
        this.save(file);
        if (bucket.hasSurplus(file) && !this.isClosed) {
          setTimeout(() => void this.settle(file).catch(ignore), RELEASE_RETRY).unref();
        }
      }
    });
  }

  /** Whether the owners in the way are waiting, directly or not, for this one. Linux checks only record locks too. */
  private wouldDeadlock(file: LockedFile, lock: HeldLock): boolean {
    if (lock.kind !== 'record') return false;
    const awaited = new Set(file.table.conflictsWith(lock).map(({ owner }) => owner));
    for (const owner of awaited) {
      for (const [request, its] of this.waiting) {
        if (request.owner === owner) for (const held of its.table.conflictsWith(request)) awaited.add(held.owner);
      }
    }
    return awaited.has(lock.owner);
  }

  /**
   * Under a lease a node follows its object, so a second node of the name was opened before any lock. A program takes
   * the two for different files, and its own locks must then exclude each other.
   */
  private owned<Range extends LockRange>(range: Range, node: Node): Range & OwnedRange {
    if (this.bucket && !this.firstInos.has(node)) this.firstInos.set(node, node.ino);
    return { ...range, ino: this.firstInos.get(node) };
  }

  private fileOf(node: Node): LockedFile | undefined {
    const known = this.byNode.get(node);
    return known ?? (node.file.unlinked ? undefined : [...this.files].find(({ key }) => key === node.key));
  }

  private save(file: LockedFile): void {
    if (this.files.has(file)) this.table.save(file);
    else this.table.remove(file.serial);
  }

  private join(handle: HandleId, node: Node, known = this.fileOf(node)): LockedFile {
    const file = known ?? new LockedFile(node, this.nextSerial++);
    this.files.add(file);
    this.save(file);
    this.byNode.set(node, file);
    if (!file.nodes.includes(node)) file.isCurrent = false;
    file.addHandle(handle, node);
    node.followsObject = this.bucket !== undefined;
    return file;
  }

  private leave(file: LockedFile, handle: HandleId): void {
    using node = file.handles.get(handle);
    file.handles.delete(handle);
    if (file.handles.size === 0) this.files.delete(file);
    this.save(file);
    if (!node || file.nodes.includes(node)) return;
    this.byNode.delete(node);
    node.followsObject = false;
  }
}
