// Decides when each pending change is sent, sends it, and retries it or gives it up.
import { setTimeout as sleep } from 'node:timers/promises';
import { isStoreError, StoreError } from '../../store/errors.js';
import { outcomeOf } from '../../store/outcome.js';
import type { Log } from '../../support/log.js';
import type { FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import type { ChangeTable } from './change-table.js';
import type { Change, Intent } from './change.js';
import type { Observer, Reconciler } from './reconciler.js';
import type { Contradiction, Sender } from './sender.js';
import type { Outcome } from './verifier.js';

const PARALLEL_CHANGES = 64;
/** A copy inside the bucket takes none of our bandwidth or memory, so it counts as only this much of a change. */
const WEIGHT_OF_A_COPY = 1 / 4;
/** Limits the delete batches in flight, so that the next ones have time to fill. */
const KEYS_BEING_DELETED = 256;
const MIN_PARALLEL_BATCHES = 4;
/** Delays are rounded up to a multiple of this, so that changes made close together are batched. */
const GRANULARITY = 50;

/** The backoff after a change's first transient failure, and the most that it doubles to. */
const BACKOFF = { first: 1000, longest: 30_000 };

/** A store that fails a condition this often in a row, while each HEAD shows that it holds, will always fail it. */
const MAX_CONTRADICTIONS = 4;

/** After a lost race, an append waits a random time of up to this many of its own tries, and milliseconds. */
const JITTER = { tries: 4, longest: 2000 };

function isPermanent(error: StoreError): boolean {
  return isStoreError(
    error,
    'denied',
    'read-only',
    'archived',
    'key-too-long',
    'metadata-too-large',
    'object-too-large',
    'no-space',
    'invalid',
    'unsupported',
  );
}

export interface QueueParts {
  table: ChangeTable;
  journal: Journal;
  sender: Sender;
  reconciler: Reconciler;
  observer: Observer;
  log: Log;
  signal: AbortSignal;
}

/** Sends each change after its delay and within the concurrency limits. Changes with a waiter go first. */
export class WritebackQueue {
  private readonly delayed = new Map<Change, { due: number; timer: NodeJS.Timeout }>();
  private readonly awaited = new Set<Change>();
  private readonly ready = new Set<Change>();
  private readonly deletions = new Set<Change>();
  private readonly runs = new Set<Promise<void>>();
  private readonly batches = new Set<Promise<void>>();
  private readonly maxBatches: number;
  private starting: NodeJS.Timeout | undefined;
  /** When the store last answered any change. */
  private answeredAt = 0;
  private load = 0;
  private pumpPending = false;
  private state: 'waiting' | 'started' | 'stopped' = 'waiting';

  constructor(
    private readonly parts: QueueParts,
    private readonly batchSize: number,
  ) {
    const wanted = Math.ceil(KEYS_BEING_DELETED / Math.max(1, batchSize));
    this.maxBatches = Math.min(PARALLEL_CHANGES, Math.max(MIN_PARALLEL_BATCHES, wanted));
  }

  start(delay: number): void {
    const begin = () => {
      this.state = 'started';
      this.pumpSoon();
    };
    if (delay > 0) this.starting = setTimeout(begin, delay);
    else begin();
  }

  /** The changes that are due, and wait only for a free slot. */
  private queued(): Change[] {
    return [...this.awaited, ...this.ready, ...this.deletions];
  }

  /** Never postpones a change that is already due sooner, or a busy file would never be uploaded. */
  schedule(change: Change, delay: number): void {
    if (this.state === 'stopped' || this.awaited.has(change) || this.ready.has(change) || this.deletions.has(change))
      return;
    const now = performance.now();
    const due = Math.ceil((now + delay) / GRANULARITY) * GRANULARITY;
    if (delay > 0 && (this.delayed.get(change)?.due ?? Infinity) <= due) return;
    this.cancel(change);
    if (delay === 0) this.enqueue(change, this.ready);
    else this.delayed.set(change, { due, timer: setTimeout(() => this.schedule(change, 0), due - now) });
  }

  expedite(change: Change): void {
    this.cancel(change);
    this.enqueue(change, this.awaited);
  }

  /** Queues a change again after whatever blocked it has ended, unless its delay is still running. */
  wake(change: Change): void {
    if (!this.delayed.has(change) && !change.running) this.schedule(change, 0);
  }

  /** Removes a change that is done, or has failed for good. */
  drop(change: Change): void {
    this.cancel(change);
    this.parts.table.remove(change);
  }

  private cancel(change: Change): void {
    clearTimeout(this.delayed.get(change)?.timer);
    for (const queue of [this.delayed, this.awaited, this.ready, this.deletions]) queue.delete(change);
  }

  /** Starts nothing more, and waits for what is running. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.starting);
    for (const change of [...this.delayed.keys(), ...this.queued()]) this.cancel(change);
    await Promise.all([...this.runs, ...this.batches]);
  }

  private enqueue(change: Change, queue: Set<Change>): void {
    (isDeletion(change) ? this.deletions : queue).add(change);
    this.pumpSoon();
  }

  private pumpSoon(): void {
    if (this.pumpPending) return;
    this.pumpPending = true;
    setImmediate(() => {
      this.pumpPending = false;
      if (this.state === 'started') this.pump();
    });
  }

  private pump(): void {
    for (const queue of [this.awaited, this.ready]) {
      for (const change of queue) {
        if (this.load >= PARALLEL_CHANGES) break;
        queue.delete(change);
        if (isDeletion(change)) this.deletions.add(change);
        else if (this.mayStart(change)) this.track(this.runs, this.run(change));
      }
    }
    while (this.deletions.size > 0 && this.batches.size < this.maxBatches) {
      const batch = this.takeBatch();
      if (batch.length > 0) this.track(this.batches, this.runDeletions(batch));
    }
  }

  private async run(change: Change): Promise<void> {
    const { file } = change;
    const weight = file?.origin && file.sealed.length === 0 ? WEIGHT_OF_A_COPY : 1;
    this.load += weight;
    await this.supervise(change, () => this.step(change));
    this.load -= weight;
  }

  private takeBatch(): Change[] {
    const batch: Change[] = [];
    for (const change of this.deletions) {
      this.deletions.delete(change);
      if (!isDeletion(change)) this.enqueue(change, this.ready);
      else if (this.mayStart(change) && batch.push(change) >= this.batchSize) break;
    }
    return batch;
  }

  /** A blocked change leaves the queue. The change table wakes it when it is unblocked. */
  private mayStart(change: Change): boolean {
    return !change.running && !this.parts.table.isBlocked(change);
  }

  private track(active: Set<Promise<void>>, run: Promise<void>): void {
    active.add(run);
    void run.finally(() => {
      active.delete(run);
      this.pumpSoon();
    });
  }

  private async runDeletions(changes: Change[]): Promise<void> {
    const { journal, sender, reconciler } = this.parts;
    const request = journal.sync().then(async () => {
      const due = changes.filter((change) => change.intent.kind === 'delete');
      const stored = due.filter((change) => sender.hasToDelete(change));
      return { due: new Set(due), failures: stored.length > 0 ? await sender.delete(stored) : undefined };
    });
    await Promise.all(
      changes.map((change) =>
        this.supervise(change, async () => {
          const { due, failures } = await request;
          if (!due.has(change)) return;
          const error = failures?.get(change.key);
          if (!error) {
            reconciler.deleted(change);
            return;
          }
          if (error.kind !== 'precondition') throw error;
          const seen = await sender.verifier.look(change);
          const found = seen.kind === 'observed' ? seen.found : undefined;
          const isUnchanged = found && found.version === change.stored?.version && !change.outlivesDeletion(found);
          this.apply(change, isUnchanged ? { kind: 'contradicted', error } : seen);
        }),
      ),
    );
  }

  private async step(change: Change): Promise<void> {
    const { table, journal, sender, reconciler, observer } = this.parts;
    const { intent, key } = change;
    if (change.inDoubt) {
      const seen = await sender.verifier.look(change);
      change.inDoubt = false;
      reconciler.apply(change, seen);
    } else if (intent.kind === 'keep') {
      await journal.sync();
      const marker = await sender.keep(key);
      if (marker) observer.holds(key, (change.stored = marker), true);
      if (change.intent === intent) this.drop(change);
    } else if (intent.kind === 'store' && intent.file.isStored) {
      this.drop(change);
    } else if (intent.kind === 'store') {
      table.claim(intent.file, change);
      await this.store(change, intent.file);
    }
  }

  private async store(change: Change, file: FileState): Promise<void> {
    const { sender, signal } = this.parts;
    const [startedAt, racesLost] = [performance.now(), change.racesLost];
    let outcome = await sender.store(change, file);
    this.apply(change, outcome);
    // Appends were merged onto what the first HEAD found. Another HEAD of a busy file might never find the same.
    if (outcome.kind === 'observed' && change.appender === file && change.racesLost === racesLost) {
      this.apply(change, (outcome = await sender.store(change, file, { isOriginCurrent: true })));
    }
    if (outcome.kind !== 'observed' || change.appender !== file) return;
    const longest = (performance.now() - startedAt) * Math.min(change.racesLost, JITTER.tries);
    await sleep(Math.random() * Math.min(longest, JITTER.longest), undefined, { signal });
  }

  /** Throws if the change must be tried again after a backoff, or given up. */
  private apply(change: Change, outcome: Outcome | Contradiction): void {
    if (outcome.kind === 'contradicted') throw errorFor(outcome, ++change.contradictions >= MAX_CONTRADICTIONS);
    change.contradictions = 0;
    this.parts.reconciler.apply(change, outcome);
    if (outcome.kind === 'unfinished') throw new StoreError('unavailable', 'the store has not finished writing it');
  }

  private async supervise(change: Change, step: () => Promise<void>): Promise<void> {
    const { table, journal, signal } = this.parts;
    const { intent, inDoubt } = change;
    const startedAt = performance.now();
    let transient: Error | undefined;
    change.running = true;
    const outcome = await outcomeOf(step());
    change.running = false;
    change.upload = undefined;
    if (outcome.kind !== 'applied' && signal.aborted) return;
    switch (outcome.kind) {
      case 'applied':
        this.answeredAt = performance.now();
        break;
      case 'refused':
        // While the change is in doubt, what was refused is the HEAD that looks for an earlier try.
        if (isPermanent(outcome.error) && !inDoubt) this.refuse(change, intent, outcome.error);
        else transient = outcome.error;
        break;
      case 'unknown':
        transient = outcome.error;
    }

    if (table.get(change.key) === change) {
      change.inDoubt = transient !== undefined && (inDoubt || change.attempts.length > 0 || intent.kind === 'delete');
      change.mayHaveDeleted ||= outcome.kind === 'unknown' && change.intent === intent && intent.kind === 'delete';
      if (!change.inDoubt) table.releaseClaims(change);
      // A successful HEAD must not reset the backoff of a write that keeps failing.
      if (transient || !inDoubt) change.retries = transient ? change.retries + 1 : 0;
      if (transient) this.postpone(change, transient, startedAt);
      else this.wake(change);
      table.update(change);
    }
    journal.syncSoon();
  }

  private refuse(change: Change, refused: Intent, error: StoreError): void {
    const stillWanted =
      change.intent.kind === refused.kind && (refused.kind !== 'store' || refused.file === change.file);
    if (stillWanted) this.parts.reconciler.refuse(change, error);
  }

  private postpone(change: Change, error: Error, startedAt: number): void {
    const { table, log } = this.parts;
    if (change.retries === 1) log.warn(`${change.key}: not sent yet, and kept in the journal: ${error.message}`);
    this.schedule(change, Math.min(BACKOFF.first * 2 ** (change.retries - 1), BACKOFF.longest));

    // Pass the error to the waiters of changes blocked behind this one and, in an outage, of all queued changes.
    const outage = isStoreError(error, 'timeout') && this.answeredAt < startedAt;
    const heldUp = new Set([change, ...(outage ? this.queued() : [])]);
    for (const held of heldUp) {
      held.announce(error);
      for (const next of table.blockedBy(held)) heldUp.add(next);
    }
  }
}

/** A driver words a failed condition as a conflict, which the HEAD has shown to be untrue. */
function errorFor({ error }: Contradiction, isFinal: boolean): StoreError {
  const reason =
    error.kind === 'no-upload' ? error.message : 'the store fails a condition that its own HEAD shows to hold';
  return new StoreError(isFinal ? 'unsupported' : 'unavailable', reason);
}

function isDeletion(change: Change): boolean {
  return change.intent.kind === 'delete' && !change.inDoubt;
}
