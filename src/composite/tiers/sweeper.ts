// Moves many files: those that have expired, or a tree that the user names.
import { setMaxListeners } from 'node:events';
import type { Call, Driver, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError, type StoreError } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { isDirectoryKey } from '../../store/keys.js';
import type { Log } from '../../support/log.js';
import { allFinished } from '../../support/promises.js';
import { isOutageError } from '../members/health.js';
import { isKept } from './keep-hot.js';
import type { MoveOrder, MoveOutcome, Mover } from './mover.js';

/** Timers fire at once when they are given more than this. */
const MAX_TIMER = 2 ** 31 - 1;

/** In milliseconds. */
export interface SweepTimes {
  hotFor: number;
  sweepEvery?: number;
}

export type MoveReport = { key: string; size: number } & (
  { outcome: MoveOutcome } | { outcome: 'failed'; error: StoreError }
);

type Listener = (report: MoveReport) => void;

/** The file at a path, or else the files below it, a page at a time. */
async function* filesAt(store: Driver, path: string, call: Call): AsyncGenerator<ObjectInfo[]> {
  const file = isDirectoryKey(path) ? undefined : await ifFound(store.head(path, call));
  if (file) yield [file];
  const prefix = isDirectoryKey(path) ? path : `${path}/`;
  let cursor: string | undefined;
  do {
    const page = await store.list({ prefix, recursive: true, cursor }, call);
    yield page.objects.filter(({ key }) => !isDirectoryKey(key) && !key.startsWith(LOCKS_PREFIX));
    cursor = page.cursor;
  } while (cursor !== undefined);
}

export class Sweeper {
  private readonly closing = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private isScheduled = false;

  constructor(
    private readonly union: Driver,
    private readonly hot: Driver,
    private readonly mover: Mover,
    private settings: SweepTimes & { name: string; log: Log },
  ) {}

  /** The files at or below the path that have been hot for long enough, a page at a time. Some may be kept. */
  private async *aged(path: string, call: Call): AsyncGenerator<ObjectInfo[]> {
    for await (const files of filesAt(this.hot, path, call)) yield files.filter((file) => this.isAged(file));
  }

  sweep(path: string, listener: Listener, { signal }: Call = {}): Promise<void> {
    const order: MoveOrder = { to: 'cold', onlyIf: (file) => this.isAged(file) && !isKept(file.details) };
    return this.moveAll((call) => this.aged(path, call), order, listener, signal);
  }

  move(path: string, order: MoveOrder, listener: Listener, { signal }: Call = {}): Promise<void> {
    return this.moveAll((call) => filesAt(this.union, path, call), order, listener, signal);
  }

  /** Sweeps now, and again after each interval, if there is one. */
  schedule(): void {
    this.isScheduled = true;
    this.sweepAfter(0);
  }

  update(times: SweepTimes): void {
    const isNew = times.sweepEvery !== this.settings.sweepEvery;
    this.settings = { ...this.settings, hotFor: times.hotFor, sweepEvery: times.sweepEvery };
    if (isNew && this.isScheduled) this.sweepAfter(0);
  }

  async close(): Promise<void> {
    this.closing.abort();
    clearTimeout(this.timer);
    await this.running;
  }

  private isAged({ modified }: ObjectInfo): boolean {
    return modified + this.settings.hotFor <= Date.now() || this.settings.hotFor === 0;
  }

  private async moveAll(
    find: (call: Call) => AsyncIterable<ObjectInfo[]>,
    order: MoveOrder,
    listener: Listener,
    signal = this.closing.signal,
  ) {
    // An outage would cost each file a timeout of its own.
    const outage = new AbortController();
    const call = { signal: AbortSignal.any([this.closing.signal, outage.signal, signal]), authoritative: true };
    setMaxListeners(0, call.signal);
    const moveOne = async ({ key, size }: ObjectInfo) => {
      try {
        listener({ key, size, outcome: await this.mover.move(key, order, call) });
      } catch (error) {
        if (isOutageError(error) && !error.retryable) outage.abort(error);
        if (call.signal.aborted || !isStoreError(error)) throw outage.signal.reason ?? error;
        listener({ key, size, outcome: 'failed', error });
      }
    };
    for await (const files of find(call)) await allFinished(files.map(moveOne));
  }

  private sweepAfter(delay: number | undefined): void {
    clearTimeout(this.timer);
    if (this.settings.sweepEvery === undefined || this.running || this.closing.signal.aborted) return;
    const start = () => {
      this.running = this.sweepAndLog().then(() => {
        this.running = undefined;
        this.sweepAfter(this.settings.sweepEvery);
      });
    };
    this.timer = setTimeout(start, Math.min(delay ?? 0, MAX_TIMER)).unref();
  }

  private async sweepAndLog(): Promise<void> {
    const { name, log } = this.settings;
    const moved = { files: 0, bytes: 0 };
    try {
      await this.sweep('', (report) => {
        if (report.outcome === 'failed') log.warn(`${report.key} stays hot: ${report.error.message}`);
        if (report.outcome !== 'moved') return;
        moved.files++;
        moved.bytes += report.size;
      });
    } catch (error) {
      if (!this.closing.signal.aborted) log.warn(`The sweep of ${name} stopped early: ${String(error)}`);
    }
    if (moved.files > 0) log.info(moved, `Moved what had expired to the cold store of ${name}`);
  }
}
