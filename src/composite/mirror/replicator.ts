// Works through the replication log. For each key it copies the primary's current state to the backup, so repeating a
// key is harmless, and order matters only between the two names of a renamed file.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Call, Deletion, DescribedObject } from '../../store/driver.js';
import { cancelled, isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import { ancestorsOf, compareKeys, isDirectoryKey } from '../../store/keys.js';
import { landingTime } from '../../store/wrappers/retry.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { deferred } from '../../support/promises.js';
import { isUnchanged } from '../members/layout.js';
import { headIfAny } from '../members/member.js';
import { deleteFrom } from '../members/removal.js';
import type { CompositeSettings } from '../index.js';
import { readinessOf, type Readiness } from './rename-order.js';
import type { Pair } from './pair.js';
import type { LogEntry, ReplicationLog } from './replication-log.js';

const BATCH = 256;
const PARALLEL_KEYS = 16;
const KEYS_SHOWN = 100;
/** In milliseconds. */
const BACKOFF = { first: 50, longest: 5000 };
const RETRY_REFUSED_AFTER = 30_000;
const CLOCK_CHECK = 250;

const isTransient = (error: StoreError) => isStoreError(error, 'timeout', 'unavailable', 'throttled', 'aborted');
/** The key was written again while it was being copied. */
const isOvertaken = (error: StoreError) => isStoreError(error, 'precondition', 'source-changed');

/** What the backups of mirrors lack. */
export interface StoreBacklog {
  changes: number;
  /** The oldest few. */
  unsent: { key: string; reason: string }[];
}

export class Replicator {
  private readonly closing = new AbortController();
  private readonly call: Call;
  private readonly refusals = new Map<string, { error: StoreError; at: number }>();
  private running: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private passEnded = deferred();
  /** What ended the last pass early, and when that pass began. */
  private lastFailure: { error: Error; since: number } | undefined;
  private passesWithoutProgress = 0;
  private progressAt = 0;

  constructor(
    private readonly pair: Pair,
    private readonly replicationLog: ReplicationLog,
    private readonly settings: CompositeSettings,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.call = { signal: this.closing.signal, onProgress: () => (this.progressAt = performance.now()) };
  }

  /** Starts a pass, unless one is under way. Passes go on until nothing is due. */
  wake(): void {
    if (this.running || this.closing.signal.aborted) return;
    clearTimeout(this.timer);
    this.running = this.pass().then((pause) => {
      this.running = undefined;
      this.passEnded.resolve();
      this.passEnded = deferred();
      if (pause !== undefined) this.timer = setTimeout(() => this.wake(), pause).unref();
    });
  }

  backlog(): StoreBacklog {
    try {
      return this.readBacklog();
    } catch (error) {
      return { changes: 1, unsent: [{ key: '', reason: this.unreadable(error) }] };
    }
  }

  async settle(signal?: AbortSignal): Promise<void> {
    try {
      await this.catchUp(signal);
    } catch (error) {
      throw isStoreError(error) ? error : new StoreError('unavailable', this.unreadable(error), { cause: error });
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.running;
    clearTimeout(this.timer);
  }

  private readBacklog(): StoreBacklog {
    const keys = new Set(this.replicationLog.due(0, Infinity, KEYS_SHOWN).map(({ key }) => key));
    const reasonFor = (key: string) => (this.refusals.get(key) ?? this.lastFailure)?.error.message ?? 'not copied yet';
    return {
      changes: this.replicationLog.countKeys(),
      unsent: [...keys].map((key) => ({
        key,
        reason: `the backup of ${this.settings.name} lacks it: ${reasonFor(key)}`,
      })),
    };
  }

  private unreadable(error: unknown): string {
    return `the record of what the backup of ${this.settings.name} lacks cannot be used: ${String(error)}`;
  }

  private async catchUp(signal?: AbortSignal): Promise<void> {
    const { replicationLog, refusals } = this;
    const goal = replicationLog.newestId();
    await unlessAborted(() => this.adoptOrphans(), signal);
    const began = performance.now();
    refusals.clear();
    if (replicationLog.due(0, goal, 1).length > 0) this.wake();
    for (let left; (left = replicationLog.due(0, goal, refusals.size + BATCH)).length > 0;) {
      if (this.closing.signal.aborted) throw cancelled();
      const refused = left.flatMap(({ key }) => refusals.get(key)?.error ?? []);
      if (refused[0] && refused.length === left.length) throw this.failure(refused[0]);
      // After a failed pass, ignore byte progress: a backup that accepts each upload and then fails would never time
      // out.
      const { lastFailure } = this;
      const idleSince = lastFailure && lastFailure.since >= began ? began : Math.max(began, this.progressAt);
      if (performance.now() - idleSince > this.settings.timeout) throw this.failure(lastFailure?.error);
      // Another process may have noted what is left, and then no pass of ours is planned.
      if (this.passesWithoutProgress === 0) this.wake();
      await unlessAborted(() => Promise.race([this.passEnded.promise, sleep(CLOCK_CHECK)]), signal);
    }
  }

  /** Makes the entries of abandoned writes due. It waits first, because their requests may still reach the primary. */
  private async adoptOrphans(): Promise<void> {
    const orphans = this.replicationLog.orphans();
    if (orphans.length === 0) return;
    await unlessAborted(() => sleep(landingTime(this.settings.timeout)), this.closing.signal);
    this.replicationLog.finish(orphans, () => 'unknown');
  }

  private failure(cause: Error | undefined): StoreError {
    const changes = this.replicationLog.countKeys();
    const lack = `the backup of ${this.settings.name} lacks ${changes} ${changes === 1 ? 'change' : 'changes'}`;
    const kind = isStoreError(cause) ? cause.kind : 'timeout';
    return new StoreError(kind, `${lack}: ${cause?.message ?? 'a member does not answer'}`, { cause });
  }

  /** One pass over the log. Returns the delay before the next, or undefined if none is needed. */
  private async pass(): Promise<number | undefined> {
    const { replicationLog, refusals, settings } = this;
    const since = performance.now();
    let [cleared, isIdle] = [0, false];
    try {
      await this.adoptOrphans();
      const goal = replicationLog.newestId();
      for (let after = 0, entries; (entries = replicationLog.due(after, goal, BATCH)).length > 0;) {
        after = entries.at(-1)?.id ?? goal;
        const eligible = entries.filter(
          ({ key }) => since - (refusals.get(key)?.at ?? -Infinity) > RETRY_REFUSED_AFTER,
        );
        cleared += await this.replicateEntries(eligible);
      }
      if (this.lastFailure) settings.log.info(`The backup of ${settings.name} is catching up`);
      this.lastFailure = undefined;
      const left = replicationLog.due(0, Infinity, refusals.size + BATCH);
      isIdle = left.every(({ key }) => refusals.has(key)) && replicationLog.orphans().length === 0;
      if (left.length === 0) refusals.clear();
    } catch (error) {
      if (this.closing.signal.aborted) return undefined;
      if (!this.lastFailure) settings.log.warn(`The backup of ${settings.name} is falling behind: ${String(error)}`);
      this.lastFailure = { error: error as Error, since };
    }
    this.passesWithoutProgress = cleared > 0 || isIdle ? 0 : this.passesWithoutProgress + 1;
    if (isIdle) return refusals.size > 0 ? RETRY_REFUSED_AFTER + 1 : undefined;
    return cleared > 0 ? 0 : Math.min(BACKOFF.first * 2 ** (this.passesWithoutProgress - 1), BACKOFF.longest);
  }

  private readinessOf(key: string): Readiness {
    return readinessOf(key, (waiter) => this.replicationLog.renameTargetsOf(waiter));
  }

  /** Replicates in rounds, because each finished key may unblock another. Returns how many entries were cleared. */
  private async replicateEntries(entries: LogEntry[]): Promise<number> {
    let cleared = 0;
    for (let keys = [...new Set(entries.map(({ key }) => key))]; ;) {
      const groups = new Map<string, string[]>();
      const held = new Map<string, string>();
      for (const key of keys) {
        const readiness = this.readinessOf(key);
        if (readiness.kind === 'held') held.set(key, readiness.by);
        else groups.set(readiness.group.sort()[0] ?? key, readiness.group);
      }
      // A real directory cannot go before the files in it.
      const above = new Set(this.pair.backup.capabilities.realDirectories ? [...held.keys()].flatMap(ancestorsOf) : []);
      const last = [...groups].filter(([key]) => above.has(key)).map(([key]) => key);
      if (last.length < groups.size) for (const key of last) groups.delete(key);
      if (groups.size === 0) {
        await mapConcurrently([...held], PARALLEL_KEYS, ([key, target]) => this.hold(key, target));
        return cleared;
      }
      cleared += await this.replicateGroups([...groups.values()]);
      keys = [...held.keys(), ...last.filter((key) => !groups.has(key))];
    }
  }

  /** A key whose rename target was refused is reported as refused too. It is still copied if that replaces nothing. */
  private async hold(key: string, target: string): Promise<void> {
    const refusal = this.refusals.get(target);
    this.refusals.delete(key);
    if (!refusal) return;
    const { kind, message } = refusal.error;
    this.refusals.set(key, { ...refusal, error: new StoreError(kind, `it waits for "${target}": ${message}`) });
    try {
      const { original, replica } = await this.pair.look(key, this.call);
      if (original && !replica) await this.replicate(original, replica);
    } catch (error) {
      this.noteFailure(key, error);
    }
  }

  private async replicateGroups(groups: string[][]): Promise<number> {
    // Read the entries first: one that is logged after the HEADs must stay in the log.
    const entries = groups.map((group) => group.flatMap((key) => this.replicationLog.dueAt(key)));
    const done = new Set<string>();
    const deletions: Deletion[] = [];
    let cleared: LogEntry[];
    try {
      await mapConcurrently(groups, PARALLEL_KEYS, async (group) => {
        try {
          deletions.push(...(await this.copy(group, done)));
        } catch (error) {
          for (const key of group) this.noteFailure(key, error);
        }
      });
      // A real directory goes only when it is empty.
      const markers = deletions.filter(({ key }) => isDirectoryKey(key)).sort((a, b) => compareKeys(b.key, a.key));
      const files = deletions.filter(({ key }) => !isDirectoryKey(key));
      const batches = this.pair.backup.capabilities.realDirectories
        ? [files, ...markers.map((one) => [one])]
        : [deletions];
      for (const batch of batches) await this.delete(batch, done);
    } finally {
      cleared = entries.flat().filter(({ key }) => done.has(key));
      for (const key of done) this.refusals.delete(key);
      if (cleared.length > 0) this.replicationLog.clear(cleared);
    }
    return cleared.length;
  }

  /** Copies the group's objects to the backup, and returns the deletions that are now safe. */
  private async copy(group: string[], done: Set<string>): Promise<Deletion[]> {
    const { pair, call } = this;
    const found = await mapConcurrently(group, PARALLEL_KEYS, async (key) => ({
      key,
      ...(await pair.look(key, call)),
    }));
    // Check the rename targets again: a rename is logged before it is made, so any that the HEADs saw is in the log
    // now.
    if (group.some((key) => this.replicationLog.renameTargetsOf(key).some((target) => !group.includes(target))))
      return [];
    // New names go first, since they replace nothing.
    for (const { original, replica } of found.sort((a, b) => Number(Boolean(a.replica)) - Number(Boolean(b.replica)))) {
      if (original) await this.replicate(original, replica);
    }
    call.onProgress?.();
    for (const { key, original, replica } of found) if (original || !replica) done.add(key);
    return found.flatMap(({ key, original, replica }) =>
      !original && replica ? { key, version: isDirectoryKey(key) ? undefined : replica.version } : [],
    );
  }

  private async replicate(original: DescribedObject, replica: DescribedObject | undefined): Promise<void> {
    const { pair, call } = this;
    if (pair.isCurrent(original, replica)) return;
    await this.writeBackup(new Map([[original.key, original]]), () => pair.replicate(original, replica, call));
  }

  /**
   * While our write to the backup is in flight, a key may change and another process may replicate that, and our write
   * would land on top. So it is logged too, and stays due unless the primary then still holds what was `seen`.
   */
  private async writeBackup<T>(seen: Map<string, DescribedObject | undefined>, write: () => Promise<T>): Promise<T> {
    const { replicationLog, pair, call } = this;
    const own = await replicationLog.note([...seen.keys()].map((key) => ({ key })));
    const covered = new Set<string>();
    try {
      const result = await write();
      await mapConcurrently([...seen], PARALLEL_KEYS, async ([key, before]) => {
        const now = await headIfAny(pair.primary, key, { ...call, authoritative: true });
        if (before ? isUnchanged(before, now) : !now) covered.add(key);
      });
      return result;
    } catch (error) {
      // A row for each failed try would grow without end in an outage.
      for (const key of seen.keys()) if (replicationLog.dueAt(key).length > 0) covered.add(key);
      throw error;
    } finally {
      // A write that was cancelled may yet land, so its row is left for the next process to adopt.
      if (!this.closing.signal.aborted)
        replicationLog.finishOrGiveUp(own, (key) => (covered.has(key) ? 'refused' : 'unknown'));
    }
  }

  private async delete(deletions: Deletion[], done: Set<string>): Promise<void> {
    if (deletions.length === 0) return;
    const absent = new Map(deletions.map(({ key }) => [key, undefined]));
    const failures = await this.writeBackup(absent, () => deleteFrom(this.pair.backup, deletions, this.call)).catch(
      (error: unknown) => new Map(deletions.map(({ key }) => [key, error])),
    );
    for (const { key } of deletions) if (!failures.has(key)) done.add(key);
    for (const [key, error] of failures) this.noteFailure(key, error);
  }

  /** Records a failure of this key. Rethrows one that would affect every key, such as an outage. */
  private noteFailure(key: string, error: unknown): void {
    if (!isStoreError(error) || isTransient(error)) throw error;
    if (isOvertaken(error)) return;
    const { name, log } = this.settings;
    if (!this.refusals.has(key)) log.warn(`${key}: the backup of ${name} lacks it: ${error.message}`);
    this.refusals.set(key, { error, at: performance.now() });
  }
}
