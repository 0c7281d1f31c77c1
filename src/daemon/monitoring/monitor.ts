// The HTTP server of `--listen`. It is read-only, and exposes no file names.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Store } from '../../open/index.js';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import type { Supervision } from '../../support/supervision.js';
import { UserError } from '../../support/user-error.js';
import { codeOf, failureOf } from '../failure.js';
import { listenThroughRestarts } from '../listening.js';
import { healthCheck } from './health.js';
import { createMetrics } from './metrics.js';
import type { Mount } from '../mount.js';

interface Page {
  status: number;
  text: string;
  headers?: Record<string, string>;
}

/** Each takes a descriptor that the mount may need. */
const MAX_CONNECTIONS = 64;

const shown = (host: string, port: number) => `${host.includes(':') ? `[${host}]` : host}:${port}`;

/** Call it before mounting, so that a port that is taken leaves nothing to undo. It lasts as long as the process. */
export async function startMonitor(
  { host, port }: { host: string; port: number },
  store: Store,
  starting: Promise<Mount>,
  log: Log,
  supervision?: Supervision,
): Promise<void> {
  let mount: Mount | undefined;
  starting.then((started) => (mount = started), ignore);
  const metrics = createMetrics();
  const checkHealth = healthCheck();
  store.meters.push(metrics.meter);

  async function pageFor({ method, url = '' }: IncomingMessage): Promise<Page> {
    // A restart is a pause, here as in the mount.
    if (supervision?.state.isResumed) await starting;
    const [path] = url.split('?', 1);
    if (path !== '/healthz' && path !== '/metrics') return { status: 404, text: 'Try /healthz or /metrics\n' };
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, text: '', headers: { allow: 'GET, HEAD' } };
    if (path === '/metrics' && mount) {
      const text = await metrics.render(mount.status());
      return { status: 200, text, headers: { 'content-type': metrics.contentType } };
    }
    const complaint = await checkHealth(mount?.status());
    return { status: complaint ? 503 : 200, text: `${complaint ?? 'ok'}\n` };
  }

  const server = createServer((request, response) => {
    void pageFor(request)
      .catch((error: unknown): Page => ({ status: 500, text: `${failureOf(error).message}\n` }))
      .then(({ status, text, headers }) =>
        response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', ...headers }).end(text),
      );
  });
  server.maxConnections = MAX_CONNECTIONS;
  const bind = () => once(server.listen(port, host), 'listening');
  await listenThroughRestarts(server, 'monitor', supervision, bind).catch((error: unknown) => {
    const reason = String(codeOf(error));
    throw new UserError(`Cannot listen on ${shown(host, port)} (${reason}). Give --listen another address or port`);
  });
  const bound = server.unref().address() as AddressInfo;
  log.info({ url: `http://${shown(bound.address, bound.port)}` }, 'Serving /healthz and /metrics');
}
