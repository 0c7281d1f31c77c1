// Measures one direction of the link to a store, to tell how many transfers it can carry at once.
import { KiB, MiB } from '../../support/units.js';

/** The window is what the link carries in this many milliseconds. */
const HORIZON = 2000;
/** The most that one transfer counts for. So each gets 32 KiB/s or more, enough for TCP to recover quickly from a loss. */
const SHARE = 64 * KiB;
/** With two, the link stays busy while one of them waits for a reply or a retransmission. */
const MIN_WINDOW = 2 * SHARE;
/** In milliseconds: the span that the rate is measured over, and how long its first bytes are taken to have needed. */
const PERIOD = 1000;
const REPORT_DELAY = 100;
/** Above this many bytes a second, our own traffic cannot hold a request up for long. */
const FAST = 12 * MiB;

export interface Flow {
  /** Bytes still to cross the link. */
  remaining: number;
  /** When its first bytes were seen to cross. */
  since?: number;
}

/**
 * The window grows as soon as bytes arrive faster. It shrinks only after a whole period in which some transfer was on
 * its way, so an idle link or a store that is slow to answer leaves it alone. Nor can a busy CPU close it: each turn of
 * the event loop moves several shares of every transfer.
 */
export class Bandwidth {
  private readonly flows = new Set<Flow>();
  private window: number;
  private load = 0;
  private periodStart = -Infinity;
  private periodBytes = 0;
  private slow = false;

  /** `transfers` may start before anything is known. */
  constructor(transfers: number) {
    this.window = transfers * SHARE;
  }

  /** Whether our transfers filled a slow link in the last period. */
  get isFull(): boolean {
    return this.slow && this.load > 0;
  }

  hasRoomFor({ remaining }: Flow): boolean {
    return this.load + Math.min(remaining, SHARE) <= this.window;
  }

  add(flow: Flow): void {
    this.flows.add(flow);
    this.load += Math.min(flow.remaining, SHARE);
  }

  remove(flow: Flow): void {
    this.flows.delete(flow);
    this.load -= Math.min(flow.remaining, SHARE);
  }

  moved(flow: Flow, bytes: number): void {
    const now = performance.now();
    const remaining = Math.max(0, flow.remaining - bytes);
    this.load += Math.min(remaining, SHARE) - Math.min(flow.remaining, SHARE);
    flow.remaining = remaining;
    flow.since ??= now;

    if (now - this.periodStart >= PERIOD) this.endPeriod(now);
    this.periodBytes += bytes;
    // On a slow link, the repair of a loss releases many bytes at once. They count as spread over the whole period.
    const elapsed = this.slow ? PERIOD : now - this.periodStart + REPORT_DELAY;
    this.window = Math.max(this.window, (this.periodBytes / elapsed) * HORIZON);
  }

  private endPeriod(now: number): void {
    const rate = this.periodBytes / (now - this.periodStart);
    const wasBusy = [...this.flows].some(({ since = now, remaining }) => since <= this.periodStart && remaining > 0);
    this.window = Math.max(wasBusy ? MIN_WINDOW : this.window, rate * HORIZON);
    this.slow = wasBusy && rate * 1000 < FAST;
    [this.periodStart, this.periodBytes] = [now, 0];
  }
}
