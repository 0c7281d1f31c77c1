// Carries the SDK's requests on our own client, so that a blob's bytes pass through none of the SDK's streams.
import type { HttpHeaders, HttpOperationResponse, IHttpClient, WebResource } from '@azure/storage-blob';
import { Readable } from 'node:stream';
import type { Reply } from '../exchange.js';
import { exchange, type HttpClient, type Request } from '../exchange.js';
import { GatewayReply, holdsPage, holdsXmlRefusal, isHtml, needsProvenance } from '../gateway.js';
import { METADATA_PREFIX } from './properties.js';

export type Transfer = Pick<Request, 'call' | 'body' | 'receive'>;

const transfers = new WeakMap<object, Transfer>();

/** The `abortSignal` to give the SDK for this transfer. It is the one option that reaches the transport untouched. */
export function signalFor(transfer: Transfer): AbortSignal {
  const { signal } = transfer.call ?? {};
  const own = AbortSignal.any(signal ? [signal] : []);
  transfers.set(own, transfer);
  return own;
}

export function createTransport(client: HttpClient): IHttpClient {
  async function sendRequest(request: WebResource): Promise<HttpOperationResponse> {
    const signal = request.abortSignal as AbortSignal | undefined;
    const { call = { signal }, body, receive } = (signal && transfers.get(signal)) ?? {};
    const url = new URL(request.url);
    const reply = await exchange(client, {
      method: request.method,
      url,
      headers: headersOf(request),
      body: body ?? (typeof request.body === 'string' ? [Buffer.from(request.body)] : undefined),
      call,
      receive: receive && ((head) => (isHtml(head) && !head.headers.has('x-ms-blob-type') ? undefined : receive(head))),
    });
    if (!isServicesOwn(url, reply)) throw new GatewayReply(`for ${url.pathname}`, reply.status);
    const headers = { toJson: () => Object.fromEntries(reply.headers) } as HttpHeaders;
    const response = { request, status: reply.status, headers };
    if (!request.streamResponseStatusCodes?.has(reply.status))
      return { ...response, bodyAsText: reply.body.toString() };
    // The SDK would take a download's empty stream for one that was cut short, so that one never ends.
    const readableStreamBody = receive ? new Readable({ read: () => undefined }) : Readable.from([reply.body]);
    return { ...response, readableStreamBody };
  }
  return { sendRequest };
}

/** Names are in lower case but for those of metadata, whose case the service keeps. */
function headersOf({ headers }: WebResource): Record<string, string> {
  const spelled = (name: string) => (name.startsWith(METADATA_PREFIX) ? name : name.toLowerCase());
  return Object.fromEntries(headers.headersArray().map(({ name, value }) => [spelled(name), value]));
}

/** Whether Azure itself replied, rather than a gateway in front of it. */
function isServicesOwn(url: URL, reply: Reply): boolean {
  const { status, headers, body } = reply;
  // The SDK would make an empty listing of any other document.
  if (status < 300 && url.searchParams.get('comp') === 'list') return body.includes('</EnumerationResults>');
  if ([...headers.keys()].some((name) => name.startsWith('x-ms-'))) return true;
  if (status < 300) return !isHtml(reply) && !holdsPage(reply) && url.searchParams.get('restype') !== 'account';
  // The service's web server refuses a malformed URL before the service sees it.
  const isBadUrl = status === 400 && /Microsoft-HTTPAPI|Azurite/.test(headers.get('server') ?? '');
  return isBadUrl || holdsXmlRefusal(reply) || !needsProvenance(status);
}
