// Admits one class of requests in order of arrival, as far as the link and the store can take them.
import type { Call } from '../driver.js';
import { cancelled } from '../errors.js';
import type { Bandwidth, Flow } from './bandwidth.js';

const MIN_LIMIT = 2;
/** What each success adds to the limit, so a full lane grows by a quarter in each round trip. */
const GROWTH = 1 / 4;

/** One request's place in a lane. */
export interface Turn extends Flow {
  call: Call;
  /** When it was admitted, or last made progress of its own. */
  movedAt: number;
}

export class Lane {
  /** Each with the number of times that the lane had shrunk when it was admitted. */
  readonly running = new Map<Turn, number>();
  readonly waiting = new Map<Turn, () => void>();
  private limit = Infinity;
  private shrinks = 0;

  /** Its bytes count against `bandwidth`, but only a `bulk` lane waits for room there. */
  constructor(
    readonly bandwidth?: Bandwidth,
    private readonly bulk = false,
  ) {}

  /** Returns a promise only if the request has to wait. */
  enter(turn: Turn): Promise<void> | undefined {
    if (this.waiting.size === 0 && this.hasRoomFor(turn)) {
      this.start(turn);
      return undefined;
    }
    const { signal } = turn.call;
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw cancelled();
      const abort = () => {
        this.waiting.delete(turn);
        reject(cancelled());
      };
      signal?.addEventListener('abort', abort);
      this.waiting.set(turn, () => {
        signal?.removeEventListener('abort', abort);
        resolve();
      });
    });
  }

  leave(turn: Turn): void {
    this.running.delete(turn);
    this.bandwidth?.remove(turn);
    this.admit();
  }

  admit(): void {
    for (const [turn, wake] of this.waiting) {
      if (!this.hasRoomFor(turn)) return;
      this.waiting.delete(turn);
      this.start(turn);
      wake();
    }
  }

  grow(): void {
    this.limit += GROWTH;
  }

  /** Halves the lane, once for all the requests that were in flight together. */
  shrink(turn: Turn): void {
    if (this.running.get(turn) !== this.shrinks) return;
    this.shrinks++;
    this.limit = Math.max(MIN_LIMIT, Math.min(this.limit, this.running.size) / 2);
  }

  private hasRoomFor(turn: Turn): boolean {
    if (this.running.size + 1 > this.limit) return false;
    return !this.bulk || this.running.size === 0 || this.bandwidth?.hasRoomFor(turn) !== false;
  }

  private start(turn: Turn): void {
    turn.movedAt = performance.now();
    this.running.set(turn, this.shrinks);
    this.bandwidth?.add(turn);
  }
}
