// What one handler keeps between requests, and one caller's view of it.
import { randomBytes } from 'node:crypto';
import type { Authorize, ObjectStore, PutOptions } from '../index.js';
import type { Failure } from '../web/client/types.js';
import { describeFault, failureOf, notSignedIn } from './errors.js';
import { checkedPrefix, checkOptions, type FileEvent, type HandlerOptions } from './options.js';
import { Records } from './records/records.js';
import { Tickets } from './tickets.js';

const DAY = 24 * 3600;
const SWEEP_EVERY_MS = 10 * 60 * 1000;

/** What a link through the server allows. The caller was authorised when it was made, as for a presigned URL. */
interface Grant {
  prefix: string;
  path: string;
  /** Only for a store that has an `authorize` of its own, which will ask again. */
  context?: unknown;
}

export interface ReadGrant extends Grant {
  name: string;
  download?: boolean;
  versionId?: string;
}

export interface WriteGrant extends Grant {
  size?: number;
  options: PutOptions;
}

export interface UploadTicket {
  prefix: string;
  path: string;
  owner?: string;
  noClobber: boolean;
  recordId?: string;
  /** The library's ticket, if the bytes go straight to the bucket. */
  direct?: string;
  /** Otherwise, the token in the file's metadata, which tells it from another writer's. */
  token?: string;
}

export class Service {
  readonly basePath: string;
  readonly pendingFor: number;
  readonly records: Records | undefined;
  readonly reads: Tickets<ReadGrant>;
  readonly writes: Tickets<WriteGrant>;
  readonly uploads: Tickets<UploadTicket>;
  private lastSweep = 0;

  constructor(readonly options: HandlerOptions) {
    checkOptions(options);
    const { basePath = '', secret = randomBytes(32).toString('hex'), pendingFor = DAY, records, store } = options;
    this.basePath = basePath.replace(/\/$/, '');
    this.pendingFor = pendingFor;
    this.records = records && new Records(records, store);
    // Handlers of different stores may share a secret and a path, as with one host for each tenant.
    const purpose = (verb: string) => JSON.stringify([verb, this.basePath, store.identity]);
    this.reads = new Tickets(secret, purpose('read'));
    this.writes = new Tickets(secret, purpose('write'));
    this.uploads = new Tickets(secret, purpose('upload'));
  }

  logFault(error: unknown, request?: Request): void {
    (this.options.log ?? console).error(`bucketmount: ${describeFault(error, request)}`);
  }

  /** No timer does this, since the process may be idle, or serverless. */
  sweepSometimes(): void {
    if (Date.now() - this.lastSweep < SWEEP_EVERY_MS) return;
    this.lastSweep = Date.now();
    this.records?.sweep(this.pendingFor).catch((error: unknown) => this.logFault(error));
  }

  async signIn(request: Request, origin: string): Promise<Caller> {
    const { getContext, prefix } = this.options;
    const context: unknown = getContext ? await getContext(request) : {};
    // `user && {...}` gives false or an empty string as readily as null.
    if (!context) throw notSignedIn();
    return new Caller(this, request, origin, context, prefix ? checkedPrefix(await prefix(context)) : '');
  }

  storeFor({ prefix, context = {} }: Grant): ObjectStore {
    return this.options.store.as(context).child(prefix);
  }
}

export class Caller {
  /** Paths are keys of this store. */
  readonly store: ObjectStore;
  readonly owner: string | undefined;
  readonly records: Records | undefined;
  /** For calls that only read. A change runs to its end, so that its records and callbacks follow it. */
  readonly call: { signal: AbortSignal };

  constructor(
    readonly service: Service,
    readonly request: Request,
    readonly origin: string,
    readonly context: unknown,
    readonly prefix: string,
  ) {
    const { store, authorize, owner, records } = service.options;
    const ask: Authorize | undefined = authorize && ((request) => authorize({ ...request, context }));
    this.store = store.as(context, { authorize: ask }).child(prefix);
    this.owner = owner?.(context);
    this.records = records && new Records(records, store.as(context));
    this.call = { signal: request.signal };
  }

  keyOf(path: string): string {
    return this.prefix + path;
  }

  grant(path: string): Grant {
    return { prefix: this.prefix, path, ...(this.service.options.store.hasAuthorize && { context: this.context }) };
  }

  urlFor(ticket: string): string {
    return `${this.origin}${this.service.basePath}/signed?ticket=${ticket}`;
  }

  failureOf(error: unknown): Failure {
    return failureOf(error, (fault) => this.service.logFault(fault, this.request), this.prefix);
  }

  /** The change has been made, so a callback that fails does not fail the request. */
  async notify(name: 'onConfirm' | 'onDelete' | 'onRename', event: Omit<FileEvent<unknown>, 'context'>): Promise<void> {
    try {
      await this.service.options[name]?.({ ...event, context: this.context });
    } catch (error) {
      this.service.logFault(error, this.request);
    }
  }
}
