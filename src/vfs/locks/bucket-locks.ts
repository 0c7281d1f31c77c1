// `--locks bucket`: a mount holds a lease on each file that its processes have locked, in the strongest of their modes.
// A lease covers the whole file, since two hosts cannot write to parts of one object at once.
import { covers, LeaseLost, type FileLeases, type LockMode, type Verdict } from '../../store/file-leases.js';
import { nameOf } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { errnoOf, FsError } from '../errors.js';
import type { Node } from '../node.js';
import type { Coherence } from './coherence.js';
import type { Fences } from './fences.js';
import type { LockedFile } from './locked-file.js';
import type { SavedLease } from './saved-locks.js';

export class BucketLocks {
  constructor(
    private readonly leases: FileLeases,
    private readonly fences: Fences,
    private readonly coherence: Coherence,
  ) {}

  /** No other host can reach a file that has been unlinked, so that needs no lease. */
  covers({ key, leases }: LockedFile, mode: LockMode): boolean {
    return key === undefined || covers(leases.get(key)?.mode, mode);
  }

  /** Whether a lease is stronger than the file's locks need. */
  hasSurplus({ leases, table }: LockedFile): boolean {
    return [...leases.values()].some(({ mode }) => !covers(table.mode, mode));
  }

  requireHeld({ leases }: LockedFile): void {
    for (const [key, { isLost }] of leases) if (isLost) throw new LeaseLost(key);
  }

  /** Carries on with a lease of the last server. */
  resume(file: LockedFile, { key, id, mode }: SavedLease): void {
    const lease = this.leases.resume(id, { key, mode });
    file.leases.set(key, lease);
    if (mode === 'exclusive') this.fences.add(key, lease).catch(ignore);
    lease.confirm().catch(ignore);
    const parent = file.nodes.find(({ isLinked }) => isLinked)?.parent;
    if (parent) this.coherence.expireBeside(parent, nameOf(key));
  }

  /** One attempt to get the lease that a lock through `node` needs. Once it is granted, nothing cached is stale. */
  async raise(file: LockedFile, node: Node, mode: LockMode, queue: boolean): Promise<Verdict> {
    const { key } = file;
    if (key === undefined) return 'granted';
    this.requireHeld(file);
    let lease = file.leases.get(key);
    if (!lease) {
      await this.coherence.drain(key);
      await this.coherence.storeIfNew(node);
      file.leases.set(key, (lease = file.leases.get(key) ?? this.leases.on(key)));
    }
    file.isCurrent &&= lease.mode !== undefined;
    const verdict = await lease.raise(mode, queue);
    if (verdict !== 'granted') return verdict;
    await lease.confirm();
    if (mode === 'exclusive') await this.fences.add(key, lease);
    if (!file.isCurrent || file.nodes.length > 1 || !node.isLinked) await this.refresh(file, key, node, mode);
    // The lease may have run out during the refresh, and what that found would then be stale.
    await lease.confirm();
    if (node.lostConflict)
      throw new FsError('ESTALE', `${key} cannot be locked through a conflict copy: open it again`);
    return 'granted';
  }

  /** Takes the lease on the name that a locked file is about to get. */
  async extend(file: LockedFile, key: string): Promise<void> {
    const { mode } = file.table;
    if (!mode || file.leases.has(key)) return;
    const lease = this.leases.on(key);
    try {
      if ((await lease.raise(mode, false)) !== 'granted') {
        throw new FsError('EBUSY', `a locked file cannot become ${key}, on which another host has a lock`);
      }
      if (mode === 'exclusive') await this.fences.add(key, lease);
      file.leases.set(key, lease);
    } catch (error) {
      this.fences.remove(lease);
      await lease.lower(undefined);
      throw error;
    }
  }

  /**
   * Stores what was written, and then gives up what the file's locks do not need. In an outage it throws with the
   * leases kept. If the writes or a lease were lost, it throws after giving them up.
   */
  async lower(file: LockedFile): Promise<void> {
    const hasSurplus = this.hasSurplus(file);
    const needed = file.table.mode;
    // Other holders on this mount keep the lease, but the one that leaves must still learn if it was lost.
    const failure = hasSurplus ? await this.store(file) : await this.confirm(file);
    for (const [key, lease] of [...file.leases]) {
      if (file.contender && key === file.key && covers(needed, lease.mode)) continue;
      if (needed !== 'exclusive') this.fences.remove(lease);
      await lease.lower(needed);
      if (!lease.mode) file.leases.delete(key);
    }
    if (failure) throw failure;
  }

  /** While we hold a lease no other host has an exclusive one, and a reader that asks is looking for a writer. */
  async heldElsewhere(file: LockedFile): Promise<LockMode | undefined> {
    const { key } = file;
    return key === undefined || this.covers(file, 'shared') ? undefined : this.leases.heldElsewhere(key);
  }

  /** Two nodes of one name are two files to this mount, so each lock passes on what the other's holder wrote. */
  private async refresh(file: LockedFile, key: string, node: Node, mode: LockMode): Promise<void> {
    const { coherence } = this;
    const others = file.nodes.filter((other) => other !== node);
    if (others.length > 0) await coherence.flush(others);
    await coherence.drain(key);
    using parent = await coherence.directoryOf(key);
    if (parent && !file.isCurrent) coherence.expireBeside(parent, nameOf(key));
    const exists = await coherence.follow(key, file.nodes);
    const needsName = mode === 'exclusive' || !others.some(({ isLinked }) => isLinked);
    if (parent && exists && needsName) coherence.relink(node, parent, nameOf(key));
    await Promise.all(file.nodes.map((each) => coherence.announceEnd(each)));
    await coherence.invalidated();
    file.isCurrent = true;
  }

  /** Renews the leases that have run out. Returns the error of one that cannot be renewed. */
  private async confirm({ leases }: LockedFile): Promise<Error | undefined> {
    const granted = [...leases].filter(([, { mode }]) => mode);
    for (const result of await Promise.allSettled(granted.map(([, lease]) => lease.confirm()))) {
      if (result.status === 'rejected') return result.reason as Error;
    }
    return undefined;
  }

  /** Returns what to tell the holder. */
  private async store(file: LockedFile): Promise<Error | undefined> {
    const { coherence } = this;
    const { nodes } = file;
    const granted = [...file.leases].filter(([, { mode }]) => mode);
    const exclusive = granted.filter(([, { mode }]) => mode === 'exclusive');
    await this.confirm(file);
    // These must meet the fence before it goes, or a later close would store them.
    const late = exclusive.flatMap(([key, { isLost }]) => (isLost ? coherence.writtenBeside(key) : []));
    const written = exclusive.length > 0 ? nodes : nodes.filter(({ isLocal }) => isLocal);
    const unflushed = await coherence.flush([...written, ...late]);
    if (exclusive.length + written.length > 0) for (const [key] of granted) await coherence.drain(key);

    const [lost] = granted.find(([, { isLost }]) => isLost) ?? [];
    if (lost !== undefined) return new LeaseLost(lost);
    const failure = unflushed ?? written.find((node) => node.file.failure)?.file.failure;
    if (failure) return new FsError(errnoOf(failure));
    return written.some(({ lostConflict }) => lostConflict) ? new FsError('ESTALE') : undefined;
  }
}
