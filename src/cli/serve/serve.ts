import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { loadConfig } from '../../config/config.js';
import { STORE_OPTIONS, type CommonOptions } from '../../config/options.js';
import { POLICY_OPTIONS } from '../../config/policy-options.js';
import { isFor, readGiven, withDefaults, type Assignment, type OptionTable, type Values } from '../../config/table.js';
import { codeOf } from '../../daemon/failure.js';
import { asStoreError } from '../../library/errors.js';
import { contextFor } from '../../objects/settings.js';
import { toNodeHandler } from '../../server/adapters/node.js';
import { describeFault, responseTo } from '../../server/errors.js';
import { checkOrigins } from '../../server/origins.js';
import { NO_LOG, type Log } from '../../support/log.js';
import { UserError } from '../../support/user-error.js';
import { complain, say } from '../output.js';
import { Api } from './api.js';
import { INHERITED_OPTIONS, SERVE_OPTIONS } from './options.js';
import { loadPages } from './pages.js';
import { Stores } from './stores.js';

type Options = Values<typeof SERVE_OPTIONS>;

const MIN_TOKEN_LENGTH = 16;
/** In milliseconds: how long a connection may be silent, and how long requests get to finish at a stop. */
const IDLE_TIMEOUT = 10 * 60 * 1000;
const GRACE = 5000;

function warn(...parts: unknown[]): void {
  const text = parts.filter((part) => typeof part === 'string').join(' ');
  for (const line of text.replace(/^bucketmount: /, '').split('\n')) complain(line);
}

const LOG: Log = { ...NO_LOG, warn, error: warn };

function tokenFor({ noToken, tokenFile }: Options): string | undefined {
  if (noToken && tokenFile) throw new UserError('Give --token-file or --no-token, not both');
  if (!tokenFile) return noToken ? undefined : randomBytes(24).toString('base64url');
  let token: string;
  try {
    token = readFileSync(tokenFile, 'utf8').trim();
  } catch (error) {
    throw new UserError(`Cannot read the token file ${tokenFile} (${String(codeOf(error))})`);
  }
  if (token.length >= MIN_TOKEN_LENGTH && /^[!-~]+$/.test(token)) return token;
  throw new UserError(`${tokenFile} must hold one word of ${MIN_TOKEN_LENGTH} or more ASCII characters`);
}

function originsOf({ origin = [] }: Options): string[] {
  return origin.map((typed) => {
    if (/^https?:\/\/[^/?#@]+\/?$/i.test(typed) && URL.canParse(typed)) return new URL(typed).origin;
    throw new UserError('--origin takes a scheme and a host alone, such as https://files.example.com');
  });
}

/** Gives the address to open. */
async function listen(server: Server, { host, port }: Options['listen']): Promise<string> {
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw new UserError(`Cannot listen on port ${port} of ${host} (${String(codeOf(error))}). Give --listen another`);
  });
  const bound = server.address() as AddressInfo;
  const address = ['0.0.0.0', '::'].includes(bound.address) ? '127.0.0.1' : bound.address;
  return `http://${address.includes(':') ? `[${address}]` : address}:${bound.port}`;
}

function serverFor(api: Api, origins: string[]): Server {
  const page = loadPages();
  async function respond(request: Request): Promise<Response> {
    try {
      checkOrigins(request, origins);
      return new URL(request.url).pathname.startsWith('/api/') ? await api.fetch(request) : page(request);
    } catch (error) {
      return responseTo(asStoreError(error), (fault) => warn(describeFault(fault, request)));
    }
  }
  // Node's default ends any request after five minutes, which is too soon for a large upload.
  return createServer({ requestTimeout: 0, headersTimeout: 60_000 }, toNodeHandler(respond)).setTimeout(IDLE_TIMEOUT);
}

/** A second signal finds no handler, and kills the process. */
function stopSignal(): Promise<void> {
  const names = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  return new Promise((resolve) => {
    function stop(): void {
      for (const name of names) process.off(name, stop);
      resolve();
    }
    for (const name of names) process.on(name, stop);
  });
}

export async function serve(sources: string[], flags: Assignment[], common: CommonOptions): Promise<number> {
  const config = await loadConfig(common);
  const flagsFor = (table: OptionTable) => flags.filter((flag) => isFor(table, flag));
  // Reject unknown names here, since `-o` options bypass the check of the flags.
  readGiven({ ...STORE_OPTIONS, ...POLICY_OPTIONS, ...INHERITED_OPTIONS, ...SERVE_OPTIONS }, flags);
  const options = withDefaults(SERVE_OPTIONS, readGiven(SERVE_OPTIONS, flagsFor(SERVE_OPTIONS)));
  const settings = config.values(INHERITED_OPTIONS, flagsFor(INHERITED_OPTIONS));
  const [token, origins] = [tokenFor(options), originsOf(options)];

  const stores = new Stores(contextFor(settings, LOG), settings.memory);
  try {
    await stores.addAll(config, sources, flags);
    const api = new Api(stores.all, {
      token,
      origins,
      readOnly: settings.readOnly,
      direct: !options.noDirect,
      log: LOG,
    });
    const server = serverFor(api, origins);
    const address = await listen(server, options.listen);
    const stopped = stopSignal();
    if (token === undefined) warn('With no token, anyone who can reach the port has the files');
    // A fragment is never sent, so it reaches no log. A token from a file is printed only to a terminal.
    say(`Serving ${stores.all.map(({ label }) => label).join(', ')}. Press Ctrl-C to stop`);
    say(`${address}/${token && (!options.tokenFile || process.stdout.isTTY) ? `#token=${token}` : ''}`);

    await stopped;
    setTimeout(() => server.closeAllConnections(), GRACE).unref();
    await once(server.close(), 'close');
    await api.close();
    return 0;
  } finally {
    await stores.close();
  }
}
