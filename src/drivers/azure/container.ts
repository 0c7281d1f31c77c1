// The SDK's client for one container: its credentials, its connections and its errors.
import { createHttpHeaders, createPipelineRequest, type PipelineRequest } from '@azure/core-rest-pipeline';
import {
  BlobSASPermissions,
  BlobServiceClient,
  type BlockBlobClient,
  ContainerClient,
  newPipeline,
  type Pipeline,
  RestError,
  StorageSharedKeyCredential,
} from '@azure/storage-blob';
import type { Call } from '../../store/driver.js';
import { cancelled, isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import type { HttpClient } from '../exchange.js';
import type { Caller } from './caller.js';
import type { Stamp } from './conversions.js';
import type { Access } from './credentials.js';
import { ServiceError, serviceError } from './errors.js';
import { requireAddressable } from './names.js';
import { TOKEN_SCOPE } from './scope.js';
import { createTransport } from './transport.js';

const SOURCE_SIGNATURE_LIFE_MS = 60 * 60 * 1000;

export interface AuthorizedSource {
  url: string;
  sourceAuthorization?: { scheme: 'Bearer'; value: string };
}

const DATA_LAKE_VERSION = '2020-12-06';

/** Also signs and sends requests for which the SDK has no method. */
class Client extends ContainerClient {
  sendRequest(request: PipelineRequest) {
    return this.storageClientContext.sendRequest(request);
  }
}

export class Container {
  client: Client;

  constructor(
    private access: Access,
    readonly name: string,
    private readonly http: HttpClient,
    private readonly caller: Caller,
  ) {
    this.client = this.createClient();
  }

  get credential(): Access['credential'] {
    return this.access.credential;
  }

  /** With no SAS token in it. */
  get url(): string {
    return `${this.access.endpoint}/${this.name}`;
  }

  service(): BlobServiceClient {
    return new BlobServiceClient(this.access.endpoint + this.access.sas, this.createPipeline());
  }

  /** With the SDK's own transport and retries. */
  plainClient(): ContainerClient {
    return this.caller.client ?? new ContainerClient(this.url + this.access.sas, this.credential, this.caller.options);
  }

  blob(name: string): BlockBlobClient {
    requireAddressable(name);
    return this.client.getBlockBlobClient(name);
  }

  /** Takes up the new credentials of a function, if the old ones are about to expire. */
  async refresh(): Promise<void> {
    this.use(await this.access.current?.());
  }

  /** Runs one request of the SDK's. `subject` names what it is about, for messages. */
  async send<T>(subject: string, call: Call | undefined, request: () => Promise<T>): Promise<T> {
    const accessUsed = this.access;
    try {
      if (accessUsed.current) await unlessAborted(() => this.refresh(), call?.signal);
      const response = await request();
      call?.onProgress?.();
      return response;
    } catch (error) {
      const failure = this.translate(error, subject, call);
      if (!(failure instanceof ServiceError && isStoreError(failure, 'unauthenticated', 'denied'))) throw failure;
      // An expired SAS token may be reported as either kind of error, so ask the key file or the function again.
      if (this.access === accessUsed) this.use(await unlessAborted(async () => this.access.renewed?.(), call?.signal));
      const message = `${failure.message}, with credentials from ${accessUsed.origin}`;
      throw new ServiceError(failure.kind, message, failure.status, failure.code, this.access !== accessUsed);
    }
  }

  /** The one call that we make of the Data Lake API, which has a host of its own. */
  setAccessControl(name: string, headers: Record<string, string>, call?: Call): Promise<Stamp> {
    return this.send(name, call, async () => {
      const url = new URL(this.blob(name).url);
      url.hostname = url.hostname.replace('.blob.', '.dfs.');
      url.search += `${url.search && '&'}action=setAccessControl`;
      const reply = await this.client.sendRequest(
        createPipelineRequest({
          method: 'PATCH',
          url: url.href,
          headers: createHttpHeaders({ ...headers, 'x-ms-version': DATA_LAKE_VERSION, 'content-length': 0 }),
          abortSignal: call?.signal,
        }),
      );
      if (reply.status !== 200) throw serviceError(name, reply.status, reply.headers.get('x-ms-error-code'));
      const modified = reply.headers.get('last-modified');
      return { etag: reply.headers.get('etag'), lastModified: modified ? new Date(modified) : undefined };
    });
  }

  /** The From URL calls do not apply the request's credentials to the source, which needs its own authorisation. */
  async authorizeSource(name: string): Promise<AuthorizedSource> {
    const blob = this.blob(name);
    const { credential } = this.access;
    if (credential instanceof StorageSharedKeyCredential) {
      const expiresOn = new Date(Date.now() + SOURCE_SIGNATURE_LIFE_MS);
      return { url: await blob.generateSasUrl({ permissions: BlobSASPermissions.parse('r'), expiresOn }) };
    }
    const token = 'getToken' in credential ? await credential.getToken(TOKEN_SCOPE) : undefined;
    return { url: blob.url, ...(token && { sourceAuthorization: { scheme: 'Bearer', value: token.token } }) };
  }

  close(): void {
    this.http.close();
  }

  private createClient(): Client {
    return new Client(this.url + this.access.sas, this.createPipeline());
  }

  private use(access: Access | undefined): void {
    if (!access || access === this.access) return;
    this.access = access;
    this.client = this.createClient();
  }

  private createPipeline(): Pipeline {
    const { options, factories } = this.caller;
    const ours = { retryOptions: { maxTries: 1 }, httpClient: createTransport(this.http) };
    const pipeline = newPipeline(this.credential, { ...options, ...ours });
    pipeline.factories.push(...factories);
    return pipeline;
  }

  private translate(error: unknown, subject: string, call?: Call): StoreError {
    if (call?.signal?.aborted) return cancelled();
    if (isStoreError(error)) return error;
    if (!(error instanceof RestError) || error.statusCode === undefined) {
      return new StoreError('unavailable', `Azure Blob Storage sent a malformed reply: ${(error as Error).message}`);
    }
    const code = error.response?.headers.get('x-ms-error-code') ?? error.code;
    // A body that failed to parse is quoted whole in the message.
    const explanation = error.code === RestError.PARSE_ERROR ? 'the reply is malformed' : error.message;
    return serviceError(`${this.name}/${subject}`, error.statusCode, code, explanation);
  }
}
