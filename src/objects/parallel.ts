import { allFinished, deferred, ignore } from '../support/promises.js';

/**
 * Like `mapConcurrently`, but pulls items lazily. After a failure it starts no more, waits for the rest, and throws.
 */
export async function inParallel<T>(
  items: AsyncGenerator<T> | Generator<T>,
  limit: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  let failed = false;
  async function worker(): Promise<void> {
    try {
      for (let next = await items.next(); !next.done && !failed; next = await items.next()) await work(next.value);
    } catch (error) {
      failed = true;
      throw error;
    }
  }
  await allFinished(Array.from({ length: limit }, worker));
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
