import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import { failureOf } from './failure.js';
import type { Mount } from './mount.js';

const BUSY_RETRY_INTERVAL = 250;

/** Where signals come from, and how to exit: the process, or the link to its supervisor. */
export interface Host {
  signals: { on(signal: NodeJS.Signals, listener: (signal: NodeJS.Signals) => void): unknown };
  exit(code: number): never;
}

/** False if the mount was still busy at the deadline. */
async function releaseOnceIdle(mount: Mount, deadline: number, log: Log): Promise<boolean> {
  for (let attempt = 0; ; attempt++) {
    try {
      await mount.release(BUSY_RETRY_INTERVAL);
      return true;
    } catch (error) {
      if (attempt === 0) log.info({ reason: failureOf(error).message }, 'Serving on until the mount is out of use');
    }
    if (performance.now() >= deadline) return false;
    await sleep(BUSY_RETRY_INTERVAL);
  }
}

/**
 * The first signal starts a graceful shutdown: wait for the mount to be idle, then drain, all within `timeout`
 * milliseconds. A second SIGINT exits at once, and the journal keeps what is unsent.
 */
export function stopOnSignals(
  starting: Promise<Mount>,
  timeout: number,
  host: Host,
  log: Log,
): { cutProgramsOff: boolean } {
  const outcome = { cutProgramsOff: false };
  let stopping = false;

  async function stop(mount: Mount): Promise<void> {
    const deadline = performance.now() + timeout;
    if (!(await releaseOnceIdle(mount, deadline, log))) {
      log.error('The mount is still in use after --drain-timeout; detaching it all the same');
      outcome.cutProgramsOff = true;
      await mount.abandon().catch((err: unknown) => log.error({ err }, 'Cannot detach the mount'));
    }
    await sleep(Math.max(0, deadline - performance.now()), undefined, { ref: false });
    await mount.stopSending();
  }

  async function quit(mount: Mount): Promise<void> {
    log.error(mount.backlog(), 'Stopping at once; what is unsent waits for the next mount');
    await mount.abandon().finally(() => host.exit(1));
  }

  function onSignal(signal: NodeJS.Signals): void {
    if (stopping && signal !== 'SIGINT') return;
    if (!stopping) log.info({ signal }, 'Stopping; an interrupt (Ctrl-C) now stops at once');
    // A failed start is reported by the caller.
    void starting.then(stopping ? quit : stop, ignore);
    stopping = true;
  }

  for (const signal of ['SIGTERM', 'SIGINT'] as const) host.signals.on(signal, onSignal);
  return outcome;
}
