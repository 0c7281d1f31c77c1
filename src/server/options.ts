import { isSafeKey, StoreError, type ObjectStore } from '../index.js';
import type { Log } from '../support/log.js';
import { MiB } from '../support/units.js';
import type { Action, Limits } from '../web/client/types.js';
import type { RecordAdapter, StoredRecord } from './records/adapter.js';

export const LIMITS: Limits = { body: MiB, batch: 1000, page: 1000, expiresIn: 7 * 24 * 3600 };

const MIN_SECRET_LENGTH = 32;

type Awaitable<Value> = Value | Promise<Value>;

/** Keys are from the store's root, with the caller's prefix. */
export interface FileEvent<Context> {
  key: string;
  /** The old key, after a rename. */
  from?: string;
  record?: StoredRecord;
  context: Context;
}

export interface HandlerOptions<Context = unknown> {
  store: ObjectStore;
  /** The whole path at which the handler sits, such as `/api/files`. */
  basePath?: string;
  /** Who is calling. Null or undefined means that nobody has signed in, and gives 401. */
  getContext?: (request: Request) => Awaitable<Context | null | undefined>;
  /** Anything but `true` gives 403. `key` is from the store's root, and a folder's ends in `/`. */
  authorize?: (request: { action: Action; key: string; context: Context }) => Awaitable<boolean>;
  /** In place of `authorize`. With no `getContext`, it lets in anyone who can reach the handler. */
  allowAll?: boolean;
  /** The folder that is this caller's root. An empty string is the whole store. */
  prefix?: (context: Context) => Awaitable<string>;
  readOnly?: boolean;
  /** The application's origins, such as `https://example.com`. `localhost` and IP addresses need no entry. */
  origins?: readonly string[];
  /** Seals links and tickets. Processes that share the work need the same one. The default is random. */
  secret?: string;
  /** False sends every upload and download through the server. */
  direct?: boolean;
  records?: RecordAdapter;
  /** The owner of the records that this caller makes. */
  owner?: (context: Context) => string;
  /** Seconds after which a pending upload is swept. The default is a day. */
  pendingFor?: number;
  onConfirm?: (event: FileEvent<Context>) => unknown;
  onDelete?: (event: FileEvent<Context>) => unknown;
  onRename?: (event: FileEvent<Context>) => unknown;
  /** Is told of faults that the caller sees only as a 500. The default is `console`. */
  log?: Pick<Log, 'error'>;
}

const isOrigin = (text: string) => URL.canParse(text) && new URL(text).origin === text;

function problemWith(options: HandlerOptions): string | undefined {
  const { store, basePath = '', getContext, authorize, allowAll, prefix, secret, origins = [], pendingFor } = options;
  if (typeof (store as Partial<ObjectStore> | undefined)?.as !== 'function') {
    return 'store must be what `await openStore(...)` gives';
  }
  if (!authorize && !store.hasAuthorize && allowAll !== true) return 'give authorize, or allowAll: true';
  if (!getContext && (allowAll !== true || authorize || prefix)) return 'give getContext, which says who is calling';
  if (!/^(\/[\w.~%-]+)*\/?$/.test(basePath)) return 'basePath must be a path such as /api/files';
  if (secret !== undefined && secret.length < MIN_SECRET_LENGTH) {
    return `secret must have at least ${MIN_SECRET_LENGTH} characters`;
  }
  if (pendingFor !== undefined && !(pendingFor >= 1)) return 'pendingFor must be a second or more';
  return origins.every(isOrigin) ? undefined : 'each of origins must be like https://example.com, with no path';
}

export function checkOptions(options: HandlerOptions): void {
  const problem = problemWith(options);
  if (problem) throw new StoreError('invalid', `The handler will not start: ${problem}`);
}

/** An application may build the prefix from a user's name, so it is checked like any path. */
export function checkedPrefix(prefix: unknown): string {
  if (prefix === '') return prefix;
  if (typeof prefix !== 'string' || !isSafeKey(prefix)) throw new Error('`prefix` gave no safe folder');
  return prefix.replace(/\/?$/, '/');
}
