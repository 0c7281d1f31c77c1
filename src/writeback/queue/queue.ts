import type { Change } from './change.js';

const PARALLEL_CHANGES = 64;
/** A copy inside the bucket takes none of our bandwidth or memory, so it counts as only this much of a change. */
const WEIGHT_OF_A_COPY = 1 / 4;
/** Few enough batches of deletions run at once that the next ones fill up meanwhile. */
const KEYS_BEING_DELETED = 256;
const MIN_PARALLEL_BATCHES = 4;
/** Delays end on a common beat, so that changes made close together leave together. */
const BEAT = 50;

export interface Runner {
  isBlocked(change: Change): boolean;
  /** Neither call fails. */
  run(change: Change): Promise<void>;
  runDeletions(changes: Change[]): Promise<void>;
}

/** Decides when each change is sent: after its delay, within the limits, and first if a caller is waiting. */
export class WritebackQueue {
  private readonly delayed = new Map<Change, { due: number; timer: NodeJS.Timeout }>();
  private readonly awaited = new Set<Change>();
  private readonly ready = new Set<Change>();
  private readonly deletions = new Set<Change>();
  private readonly runs = new Set<Promise<void>>();
  private readonly batches = new Set<Promise<void>>();
  private readonly maxBatches: number;
  private starting: NodeJS.Timeout | undefined;
  private load = 0;
  private pumpPending = false;
  private state: 'waiting' | 'started' | 'stopped' = 'waiting';

  constructor(
    private readonly runner: Runner,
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

  /** The changes that are due, and lack only a free turn. */
  queued(): Change[] {
    return [...this.awaited, ...this.ready, ...this.deletions];
  }

  /** A change that is already due sooner stays so: a busy file must not put off its upload for ever. */
  schedule(change: Change, delay: number): void {
    if (this.state === 'stopped' || this.awaited.has(change) || this.ready.has(change) || this.deletions.has(change))
      return;
    const now = performance.now();
    const due = Math.ceil((now + delay) / BEAT) * BEAT;
    if (delay > 0 && (this.delayed.get(change)?.due ?? Infinity) <= due) return;
    this.cancel(change);
    if (delay === 0) this.enqueue(change, this.ready);
    else this.delayed.set(change, { due, timer: setTimeout(() => this.schedule(change, 0), due - now) });
  }

  hurry(change: Change): void {
    this.cancel(change);
    this.enqueue(change, this.awaited);
  }

  /** Looks at a change again, unless it is waiting out a delay. */
  wake(change: Change): void {
    if (!this.delayed.has(change) && !change.running) this.schedule(change, 0);
  }

  cancel(change: Change): void {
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
      if (batch.length > 0) this.track(this.batches, this.runner.runDeletions(batch));
    }
  }

  private async run(change: Change): Promise<void> {
    const { file } = change;
    const weight = file?.origin && file.sealed.length === 0 ? WEIGHT_OF_A_COPY : 1;
    this.load += weight;
    await this.runner.run(change);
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

  /** One that may not is dropped from the queue. It is woken when what held it ends. */
  private mayStart(change: Change): boolean {
    return !change.running && !this.runner.isBlocked(change);
  }

  private track(active: Set<Promise<void>>, run: Promise<void>): void {
    active.add(run);
    void run.finally(() => {
      active.delete(run);
      this.pumpSoon();
    });
  }
}

function isDeletion(change: Change): boolean {
  return change.intent.kind === 'delete' && !change.inDoubt;
}
