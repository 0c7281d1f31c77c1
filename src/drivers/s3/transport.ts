// Connects the SDK to our HTTP client. The SDK builds, addresses and signs each request, but bodies bypass it.
import type { S3Client } from '@aws-sdk/client-s3';
import type { QueryParameterBag, HttpRequest as SdkRequest } from '@smithy/types';
import { createHash } from 'node:crypto';
import type { Body, Call } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { encodeStrictly } from '../../store/links.js';
import { KiB } from '../../support/units.js';
import type { HttpClient, HttpRequest, Reply } from '../network/client.js';

/** What a command needs beyond the SDK's own input. */
export interface Transfer {
  call?: Call | undefined;
  /** Signed with the rest. */
  headers?: Record<string, string>;
  /** Added after signing, because a server on the way may change them. */
  unsignedHeaders?: Record<string, string>;
  body?: Body;
  /** Sends `Content-MD5`, in place of the SDK's newer checksums. */
  md5?: boolean;
  receive?: HttpRequest['receive'];
  /** The caller reads a successful reply itself, so the SDK is shown an empty one. */
  raw?: boolean;
  /** Signed with the caller's own keys even on a directory bucket, whose session covers only its objects. */
  sessionless?: boolean;
}

/** Passed through the SDK's middleware as the input's `EXCHANGE` property, and then as the request's body. */
export class Exchange {
  method = '';
  body: Body = [];
  reply: Reply | undefined;
  /** The original transport error, kept because the SDK may wrap it. */
  failure: unknown;

  constructor(readonly transfer: Transfer) {}
}

export const EXCHANGE = Symbol('exchange');

/** Hashing a larger body for its signature would cost more than sending it. TLS protects it instead. */
const MAX_SIGNED_BODY = 128 * KiB;
/** For the requests that the SDK makes by itself, to get credentials. */
const SDK_REQUEST_TIMEOUT = 20_000;

/** The session handles redirects, and `Expect: 100-continue` costs a round trip. The rest only cost CPU time. */
const UNUSED_MIDDLEWARE = [
  'regionRedirectMiddleware',
  'regionRedirectEndpointMiddleware',
  'addExpectContinueMiddleware',
  'contentLengthMiddleware',
  'loggerMiddleware',
  'recursionDetectionMiddleware',
  'getUserAgentMiddleware',
];

function digest(algorithm: string, body: Body, encoding: 'hex' | 'base64'): string {
  return body.reduce((hash, chunk) => hash.update(chunk), createHash(algorithm)).digest(encoding);
}

const HASH_OF_NOTHING = digest('sha256', [], 'hex');

function payloadHashOf(body: Body): string {
  if (body.length === 0) return HASH_OF_NOTHING;
  return sizeOf(body) > MAX_SIGNED_BODY ? 'UNSIGNED-PAYLOAD' : digest('sha256', body, 'hex');
}

function chunksOf(body: unknown): Body {
  if (typeof body === 'string') return [Buffer.from(body)];
  return body instanceof Uint8Array ? [body] : [];
}

export function formatQuery(query: QueryParameterBag = {}): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => `${encodeStrictly(name)}=${encodeStrictly(value ?? '')}`),
  );
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

export function attach(request: SdkRequest, exchange: Exchange): void {
  const { transfer } = exchange;
  const body = transfer.body ?? chunksOf(request.body);
  if (transfer.md5) {
    const kept = Object.entries(request.headers).filter(([name]) => !/^x-amz-(sdk-)?checksum-/.test(name));
    request.headers = { ...Object.fromEntries(kept), 'content-md5': digest('md5', body, 'base64') };
  }
  const headers = Object.assign(request.headers, transfer.headers);
  headers['user-agent'] ??= 'bucketmount';
  headers['x-amz-content-sha256'] = payloadHashOf(body);
  exchange.method = request.method;
  exchange.body = body;
  request.body = exchange;
}

/** Makes a client carry each command's `Exchange` down to the request handler. */
export function adaptClient(client: S3Client): S3Client {
  for (const name of UNUSED_MIDDLEWARE) client.middlewareStack.remove(name);
  client.middlewareStack.add(
    (next) => (args) => {
      const exchange = (args.input as { [EXCHANGE]?: Exchange })[EXCHANGE];
      if (exchange) attach(args.request as SdkRequest, exchange);
      return next(args);
    },
    // Replaces the SDK's retry middleware, and keeps its name because the signer is positioned relative to it.
    { step: 'finalizeRequest', priority: 'high', name: 'retryMiddleware', override: true },
  );
  return client;
}

export function createRequestHandler(http: HttpClient) {
  function ownRequestOfSdk(request: SdkRequest): Exchange {
    const exchange = new Exchange({ call: { signal: AbortSignal.timeout(SDK_REQUEST_TIMEOUT) } });
    exchange.body = chunksOf(request.body);
    return exchange;
  }

  async function handle(request: SdkRequest) {
    const exchange = request.body instanceof Exchange ? request.body : ownRequestOfSdk(request);
    const { call, receive, raw, unsignedHeaders } = exchange.transfer;
    try {
      exchange.reply = await http.request({
        origin: `${request.protocol}//${request.hostname}${request.port ? `:${request.port}` : ''}`,
        method: request.method,
        target: request.path + formatQuery(request.query),
        headers: { ...request.headers, ...unsignedHeaders },
        body: exchange.body,
        call,
        receive,
      });
    } catch (error) {
      exchange.failure = error;
      throw error;
    }
    const { status, headers, body } = exchange.reply;
    if (raw && status < 300) return { response: { statusCode: status, headers: {}, body: new Uint8Array() } };
    // The SDK changes the prototype of the body that it is given, so it gets a copy.
    return { response: { statusCode: status, headers: Object.fromEntries(headers), body: new Uint8Array(body) } };
  }

  return { handle };
}
