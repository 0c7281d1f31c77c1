import { ignore } from '../../support/promises.js';
import type { Call } from '../driver.js';

/** One request of a race. `claim` says whether it has won, and makes it the winner if there is none yet. */
export type Contender<T> = (call: Call, claim: () => boolean) => Promise<T>;

/** Requests for one answer. The first to claim it cancels the others. With no claim, the last to end gives the result. */
export class Race<T> {
  readonly result: Promise<T>;
  isOpen = true;
  private readonly running = new Set<AbortController>();
  private settle!: (outcome: Promise<T>) => void;

  constructor(
    private readonly send: Contender<T>,
    private readonly call: Call,
  ) {
    const abort = () => this.running.forEach((request) => request.abort(call.signal?.reason));
    call.signal?.addEventListener('abort', abort);
    this.result = new Promise<T>((resolve) => (this.settle = resolve)).finally(() => {
      this.isOpen = false;
      call.signal?.removeEventListener('abort', abort);
    });
  }

  /** Sends one more request. */
  enter(): void {
    const request = new AbortController();
    if (this.call.signal?.aborted) request.abort(this.call.signal.reason);
    this.running.add(request);
    const outcome = this.send({ ...this.call, signal: request.signal }, () => this.claim(request));
    void outcome.catch(ignore).then(() => {
      if (this.running.delete(request) && this.running.size === 0) this.settle(outcome);
    });
  }

  private claim(request: AbortController): boolean {
    if (this.isOpen)
      for (const other of this.running) if (other !== request && this.running.delete(other)) other.abort();
    this.isOpen = false;
    return this.running.has(request);
  }
}
