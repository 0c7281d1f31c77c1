// Sends a second request beside one that is slow, and takes whichever answers first. A store's slow replies are mostly
// bad luck with one server or one connection.
import { KiB } from '../../support/units.js';
import type { Call, Driver, Sink } from '../driver.js';
import { forwardTo } from './forward.js';
import { Race } from './race.js';

/** Smaller reads are not part of a stream. */
const SMALLEST_READ = 256 * KiB;
/**
 * A read is slow once it has waited `times` the usual time for its first byte, plus `margin` milliseconds. The last of
 * a stream has no later one to be compared with, and gets twice as long.
 */
const SLOW = { times: 1.5, margin: 50 };
/** How often a waiting read is looked at, in milliseconds. */
const CHECK_INTERVAL = 15;
/** Each read earns `share` of a hedge. */
const BUDGET = { share: 0.05, first: 2, most: 16 };
const SMOOTHING = 1 / 8;

type Read = (sink: Sink, call: Call) => Promise<void>;

class Hedger {
  private usualWait: number | undefined;
  private credit = BUDGET.first;
  private started = 0;
  /** The number of the latest read that has had its first byte. */
  private latestAnswered = 0;
  private answeredAt = -Infinity;
  private readonly unanswered = new Set<number>();

  private get slowAfter(): number {
    return (this.usualWait ?? 0) * SLOW.times + SLOW.margin;
  }

  async read(send: Read, sink: Sink, call: Call = {}): Promise<void> {
    const [number, began] = [++this.started, performance.now()];
    this.credit = Math.min(BUDGET.most, this.credit + BUDGET.share);
    const race: Race<void> = new Race((own, claim) => {
      const take: Sink = (chunk) => {
        if (race.isOpen) this.noteAnswer(number, performance.now() - began);
        if (claim()) sink(chunk);
      };
      return send(take, own);
    }, call);
    const consider = () => {
      if (!race.isOpen || this.credit < 1) return;
      if (!this.isSlow(number, began)) return void timer.refresh();
      this.credit--;
      race.enter();
    };
    // Timers run before sockets are polled, so after a busy turn the reply may be here already.
    const timer = setTimeout(() => setImmediate(consider), CHECK_INTERVAL);
    this.unanswered.add(number);
    race.enter();
    await race.result.finally(() => {
      clearTimeout(timer);
      this.unanswered.delete(number);
    });
  }

  /** If its peers are waiting too, the link or the store is slow, and more requests would not help. */
  private isSlow(number: number, began: number): boolean {
    const waited = performance.now() - began;
    if (this.latestAnswered > number) return waited >= this.slowAfter;
    return this.unanswered.size === 1 && this.answeredAt > began && waited >= 2 * this.slowAfter;
  }

  private noteAnswer(number: number, wait: number): void {
    this.unanswered.delete(number);
    this.answeredAt = performance.now();
    this.latestAnswered = Math.max(this.latestAnswered, number);
    const usual = this.usualWait ?? wait;
    this.usualWait = usual + (Math.min(wait, Math.max(usual, this.slowAfter)) - usual) * SMOOTHING;
  }
}

/**
 * For a listing, over which a store may take most of the timeout, so that a silent one must not be cut. Another starts
 * beside it after `idleLimit` without progress, which then doubles.
 */
export function hedged<T>(attempt: (call: Call) => Promise<T>, idleLimit: number, outer: Call): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const onProgress = () => {
    if (race.isOpen) timer?.refresh();
    outer.onProgress?.();
  };
  const race: Race<T> = new Race((call, claim) => attempt(call).finally(claim), { ...outer, onProgress });
  const enter = (wait: number) => {
    timer = setTimeout(enter, wait, wait * 2);
    race.enter();
  };
  enter(idleLimit);
  return race.result.finally(() => clearTimeout(timer));
}

/** Hedges the reads of streams, each of which waits for its slowest request. */
export function withHedging(inner: Driver): Driver {
  const hedger = new Hedger();
  return {
    ...forwardTo(inner),
    read: (object, range, sink, call) =>
      range.length < SMALLEST_READ
        ? inner.read(object, range, sink, call)
        : hedger.read((own, attempt) => inner.read(object, range, own, attempt), sink, call),
  };
}
