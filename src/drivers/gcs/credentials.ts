// Google credentials, which the SDK finds and refreshes. Unlike the SDK, we never fall back to anonymous access.
import { Storage } from '@google-cloud/storage';
import { globalAgent } from 'node:http';
import type { Call } from '../../store/driver.js';
import { cancelled, StoreError, unlessAborted } from '../../store/errors.js';
import type { StoreOptions } from '../../store/provider.js';
import { UserError } from '../../support/user-error.js';
import { createAgent } from '../network/proxy.js';

const DEFAULT_PLACES =
  'GOOGLE_APPLICATION_CREDENTIALS, the file that `gcloud auth application-default login` writes, and the metadata server';

export const CREDENTIALS_HELP = `Google Cloud Storage takes credentials from --key-file, ${DEFAULT_PLACES}`;
const TOKEN_SERVICE = 'https://oauth2.googleapis.com';

type Auth = Storage['authClient'];

export class Credentials {
  auth: Auth;
  private accepted = false;

  static async find(options: StoreOptions): Promise<Credentials> {
    const { keyFile, caBundle } = options;
    // The SDK follows the proxy variables by itself, but knows nothing of our CA bundle.
    const secure = caBundle === undefined ? undefined : await createAgent(TOKEN_SERVICE, options);
    const transporterOptions = secure && { agent: (url: URL) => (url.protocol === 'https:' ? secure : globalAgent) };
    // Without a project, the SDK would run gcloud and ask the metadata server for one that we do not need.
    const settings = { keyFilename: keyFile, projectId: 'unused', clientOptions: { transporterOptions } };
    const credentials = new Credentials(() => new Storage(settings).authClient, keyFile);
    await credentials.load();
    return credentials;
  }

  private constructor(
    private readonly search: () => Auth,
    private readonly keyFile?: string,
  ) {
    this.auth = search();
  }

  get origin(): string {
    if (this.keyFile !== undefined) return `--key-file ${this.keyFile}`;
    const named = process.env.GOOGLE_APPLICATION_CREDENTIALS;
    return named ? `GOOGLE_APPLICATION_CREDENTIALS (${named})` : DEFAULT_PLACES;
  }

  private async load(): Promise<void> {
    try {
      const client = await this.auth.getClient();
      // The SDK takes a file that it cannot parse for a bare private key, and then signs nothing with it.
      if ('keyFile' in client && client.keyFile) throw new Error('it is not a JSON key file');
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

  async headers(call?: Call): Promise<Record<string, string>> {
    try {
      const headers = await unlessAborted(() => this.auth.getRequestHeaders(), call?.signal);
      if (!headers.Authorization) throw new Error('it is not a JSON key file');
      return headers;
    } catch (error) {
      if (call?.signal?.aborted) throw cancelled();
      this.auth = this.search(); // The key file may have been replaced.
      const { status, config } = error as { status?: number; config?: unknown };
      const isOutage = config !== undefined && (status === undefined || status === 429 || status >= 500);
      const message = `Google Cloud Storage: got no access token from ${this.origin}${reasonFor(error)}`;
      throw new StoreError(isOutage ? 'unavailable' : 'unauthenticated', message);
    }
  }

  noteAccepted(): void {
    this.accepted = true;
  }

  /** Drops the token, and reads the key file again, before the next request. */
  noteRejected(): void {
    this.auth = this.search();
    this.accepted = false;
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
