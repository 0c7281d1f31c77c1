// Sends the SDK's requests over our HTTP client. The SDK's transport cannot cancel a request or take a CA bundle,
// rewrites the text `{{projectId}}` in names, and cuts every connection of the process when one download fails.
import { Bucket, Storage, type StorageOptions } from '@google-cloud/storage';
import type { Body, Call } from '../../store/driver.js';
import { notFound, StoreError } from '../../store/errors.js';
import { exchange, type HttpClient, type Receiver, type Reply } from '../exchange.js';
import { GatewayReply, holdsXmlRefusal, needsProvenance } from '../gateway.js';
import type { Caller } from './caller.js';
import type { Credentials } from './credentials.js';
import { documentIn, kindOf, refusalIn } from './errors.js';

export type Query = Record<string, string | number | boolean | undefined>;

export interface ApiRequest {
  method?: string;
  uri: string;
  qs?: Query;
  headers?: Record<string, string>;
  json?: unknown;
  body?: Body;
  receive?: Receiver;
}

export class GcsClient {
  constructor(
    private readonly storage: Storage,
    readonly bucketName: string,
    private readonly http: HttpClient,
    readonly credentials?: Credentials,
    readonly userProject?: string,
    private readonly caller?: Caller,
  ) {}

  get endpoint(): string {
    return this.storage.apiEndpoint;
  }

  get bucketUri(): string {
    return `${this.endpoint}/storage/v1/b/${this.bucketName}`;
  }

  /** The SDK's bucket, for the requests of one call. */
  bucket(call?: Call): Bucket {
    const makeAuthenticatedRequest = (request: ApiRequest, done: (error: unknown, body?: unknown) => void) => {
      this.json(request, call).then((body) => done(null, body), done);
    };
    const storage = Object.create(this.storage) as Storage;
    Object.assign(storage, { makeAuthenticatedRequest, baseUrl: `${this.endpoint}/storage/v1` });
    if (this.credentials) storage.authClient = this.credentials.auth;
    return new Bucket(storage, this.bucketName);
  }

  /** The SDK's bucket on the SDK's own transport. */
  plainBucket(): Bucket {
    if (this.caller?.isOwn) return this.caller.bucket;
    const authClient = this.credentials?.auth as StorageOptions['authClient'];
    const access = authClient && { authClient, useAuthWithCustomEndpoint: true };
    return new Storage({ ...this.caller?.options, apiEndpoint: this.endpoint, ...access }).bucket(this.bucketName, {
      userProject: this.userProject,
    });
  }

  /** The project whose buckets are listed, and in which one is made. */
  async project(): Promise<string> {
    const project = this.caller?.project ?? process.env.GOOGLE_CLOUD_PROJECT ?? (await this.credentials?.project());
    if (!project) throw new StoreError('invalid', 'buckets belong to a project: set GOOGLE_CLOUD_PROJECT');
    return project;
  }

  async json(request: ApiRequest, call?: Call): Promise<unknown> {
    const { body } = await this.send(request, call);
    if (request.method === 'DELETE') return {};
    const document = documentIn(body);
    if (!document) throw new StoreError('unavailable', `${this.endpoint} did not answer in JSON`);
    return document;
  }

  async send(asked: ApiRequest, call?: Call): Promise<Reply> {
    const { method = 'GET', uri, qs, headers, json, body, receive } = this.caller?.intercept(asked) ?? asked;
    const url = new URL(uri);
    const query: Query = { ...qs, userProject: this.userProject };
    url.search = Object.entries(query)
      .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${encodeURIComponent(value)}`))
      .join('&');
    const token = await this.credentials?.token(call);
    const named = Object.entries({ ...headers, ...token?.headers });
    const request = {
      method,
      url,
      body,
      call,
      receive,
      headers: Object.fromEntries(named.map(([name, value]) => [name.toLowerCase(), value])),
    };
    if (json !== undefined) {
      request.body = [Buffer.from(JSON.stringify(json))];
      request.headers['content-type'] = 'application/json';
    }
    const wasAccepted = this.credentials?.isAccepted ?? false;
    const reply = await exchange(this.http, request);
    const { status } = reply;
    if (!isServicesOwn(method, reply)) throw new GatewayReply(`for bucket ${this.bucketName}`, status);
    if (status !== 401) this.credentials?.noteAccepted();
    if (status < 300) return reply;

    const refusal = refusalIn(reply);
    const answer = `HTTP ${status}${refusal.reason ? ` ${refusal.reason}` : ''}`;
    const message = `Google Cloud Storage answered ${answer} for bucket ${this.bucketName}: ${refusal.message}`;
    const kind = kindOf(refusal, url);
    const key = kind === 'not-found' ? /\/b\/[^/]+\/o\/([^/]+)$/.exec(url.pathname)?.[1] : undefined;
    if (key !== undefined) throw notFound(decodeURIComponent(key));
    if (status !== 401) throw new StoreError(kind, message);
    const origin = this.credentials ? `the credentials came from ${this.credentials.origin}` : 'none were sent';
    token?.noteRejected();
    throw new StoreError('unauthenticated', `${message} (${origin})`, { retryable: wasAccepted });
  }

  close(): void {
    this.http.close();
  }
}

/**
 * Whether GCS itself replied, rather than a gateway. Other successes are validated by their body. Emulators send no
 * request id, and answer a delete with 200 and `null`.
 */
function isServicesOwn(method: string, reply: Reply): boolean {
  const { status, headers, body } = reply;
  if (headers.has('x-guploader-uploadid')) return true;
  if (status < 300) return method !== 'DELETE' || status === 204 || body.toString().trim() === 'null';
  return !needsProvenance(status) || holdsXmlRefusal(reply) || documentIn(body)?.error?.message !== undefined;
}
