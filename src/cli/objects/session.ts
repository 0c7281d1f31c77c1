// What the object commands share: their stores, their output, their exit code, and a clean stop on a signal.
import { setMaxListeners } from 'node:events';
import { constants } from 'node:os';
import { loadConfig } from '../../config/config.js';
import { STORE_OPTIONS, type CommonOptions } from '../../config/options.js';
import { POLICY_OPTIONS } from '../../config/policy-options.js';
import { isFor, readGiven, withDefaults, type Assignment, type OptionTable, type Values } from '../../config/table.js';
import { codeOf } from '../../daemon/failure.js';
import type { Location } from '../../objects/location.js';
import { contextFor } from '../../objects/settings.js';
import { Transfers } from '../../objects/transfers.js';
import { isStoreError, type StoreErrorKind } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import { complain, flushOutput, say } from '../output.js';
import { Locator, type Intent, type LinkHandling } from './locator.js';
import { SESSION_OPTIONS } from './options.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const FATAL: StoreErrorKind[] = ['aborted', 'no-bucket', 'unauthenticated'];
/** After this many timeouts the store is taken to be unreachable, and the command stops. */
const MAX_TIMEOUTS = 16;

function warn(...parts: unknown[]): void {
  complain(parts.filter((part) => typeof part === 'string').join(' '));
}

const LOG: Log = { debug: ignore, info: ignore, warn, error: warn };

export class Session {
  exitCode = 0;
  /** The exit code to use on failure. */
  failureCode = 1;
  readonly call: { signal: AbortSignal };
  private readonly stopper = new AbortController();
  private timeouts = 0;

  constructor(
    readonly locator: Locator,
    readonly transfers: Transfers,
    readonly json: boolean,
  ) {
    this.call = { signal: this.stopper.signal };
    setMaxListeners(0, this.stopper.signal);
  }

  /** Prints `record` as JSON under `--json`, and otherwise `lines`. */
  print(record: object, ...lines: string[]): void {
    const escape = (control: string) => `\\u00${control.charCodeAt(0).toString(16)}`;
    for (const line of this.json ? [JSON.stringify(record).replace(/\p{Cc}/gu, escape)] : lines) say(line);
  }

  /** Reports the failure of one path. Rethrows an error that every other path would hit too. */
  failed(path: string, error: unknown): void {
    if (!isStoreError(error) || FATAL.includes(error.kind)) throw error;
    if (error.kind === 'timeout' && ++this.timeouts >= MAX_TIMEOUTS) throw error;
    this.exitCode ||= this.failureCode;
    complain(`${path}: ${error.message}`);
    this.print({ action: 'failed', path, kind: error.kind, error: error.message });
  }

  /** Resolves every path before any work starts, so that a mistyped store changes nothing. */
  async locateAll(paths: string[], intent: Intent, links?: LinkHandling): Promise<Location[]> {
    const locations: Location[] = [];
    for (const typed of paths) locations.push(await this.locator.locate(typed, intent, links));
    return locations;
  }

  async forEach(paths: string[], intent: Intent, work: (at: Location) => Promise<void>): Promise<void> {
    for (const at of await this.locateAll(paths, intent)) {
      await work(at).catch((error: unknown) => this.failed(at.show(at.key), error));
    }
  }

  /** Aborts the calls in flight, which then remove their partial files and uploads. */
  stop(exitCode: number): void {
    if (this.call.signal.aborted) return;
    this.exitCode = exitCode;
    this.stopper.abort();
  }

  endWith(error: unknown): void {
    if (this.call.signal.aborted) return;
    if (!isStoreError(error) && !(error instanceof UserError)) throw error;
    this.exitCode = this.failureCode;
    complain(error.message);
    this.print({ action: 'failed', kind: isStoreError(error) ? error.kind : 'invalid', error: error.message });
  }
}

/** Returns a function that removes the handlers. A second signal finds none, and kills the process. */
function stopOnSignals(session: Session): () => void {
  const onSignal = (name: NodeJS.Signals) => session.stop(128 + constants.signals[name]);
  function onOutputError(error: Error): void {
    if (codeOf(error) === 'EPIPE') {
      onSignal('SIGPIPE');
    } else {
      complain(`Cannot write to standard output: ${error.message}`);
      session.stop(1);
    }
  }
  for (const name of STOP_SIGNALS) process.once(name, onSignal);
  process.stdout.once('error', onOutputError);
  return () => {
    for (const name of STOP_SIGNALS) process.off(name, onSignal);
    process.stdout.off('error', onOutputError);
  };
}

export async function runSession<Table extends OptionTable>(
  table: Table,
  flags: Assignment[],
  common: CommonOptions,
  work: (session: Session, options: Values<Table>) => Promise<void>,
): Promise<number> {
  const config = await loadConfig(common);
  const flagsFor = (some: OptionTable) => flags.filter((flag) => isFor(some, flag));
  const settings = config.values(SESSION_OPTIONS, flagsFor(SESSION_OPTIONS));
  const options = withDefaults(table, readGiven(table, flagsFor(table)));
  // `url` has a `--public` of its own.
  const storeFlags = flags.filter((flag) => flag.name === 'public-url' || !isFor(table, flag));
  // Reject unknown names here, since `-o` options bypass the check of the flags.
  readGiven({ ...SESSION_OPTIONS, ...STORE_OPTIONS, ...POLICY_OPTIONS, ...table }, flags);
  const locator = new Locator(config, storeFlags, contextFor(settings, LOG));
  const session = new Session(locator, new Transfers(settings.memory, LOG), settings.json ?? false);

  const stopListening = stopOnSignals(session);
  try {
    await work(session, options).catch((error: unknown) => session.endWith(error));
    await locator.settle(session.call.signal).catch((error: unknown) => session.endWith(error));
    await flushOutput();
  } finally {
    stopListening();
    await locator.close();
  }
  return session.exitCode;
}
