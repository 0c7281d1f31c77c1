import type { StoreError, StoreErrorKind } from '../errors.js';
import type { Meter, Operation } from './metrics.js';

/** Errors that are normal replies from a healthy store. */
const ANSWERS: ReadonlySet<StoreErrorKind> = new Set(['not-found', 'precondition', 'source-changed', 'no-upload']);
const OUTAGES: ReadonlySet<StoreErrorKind> = new Set(['unavailable', 'timeout', 'unauthenticated', 'no-bucket']);

/** Whether the error means that the whole store is unusable, not only this request. */
export function isOutage(error: StoreError): boolean {
  return OUTAGES.has(error.kind);
}

/** Counts a bucket's requests. Its health is that of the last one to end. */
export class Tally implements Meter {
  private requests = 0;
  private errors = 0;
  private down = false;

  began(): void {
    this.requests++;
  }

  moved(): void {
    // Bytes are for the metrics to count.
  }

  ended(_operation: Operation, _seconds: number, error?: StoreError): void {
    if (error?.kind === 'aborted') return;
    if (error && !ANSWERS.has(error.kind)) this.errors++;
    this.down = error !== undefined && isOutage(error);
  }

  read(): { health: 'up' | 'down'; requests: number; errors: number } {
    return { health: this.down ? 'down' : 'up', requests: this.requests, errors: this.errors };
  }
}
