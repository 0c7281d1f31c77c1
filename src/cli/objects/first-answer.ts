// A wrong address should fail within seconds, as it does for a mount. A check before every command would cost a request,
// and needs the right to list, so it is made only when the first call goes unanswered or fails.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Call } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import type { Store } from '../../open/index.js';

const CHECK_AFTER = 1000;

export function failingEarly(store: Store): Store {
  const inner = forwardTo(store.driver);
  const { listBuckets, createBucket, deleteBucket } = inner;
  let answered = false;
  let checked: Promise<unknown> | undefined;
  let verdict: Promise<never> | undefined;

  async function judge(): Promise<never> {
    await sleep(CHECK_AFTER, undefined, { ref: false });
    const failure = answered ? undefined : await store.check().catch((error: unknown) => error);
    if (!answered && failure instanceof Error && isStoreError(failure.cause, 'timeout')) throw failure;
    return new Promise(() => undefined);
  }

  /** Gives the error the words of a failed mount, which name the store and the remedy. */
  async function explain(error: unknown): Promise<never> {
    if (!isStoreError(error, 'unauthenticated', 'no-bucket', 'unavailable')) throw error;
    const failure = await (checked ??= store.check().catch((found: unknown) => found));
    const isSame = failure instanceof Error && isStoreError(failure.cause, error.kind);
    throw isSame ? new StoreError(error.kind, failure.message, error) : error;
  }

  function watch<T>(call: Call | undefined, send: (call?: Call) => Promise<T>): Promise<T> {
    if (answered) return send(call);
    const onProgress = () => void (answered = true);
    return Promise.race([send({ ...call, onProgress }).finally(onProgress), (verdict ??= judge())]);
  }

  /** Not for the calls on buckets, whose failures a listing cannot explain. */
  const explained: typeof watch = (call, send) => (answered ? send(call) : watch(call, send).catch(explain));

  return {
    ...store,
    driver: {
      ...inner,
      head: (key, call) => explained(call, (watched) => inner.head(key, watched)),
      list: (request, call) => explained(call, (watched) => inner.list(request, watched)),
      put: (key, body, options, call) => explained(call, (watched) => inner.put(key, body, options, watched)),
      beginUpload: (key, options, call) => explained(call, (watched) => inner.beginUpload(key, options, watched)),
      listBuckets: listBuckets && ((call) => watch(call, listBuckets)),
      createBucket: createBucket && ((call) => watch(call, createBucket)),
      deleteBucket: deleteBucket && ((call) => watch(call, deleteBucket)),
    },
  };
}
