// Proves that a store can be listed. A wrong address fails within seconds, while a slow listing has the whole timeout.
import type { Driver } from '../store/driver.js';
import { isStoreError, type StoreError } from '../store/errors.js';
import { withWrappers, type WrapperOptions } from '../store/wrappers/index.js';

/** In milliseconds. Short enough for an interactive command, long enough for DNS, TLS and fetching credentials. */
const FIRST_ANSWER = 5000;
/** If the listing takes longer than this, a HEAD asks whether anything is there. */
const PROBE_DELAY = 1000;
const PROBED_KEY = '.bucketmount-probe';
const MAX_ATTEMPTS = 4;
/** The top of most buckets, and hardly slower than one entry. */
const ENTRIES = 100;

/** Resolves to the directories that it saw. */
export async function listOnce(driver: Driver, options: WrapperOptions): Promise<string[]> {
  const within = (timeout: number) =>
    withWrappers(driver, { ...options, timeout, stallTimeout: timeout, maxAttempts: MAX_ATTEMPTS });
  const ended = new AbortController();
  let answered = false;
  let silence: StoreError | undefined;
  const call = { signal: ended.signal, onProgress: () => (answered = true) };

  const probe = () =>
    void within(FIRST_ANSWER - PROBE_DELAY)
      .head(PROBED_KEY, call)
      .catch((error: unknown) => {
        if (answered || !isStoreError(error, 'timeout')) return;
        silence = error;
        ended.abort();
      });
  const timer = options.timeout > FIRST_ANSWER ? setTimeout(probe, PROBE_DELAY) : undefined;
  try {
    return (await within(options.timeout).list({ prefix: '', limit: ENTRIES }, call)).prefixes;
  } catch (error) {
    throw silence ?? error;
  } finally {
    clearTimeout(timer);
    ended.abort();
  }
}
