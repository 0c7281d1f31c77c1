// daemon/ owns the life of one mount: start-up, signals, reload, the control socket, logging and metrics. It joins a
// store (open/), a file system (vfs/) and a front end (fuse/), and never imports library/ or cli/. This file makes the
// current process the mount's server. supervisor/ keeps one running.
import type { Logger } from 'pino';
import type { Log } from '../support/log.js';
import { deferred } from '../support/promises.js';
import type { SyncReport } from '../vfs/volume-api.js';
import { publicNameOf } from './control/address.js';
import { listen } from './control/server.js';
import { pinFileVariables } from './environment.js';
import { failureOf } from './failure.js';
import { withLoans } from './lent-credentials.js';
import { createLog } from './log.js';
import { Mount } from './mount.js';
import type { MountPlan } from './plan.js';
import { prepareMount, type PreparedMount } from './prepare.js';
import { reloadOnHangUp } from './reload.js';
import { stopOnSignals, type Host } from './signals.js';
import type { SupervisorLink } from './supervisor/link.js';
import { unfinishedFiles } from './waiting.js';

/** Logs uncaught errors and carries on: one fails a single operation, while exiting would break every open file. */
function surviveStrayErrors(log: Log): void {
  const report = (err: unknown) => log.error({ err }, 'Unexpected error; the mount goes on');
  process.on('uncaughtException', report).on('unhandledRejection', report);
  // Node prints warnings to standard error, where they would break the lines of JSON.
  process.removeAllListeners('warning').on('warning', ({ message }) => log.warn(message));
}

function logOutcome({ unsent, failed }: SyncReport, unfinished: string[], log: Log): void {
  for (const path of unfinished)
    log.error({ path }, 'Not sent, since it was still open; the next mount keeps it aside');
  for (const { path, reason } of unsent) log.error({ path, reason }, 'Not sent; it waits for the next mount');
  for (const { path, reason } of failed) log.error({ path, reason }, 'Not stored');
  log.info('Unmounted');
}

export interface Context {
  log: Logger;
  link?: SupervisorLink;
}

async function run(plan: MountPlan, prepared: PreparedMount, { log, link }: Context, onReady: () => void) {
  const { directory, logFile, options } = plan;
  // Claim the control socket and catch signals before mounting, so that no mount can be left behind.
  const claimed = deferred();
  const starting = claimed.promise.then(() => Mount.start(prepared, log, link));
  const { stateDir } = prepared.settings;
  const { pid } = link ?? process;
  const record = { pid, directory: publicNameOf(directory, pid), logFile, stateDir };
  const control = await listen(record, plan, starting, log, link);
  let hasStarted = false;
  try {
    if (options.listen) {
      const { startMonitor } = await import('./monitoring/monitor.js');
      await startMonitor(options.listen, prepared.store, starting, log, link);
    }
    const host: Host = link ?? { signals: process, exit: (code) => process.exit(code) };
    const signals = stopOnSignals(starting, options.drainTimeout, host, log);
    const onReloaded = (current: MountPlan) => link?.reloaded(withLoans(current));
    const reloadable = starting.then((mount) => ({
      store: prepared.store,
      setMemory: mount.setMemory.bind(mount),
      onReloaded,
    }));
    reloadOnHangUp(plan, reloadable, host.signals, log);
    link?.signals.emit('handled');
    claimed.resolve();
    const mount = await starting;
    hasStarted = true;
    const place = { source: prepared.store.label, directory };
    if (link?.state.isResumed) log.info({ ...place, serverPid: process.pid }, 'Serving again');
    else log.info(place, 'Mounted');
    onReady();
    const report = await mount.finished;
    logOutcome(report, signals.cutProgramsOff ? unfinishedFiles(stateDir, directory, log) : [], log);
    return signals.cutProgramsOff || report.unsent.length + report.failed.length > 0 ? 1 : 0;
  } finally {
    // The socket outlives a later server that fails to start.
    if (hasStarted || !link?.state.isResumed) {
      control.close();
      await control.answered();
    }
  }
}

/** Resolves, once the mount has gone, to the code that the process must now exit with. */
export async function serve(plan: MountPlan, onReady: (label: string) => void, supervised?: Context): Promise<number> {
  // This replaces argv, as `ps` shows it, and with it any secret that was typed there.
  process.title = `bucketmount ${supervised ? 'server ' : ''}${plan.directory}`;
  const { log, link } = supervised ?? { log: await createLog(plan) };
  surviveStrayErrors(log);
  pinFileVariables();
  try {
    // A restart must not wait for a store that is down.
    const isMounted = link?.state.isResumed ?? false;
    const prepared = await prepareMount(plan, log, { isMounted, checksStore: !isMounted });
    // Only after the store is open, since the source may be a relative path.
    process.chdir('/');
    return await run(plan, prepared, { log, link }, () => onReady(prepared.store.label));
  } catch (error) {
    if (plan.logFile) log.error({ err: error }, failureOf(error).message);
    throw error;
  }
}
