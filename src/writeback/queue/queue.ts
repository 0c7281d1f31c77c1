// Decides when each pending change is sent, and retries it or gives it up.
import { isStoreError, type StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import { outcomeOf } from '../../store/outcome.js';
import type { Change, Intent } from './change.js';
import { Delays } from './delays.js';
import { Steps, type QueueParts } from './steps.js';

const PARALLEL_CHANGES = 64;
/** A copy inside the bucket takes none of our bandwidth or memory, so it counts as only this much of a change. */
const WEIGHT_OF_A_COPY = 1 / 4;
/** Limits the delete batches in flight, so that the next ones have time to fill. */
const KEYS_BEING_DELETED = 256;
const MIN_PARALLEL_BATCHES = 4;
/** The backoff after a change's first transient failure, and the most that it doubles to. */
const BACKOFF = { first: 1000, longest: 30_000 };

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

/** Sends each change after its delay and within the concurrency limits. Changes with a waiter go first. */
export class WritebackQueue {
  private readonly delayed = new Delays<Change>((change) => this.schedule(change, 0));
  private readonly awaited = new Set<Change>();
  private readonly ready = new Set<Change>();
  private readonly deletions = new Set<Change>();
  private readonly runs = new Set<Promise<void>>();
  private readonly batches = new Set<Promise<void>>();
  private readonly maxBatches: number;
  private readonly steps: Steps;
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
    this.steps = new Steps(parts, (change) => this.drop(change));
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
    if (delay === 0) {
      this.delayed.delete(change);
      this.enqueue(change, this.ready);
      return;
    }
    this.delayed.add(change, delay);
    if (!isDeletion(change) || !isDirectoryKey(change.key)) return;
    // The entries of a removed directory are a whole batch: no more will join it.
    for (const entry of this.parts.table.within(change.key)) {
      if (isDeletion(entry) && entry.retries === 0 && this.delayed.has(entry)) this.schedule(entry, 0);
    }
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
    for (const queue of [this.delayed, this.awaited, this.ready, this.deletions]) queue.delete(change);
  }

  /** Starts nothing more, and waits for what is running. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.starting);
    for (const change of [...this.delayed.items(), ...this.queued()]) this.cancel(change);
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
    await this.supervise(change, () => this.steps.step(change));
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
    const step = this.steps.deleteTogether(changes);
    await Promise.all(changes.map((change) => this.supervise(change, () => step(change))));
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

function isDeletion(change: Change): boolean {
  return change.intent.kind === 'delete' && !change.inDoubt;
}
