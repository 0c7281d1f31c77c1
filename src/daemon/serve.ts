// daemon/ owns the life of one mount: start-up, signals, reload, the control socket, logging and metrics. It joins a
// store (open/), a file system (vfs/) and a front end (fuse/), and never imports library/ or cli/. This file makes the
// current process that daemon.
import { resolve } from 'node:path';
import type { Logger } from 'pino';
import type { Log } from '../support/log.js';
import { deferred } from '../support/promises.js';
import type { SyncReport } from '../vfs/volume-api.js';
import { publicNameOf } from './control/address.js';
import { listen } from './control/server.js';
import { failureOf } from './failure.js';
import { createLog } from './log.js';
import { Mount } from './mount.js';
import type { MountPlan } from './plan.js';
import { prepareMount, type PreparedMount } from './prepare.js';
import { reloadOnHangUp } from './reload.js';
import { stopOnSignals } from './signals.js';
import { unfinishedFiles } from './waiting.js';

/** The SDKs read these files again when credentials expire, long after we have left the working directory. */
const FILE_VARIABLES = [
  'AWS_CONFIG_FILE',
  'AWS_SHARED_CREDENTIALS_FILE',
  'AWS_WEB_IDENTITY_TOKEN_FILE',
  'AZURE_CLIENT_CERTIFICATE_PATH',
  'AZURE_FEDERATED_TOKEN_FILE',
  'GOOGLE_APPLICATION_CREDENTIALS',
];

function pinFileVariables(): void {
  for (const name of FILE_VARIABLES) {
    const path = process.env[name];
    if (path && !path.startsWith('~')) process.env[name] = resolve(path);
  }
}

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

async function run(plan: MountPlan, prepared: PreparedMount, log: Logger, onReady: () => void): Promise<number> {
  const { directory, logFile, options } = plan;
  // Claim the control socket and catch signals before mounting, so that no mount can be left behind.
  const claimed = deferred();
  const starting = claimed.promise.then(() => Mount.start(prepared, log));
  const { stateDir } = prepared.settings;
  const record = { pid: process.pid, directory: publicNameOf(directory), logFile, stateDir };
  const control = await listen(record, plan, starting, log);
  try {
    if (options.listen) {
      const { startMonitor } = await import('./monitoring/monitor.js');
      await startMonitor(options.listen, prepared.store, starting, log);
    }
    const signals = stopOnSignals(starting, options.drainTimeout, log);
    const reloadable = starting.then((mount) => ({ store: prepared.store, setMemory: mount.setMemory.bind(mount) }));
    reloadOnHangUp(plan, reloadable, log);
    claimed.resolve();
    const mount = await starting;
    log.info({ source: prepared.store.label, directory }, 'Mounted');
    onReady();
    const report = await mount.finished;
    logOutcome(report, signals.cutProgramsOff ? unfinishedFiles(stateDir, directory, log) : [], log);
    return signals.cutProgramsOff || report.unsent.length + report.failed.length > 0 ? 1 : 0;
  } finally {
    control.close();
    await control.answered();
  }
}

/** Resolves, once the mount has gone, to the code that the process must now exit with. */
export async function serve(plan: MountPlan, onReady?: (label: string) => void): Promise<number> {
  // This replaces argv, as `ps` shows it, and with it any secret that was typed there.
  process.title = `bucketmount ${plan.directory}`;
  const log = await createLog(plan);
  surviveStrayErrors(log);
  pinFileVariables();
  try {
    const prepared = await prepareMount(plan, log);
    // Only after the store is open, since the source may be a relative path.
    process.chdir('/');
    return await run(plan, prepared, log, () => onReady?.(prepared.store.label));
  } catch (error) {
    if (plan.logFile) log.error({ err: error }, failureOf(error).message);
    throw error;
  }
}
