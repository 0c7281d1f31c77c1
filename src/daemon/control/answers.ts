// What the daemon does for each command of the control socket.
import { once } from 'node:events';
import { UserError } from '../../support/user-error.js';
import type { SyncReport } from '../../vfs/volume-api.js';
import { THIS_PROGRAM } from '../environment.js';
import { withoutLoans } from '../lent-credentials.js';
import type { Mount } from '../mount.js';
import type { MountPlan } from '../plan.js';
import type { Command, Progress, Request, Results } from './protocol.js';

export interface Exchange<News = unknown> {
  plan: MountPlan;
  request: Request;
  report: (progress: News) => void;
  /** Aborted when the client disconnects. */
  signal: AbortSignal;
}

const PROGRESS_INTERVAL = 200;

/** Polls `look` and reports its result, if any, until `work` settles. */
async function reporting<T, News>(work: Promise<T>, look: () => News | undefined, { report }: Exchange<News>) {
  const timer = setInterval(() => {
    const news = look();
    if (news !== undefined) report(news);
  }, PROGRESS_INTERVAL);
  return work.finally(() => clearInterval(timer));
}

function draining(mount: Mount, work: Promise<SyncReport>, exchange: Exchange<Progress['sync']>) {
  return reporting(work, () => mount.backlog(), exchange);
}

function pathOf({ command, path }: Request): string {
  if (typeof path !== 'string') throw new UserError(`A ${command} needs a path`);
  return path;
}

const ANSWERS: { [C in Command]: (mount: Mount, exchange: Exchange<Progress[C]>) => Promise<Results[C]> } = {
  sync: (mount, exchange) => draining(mount, mount.sync(exchange.signal), exchange),
  unmount: (mount, exchange) => draining(mount, mount.unmount(exchange.signal), exchange),
  status: (mount) => Promise.resolve(mount.status()),
  source: (_, { plan }) => Promise.resolve(withoutLoans(plan)),

  async events(mount, { request, report, signal }) {
    const unsubscribe = mount.onEvent(report);
    report({ kind: 'subscribed' });
    await Promise.race([mount.finished, signal.aborted || once(signal, 'abort')]).finally(unsubscribe);
    if (request.owner && signal.aborted) process.kill(process.pid, 'SIGTERM');
    return null;
  },

  async warm(mount, exchange) {
    let progress = { files: 0, bytes: 0, totalFiles: 0, totalBytes: 0 };
    const warming = mount.warm(pathOf(exchange.request), (news) => (progress = news), exchange.signal);
    const failed = await reporting(warming, () => progress, exchange);
    return { ...progress, failed };
  },

  async restart(mount, { request: { program = THIS_PROGRAM, replaces } }) {
    if (replaces === process.pid) return mount.handOver(program);
    const { last } = mount.status().restarts;
    if (last?.cause === 'requested' && program.script === THIS_PROGRAM.script) return { serverPid: process.pid };
    throw new UserError(
      `A server died during the restart: ${last?.reason ?? 'see the log'}. The mount is served. Try again`,
    );
  },

  async refresh(mount, { request }) {
    await mount.refresh(pathOf(request));
    return null;
  },
};

export async function answer(mount: Mount, exchange: Exchange): Promise<unknown> {
  const { command } = exchange.request;
  if (Object.hasOwn(ANSWERS, command)) return ANSWERS[command](mount, exchange);
  throw new UserError(`The daemon is of a version that has no ${command}. Unmount and mount again`);
}
