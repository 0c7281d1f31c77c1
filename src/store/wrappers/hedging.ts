// Sends a second request for a read that is slow to start beside its peers, and takes whichever answers first. A
// stream waits for its slowest request, and a store's slow replies are mostly bad luck with one server.
import { ignore } from '../../support/promises.js';
import { KiB } from '../../support/units.js';
import type { Call, Driver, Sink } from '../driver.js';
import { forwardTo } from './forward.js';

/** Smaller reads are not part of a stream. */
const SMALLEST_READ = 256 * KiB;
/** A read is slow once it has waited `times` the usual time for its first byte, plus `margin` milliseconds. */
const SLOW = { times: 2, margin: 50 };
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

  private get slowAfter(): number {
    return (this.usualWait ?? 0) * SLOW.times + SLOW.margin;
  }

  async read(send: Read, sink: Sink, call: Call = {}): Promise<void> {
    const [number, began] = [++this.started, performance.now()];
    this.credit = Math.min(BUDGET.most, this.credit + BUDGET.share);
    const race = new Race(send, sink, call, () => this.noteAnswer(number, performance.now() - began));
    const consider = () => {
      if (!race.isOpen || this.credit < 1) return;
      // If no later read has been answered either, the link or the store is slow, and more requests would not help.
      const isSlow = this.latestAnswered > number && performance.now() - began >= this.slowAfter;
      if (!isSlow) return void timer.refresh();
      this.credit--;
      race.enter();
    };
    // Timers run before sockets are polled, so after a busy turn the reply may be here already.
    const timer = setTimeout(() => setImmediate(consider), SLOW.margin);
    race.enter();
    await race.result.finally(() => clearTimeout(timer));
  }

  private noteAnswer(number: number, wait: number): void {
    this.latestAnswered = Math.max(this.latestAnswered, number);
    const usual = this.usualWait ?? wait;
    this.usualWait = usual + (Math.min(wait, Math.max(usual, this.slowAfter)) - usual) * SMOOTHING;
  }
}

/** Requests for the same bytes. The first to deliver any is the only one that reaches the sink. */
class Race {
  readonly result: Promise<void>;
  isOpen = true;
  private readonly running = new Set<AbortController>();
  private settle!: (outcome: Promise<void>) => void;

  constructor(
    private readonly send: Read,
    private readonly sink: Sink,
    private readonly call: Call,
    private readonly onFirstByte: () => void,
  ) {
    const abort = () => this.running.forEach((request) => request.abort(call.signal?.reason));
    call.signal?.addEventListener('abort', abort);
    this.result = new Promise<void>((resolve) => (this.settle = resolve)).finally(() => {
      this.isOpen = false;
      call.signal?.removeEventListener('abort', abort);
    });
  }

  enter(): void {
    const request = new AbortController();
    if (this.call.signal?.aborted) request.abort(this.call.signal.reason);
    this.running.add(request);
    const sink = (chunk: Uint8Array) => {
      if (this.isOpen) this.award(request);
      if (this.running.has(request)) this.sink(chunk);
    };
    const outcome = this.send(sink, { ...this.call, signal: request.signal });
    void outcome.catch(ignore).then(() => {
      if (this.running.delete(request) && this.running.size === 0) this.settle(outcome);
    });
  }

  private award(winner: AbortController): void {
    this.isOpen = false;
    this.onFirstByte();
    for (const loser of this.running) if (loser !== winner && this.running.delete(loser)) loser.abort();
  }
}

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
