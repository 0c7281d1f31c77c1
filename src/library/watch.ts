// Applies each new text of a config file to a running store. It polls, since change notices miss a file that is
// replaced through a symbolic link, as Kubernetes does, or that lies on a network file system.
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import type { ConfigSource } from './config-source.js';

/** A file that is being written may parse, and lack its rules, so it must read the same twice, this far apart. */
const SETTLING_MS = 100;
/** A text that failed is tried again after a pause that doubles, since new credentials may not have been valid yet. */
const FIRST_RETRY_MS = 30_000;

export interface Watch {
  source: ConfigSource;
  interval: number;
  /** If it throws, nothing has changed. */
  apply(text: string): Promise<void>;
  /** Called for each new text that is applied, and once for each failure, however long it lasts. */
  report(error?: Error): void;
}

async function poll(watch: Watch, signal: AbortSignal): Promise<void> {
  const { source, interval } = watch;
  const pause = (time: number) => sleep(time, undefined, { signal, ref: false });
  let running = source.text;
  let failed: { text: string | undefined; message: string; retryAt: number; wait: number } | undefined;

  for (;;) {
    await pause(interval);
    let text: string | undefined;
    try {
      text = await source.read(signal);
      if (text === running) failed = undefined;
      if (text === running || (text === failed?.text && Date.now() < failed.retryAt)) continue;
      if (!source.isRemote && text !== (await pause(SETTLING_MS).then(() => source.read(signal)))) continue;
      if (text.trim() === '') throw new UserError(`${source.name} is empty`);
      await watch.apply(text);
      [running, failed] = [text, undefined];
      watch.report();
    } catch (error) {
      if (signal.aborted) return;
      const { message } = error as Error;
      const before = text === failed?.text && message === failed?.message ? failed : undefined;
      const wait = before ? before.wait * 2 : FIRST_RETRY_MS;
      failed = { text, message, wait, retryAt: Date.now() + wait };
      if (!before) watch.report(error as Error);
    }
  }
}

/** Returns the function that stops it, and waits for a reload that is under way. It keeps no process alive. */
export function startWatching(watch: Watch): () => Promise<void> {
  const stop = new AbortController();
  const polling = poll(watch, stop.signal).catch(ignore);
  return () => {
    stop.abort();
    return polling;
  };
}
