// Google credentials, which the SDK finds and refreshes. Unlike the SDK, we never fall back to anonymous access.
import { Storage, type StorageOptions } from '@google-cloud/storage';
import type { Call } from '../../store/driver.js';
import { StoreError, unlessAborted } from '../../store/errors.js';
import type { StoreOptions } from '../../store/provider.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import type { HttpClient } from '../exchange.js';
import { Supplied, SUPPLIED } from '../supplied.js';
import { searchIn, type Auth } from './caller.js';
import { routeTokenRequests } from './token-requests.js';

const DEFAULT_PLACES =
  'GOOGLE_APPLICATION_CREDENTIALS, the file that `gcloud auth application-default login` writes, and the metadata server';

export const CREDENTIALS_HELP = `Google Cloud Storage takes credentials from --key-file, ${DEFAULT_PLACES}`;
/** The SDK sets no deadline, and every call waits for the one request. */
const TOKEN_TIMEOUT_MS = 30_000;

export interface Token {
  headers: Record<string, string>;
  /** Drops the token, and reads the key file again, before the next request. */
  noteRejected(): void;
}

function createAuth(options: StorageOptions, http: HttpClient): Auth {
  // Without a project, the SDK would run gcloud and ask the metadata server for one that we do not need.
  const auth = new Storage({ ...options, projectId: 'unused' }).authClient;
  const getClient = auth.getClient.bind(auth);
  auth.getClient = async () => {
    const client = await getClient();
    routeTokenRequests(client, http);
    return client;
  };
  return auth;
}

function originOf(keyFile: string | undefined): string {
  if (keyFile !== undefined) return `--key-file ${keyFile}`;
  const named = process.env.GOOGLE_APPLICATION_CREDENTIALS;
  return named ? `GOOGLE_APPLICATION_CREDENTIALS (${named})` : DEFAULT_PLACES;
}

export class Credentials {
  auth: Auth;
  private accepted = false;
  /** Only some of the SDK's clients share a refresh among the calls that wait for it. */
  private fetching: Promise<Token> | undefined;
  private renewal: Promise<unknown> | undefined;

  /** `own` is that of the caller's client, which renews its tokens by itself. */
  static async find({ keyFile, credentials }: StoreOptions, http: HttpClient, own?: Auth): Promise<Credentials> {
    const create = (options: StorageOptions) => createAuth(options, http);
    if (credentials) {
      const supplied = await Supplied.from(credentials, (fields) => searchIn(fields, create));
      return new Credentials(SUPPLIED, await supplied.current(), supplied).load();
    }
    if (own) return new Credentials('the SDK client or its options', () => own).load();
    return new Credentials(originOf(keyFile), () => create({ keyFilename: keyFile })).load();
  }

  private constructor(
    readonly origin: string,
    private search: () => Auth,
    private readonly supplied?: Supplied<() => Auth>,
  ) {
    this.auth = search();
  }

  private async load(): Promise<this> {
    try {
      const client = await this.auth.getClient();
      // The SDK takes a file that it cannot parse for a bare private key, and then signs nothing with it.
      if ('keyFile' in client && client.keyFile) throw new Error('it is not a JSON key file');
      return this;
    } catch (error) {
      throw new UserError(
        `Google Cloud Storage: found no usable credentials in ${this.origin}${reasonFor(error)}. ` +
          'Give --key-file, or --anonymous for a public bucket.',
      );
    }
  }

  async project(): Promise<string | undefined> {
    const { projectId, quotaProjectId } = await this.auth.getClient();
    return projectId ?? quotaProjectId;
  }

  /** The project that pays for requests to a Requester Pays bucket. */
  async billingProject(): Promise<string> {
    const { quotaProjectId, projectId } = await this.auth.getClient();
    const project = quotaProjectId ?? process.env.GOOGLE_CLOUD_PROJECT ?? projectId;
    if (!project) throw new UserError('--requester-pays needs a project to bill: set GOOGLE_CLOUD_PROJECT');
    return project;
  }

  token(call?: Call): Promise<Token> {
    const shared = () => (this.fetching ??= this.fetchToken().finally(() => (this.fetching = undefined)));
    return unlessAborted(shared, call?.signal);
  }

  private async fetchToken(): Promise<Token> {
    if (this.supplied) {
      await this.renewal;
      const search = await this.supplied.current();
      if (search !== this.search) [this.search, this.auth] = [search, search()];
    }
    const { auth } = this;
    const stalled = new AbortController();
    const timer = setTimeout(() => stalled.abort(), TOKEN_TIMEOUT_MS).unref();
    try {
      const headers = await unlessAborted(() => auth.getRequestHeaders(), stalled.signal);
      if (!headers.Authorization) throw new Error('it is not a JSON key file');
      return { headers, noteRejected: () => this.noteRejected(auth) };
    } catch (error) {
      this.lookAgain(); // The key file may have been replaced.
      const failure = `Google Cloud Storage: got no access token from ${this.origin}`;
      if (stalled.signal.aborted) throw new StoreError('unavailable', `${failure} (no answer)`);
      const { status, config } = error as { status?: number; config?: unknown };
      const isOutage = config !== undefined && (status === undefined || status === 429 || status >= 500);
      throw new StoreError(isOutage ? 'unavailable' : 'unauthenticated', failure + reasonFor(error));
    } finally {
      clearTimeout(timer);
    }
  }

  noteAccepted(): void {
    this.accepted = true;
  }

  /** Of the requests that are rejected together, only the first replaces the token. */
  private noteRejected(issuer: Auth): void {
    if (issuer !== this.auth) return;
    this.lookAgain();
    this.accepted = false;
  }

  private lookAgain(): void {
    this.auth = this.search();
    this.renewal = this.supplied?.renew().catch(ignore);
  }

  /** Whether these credentials have worked before. If so, a rejection is worth a retry with fresh ones. */
  get isAccepted(): boolean {
    return this.accepted;
  }
}

/** A JSON parser's message quotes the text around the fault, which here is a private key. */
function reasonFor(error: unknown): string {
  const { message } = error as Error;
  if (message.includes('Could not load the default credentials')) return '';
  return /valid JSON|in JSON|JSON input/.test(message) ? ' (not valid JSON)' : ` (${message.split('\n')[0] ?? ''})`;
}
