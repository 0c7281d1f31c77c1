import { allFinished } from '../support/promises.js';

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
