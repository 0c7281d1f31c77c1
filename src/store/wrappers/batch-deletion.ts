// One batch of deletions across its retries. Each try sends only the keys that are not settled.
import { setMaxListeners } from 'node:events';
import { mapConcurrently } from '../../support/concurrency.js';
import type { Call, Deletion, Driver } from '../driver.js';
import { ifFound, StoreError } from '../errors.js';
import { inDoubt, mayHaveApplied } from '../outcome.js';

const PARALLEL_HEADS = 32;

/** A driver gets only data. */
function plain(deletion: Deletion): Deletion {
  const copy = { ...deletion };
  delete copy.isOutlivedBy;
  return copy;
}

export class BatchDeletion {
  readonly failures = new Map<string, StoreError>();
  private pending: readonly Deletion[];
  private tries = 0;

  constructor(
    private readonly store: Driver,
    private readonly deletions: readonly Deletion[],
  ) {
    this.pending = deletions;
  }

  get settled(): number {
    return this.deletions.length - this.pending.length;
  }

  /** Throws while any key is worth another try. `wasUnanswered` says that an earlier try may have been applied. */
  async tryRest(call: Call, wasUnanswered: boolean): Promise<void> {
    // Each key of the batch may add an abort listener for its own version check.
    if (call.signal) setMaxListeners(0, call.signal);
    const isRepeat = this.tries++ > 0;
    if (wasUnanswered) await this.spareRewritten(call);
    if (isRepeat && this.pending.length === 0) return;

    const failed = await this.store.delete(this.pending.map(plain), call);
    for (const [key, error] of failed) if (!error.retryable) this.failures.set(key, isRepeat ? inDoubt(error) : error);
    this.pending = this.pending.filter(({ key }) => failed.get(key)?.retryable);
    const retryable = [...failed.values()].filter((error) => error.retryable);
    if (retryable[0]) throw retryable.find(mayHaveApplied) ?? retryable[0];
  }

  failRest(error: StoreError): void {
    for (const { key } of this.pending) this.failures.set(key, error);
  }

  private async spareRewritten(call: Call): Promise<void> {
    const done = new Set<string>();
    await mapConcurrently(this.pending, PARALLEL_HEADS, async ({ key, version, isOutlivedBy }) => {
      if (!isOutlivedBy) return;
      const found = await ifFound(this.store.head(key, call));
      if (found && (found.version !== version || !isOutlivedBy(found))) return;
      if (found) this.failures.set(key, inDoubt(new StoreError('precondition', `${key} has been stored again`)));
      done.add(key);
    });
    this.pending = this.pending.filter(({ key }) => !done.has(key));
  }
}
