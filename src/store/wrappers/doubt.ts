// For a layer whose one write takes several requests, or outlives its caller's signal.
import type { Call } from '../driver.js';
import { isStoreError, StoreError } from '../errors.js';
import { mayHaveApplied } from '../outcome.js';

/** In milliseconds. The store may be down, and someone is waiting for the cancellation. */
const GRACE = 5000;

/** The same error, for a write that may have taken effect before it. */
export function inDoubt<E>(error: E): E | StoreError {
  if (!isStoreError(error) || mayHaveApplied(error)) return error;
  return new StoreError(error.kind, error.message, { inDoubt: true, cause: error });
}

/** For work that must not be left half done: it is cancelled only a while after its caller is. */
export async function withGrace<T>(call: Call | undefined, work: (call: Call) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const start = () => (timer = setTimeout(() => controller.abort(), GRACE));
  if (call?.signal?.aborted) start();
  else call?.signal?.addEventListener('abort', start);
  try {
    return await work({ ...call, signal: controller.signal });
  } finally {
    clearTimeout(timer);
    call?.signal?.removeEventListener('abort', start);
  }
}
