import type { Call } from '../store/driver.js';
import { cancelled } from '../store/errors.js';

/** How many seconds of unused allowance accumulate: enough to make up for late timers, too little for a burst. */
const SAVED_SECONDS = 0.1;
/** Waiting calls report progress this often, in milliseconds, so that deadlines do not treat the wait as a stall. */
const HEARTBEAT = 50;

interface Waiter {
  units: number;
  call: Call | undefined;
  admit: () => void;
}

/** A token bucket that serves callers in order of arrival. */
export class Rate {
  private limit = Infinity;
  private credit = 0;
  private creditedAt = -Infinity;
  private readonly waiting = new Set<Waiter>();
  private timer: NodeJS.Timeout | undefined;

  get perSecond(): number {
    return this.limit;
  }

  /** Changes the limit, also for calls that are already waiting. */
  set(perSecond = Infinity): void {
    if (this.waiting.size > 0) this.serve();
    this.limit = perSecond;
    if (this.waiting.size > 0) this.serve();
  }

  take(units: number, call?: Call): Promise<void> | undefined {
    if (this.limit === Infinity || units === 0) return undefined;
    return new Promise((resolve, reject) => {
      const signal = call?.signal;
      if (signal?.aborted) throw cancelled();
      const leave = () => {
        this.waiting.delete(waiter);
        reject(cancelled());
      };
      const admit = () => {
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      const waiter = { units, call, admit };
      signal?.addEventListener('abort', leave, { once: true });
      const first = this.waiting.size === 0;
      if (first) this.accrue();
      this.waiting.add(waiter);
      if (first) this.serve();
    });
  }

  private accrue(): void {
    const now = performance.now();
    const [next] = this.waiting;
    const most = Math.max(1, (next?.units ?? 0) + this.limit * SAVED_SECONDS);
    this.credit = Math.min(most, this.credit + ((now - this.creditedAt) / 1000) * this.limit);
    this.creditedAt = now;
  }

  private serve(): void {
    clearTimeout(this.timer);
    const unlimited = this.limit === Infinity;
    if (!unlimited) this.accrue();
    for (const waiter of this.waiting) {
      if (!unlimited && waiter.units > this.credit) {
        const wait = ((waiter.units - this.credit) / this.limit) * 1000;
        this.timer = setTimeout(() => this.tick(), Math.min(wait, HEARTBEAT));
        return;
      }
      if (!unlimited) this.credit -= waiter.units;
      this.waiting.delete(waiter);
      waiter.admit();
    }
  }

  private tick(): void {
    this.serve();
    for (const { call } of this.waiting) call?.onProgress?.();
  }
}
