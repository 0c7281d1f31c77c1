import { deferred, ignore } from '../support/promises.js';

/** More workers than this start only while the CPU has time for them: each costs a connection and its buffers. */
const FIRST_WORKERS = 64;
/** The workers double after each `interval` of milliseconds in which the event loop was less `busy` than this. */
const GROWTH = { interval: 25, busy: 0.5 };

/**
 * Like `mapConcurrently`, but pulls items lazily. After a failure it starts no more, waits for the rest, and throws.
 */
export async function inParallel<T>(
  items: AsyncGenerator<T> | Generator<T>,
  limit: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const failures: unknown[] = [];
  const workers: Promise<void>[] = [];
  let growing: NodeJS.Timeout | undefined;
  async function worker(): Promise<void> {
    try {
      for (let next = await items.next(); !next.done && failures.length === 0; next = await items.next()) {
        await work(next.value);
      }
    } catch (error) {
      failures.push(error);
    }
    clearTimeout(growing);
  }
  function growTo(count: number): void {
    while (workers.length < Math.min(count, limit)) workers.push(worker());
    if (workers.length >= limit) return;
    const before = performance.eventLoopUtilization();
    const isBusy = () => performance.eventLoopUtilization(before).utilization >= GROWTH.busy;
    growing = setTimeout(() => growTo(isBusy() ? count : 2 * count), GROWTH.interval);
  }
  growTo(FIRST_WORKERS);
  for (const each of workers) await each;
  clearTimeout(growing);
  if (failures.length > 0) throw failures[0];
}

/** Runs a generator up to `limit` items ahead of its consumer. A failure is thrown in its turn. */
export async function* readAhead<T>(items: AsyncGenerator<T>, limit: number): AsyncGenerator<T> {
  const ready = new Set<{ item: T }>();
  const state = { isDone: false, isWanted: true, changed: deferred() };
  const notify = () => {
    state.changed.resolve();
    state.changed = deferred();
  };
  async function produce(): Promise<void> {
    try {
      for await (const item of items) {
        if (ready.add({ item }).size === 1) notify();
        while (ready.size >= limit && state.isWanted) await state.changed.promise;
        if (!state.isWanted) return;
      }
    } finally {
      state.isDone = true;
      notify();
    }
  }
  const producing = produce();
  producing.catch(ignore);
  try {
    while (ready.size > 0 || !state.isDone) {
      for (const entry of ready) {
        ready.delete(entry);
        if (ready.size === limit - 1) notify();
        yield entry.item;
      }
      if (!state.isDone) await state.changed.promise;
    }
    await producing;
  } finally {
    state.isWanted = false;
    notify();
  }
}
