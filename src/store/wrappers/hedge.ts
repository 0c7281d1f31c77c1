// A store may take most of the timeout over a listing, and a new attempt would start from the top. But silence may also
// be a dead connection. So a silent listing is left to run, and another is sent beside it.
import type { Call } from '../driver.js';

/** Settles as the first attempt to settle does. Another starts after `idleLimit` without progress, which then doubles. */
export function hedged<T>(attempt: (call: Call) => Promise<T>, idleLimit: number, outer: Call): Promise<T> {
  const attempts = new Set<AbortController>();
  let timer: NodeJS.Timeout | undefined;
  const stop = () => {
    clearTimeout(timer);
    timer = undefined;
    outer.signal?.removeEventListener('abort', stop);
    for (const controller of attempts) controller.abort();
  };
  const onProgress = () => {
    timer?.refresh();
    outer.onProgress?.();
  };
  outer.signal?.addEventListener('abort', stop);

  return new Promise<T>((resolve, reject) => {
    const start = (wait: number) => {
      const controller = new AbortController();
      attempts.add(controller);
      timer = setTimeout(start, wait, wait * 2);
      attempt({ ...outer, signal: controller.signal, onProgress })
        .finally(() => attempts.delete(controller))
        .then(resolve, reject);
    };
    start(idleLimit);
  }).finally(stop);
}
