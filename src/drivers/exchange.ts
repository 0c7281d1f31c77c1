// HTTP helpers shared by the GCS, Azure and HTTP drivers. Nothing here redirects, retries or decompresses.
import { setMaxListeners } from 'node:events';
import { mapConcurrently } from '../support/concurrency.js';
import type { ByteRange, Call, ObjectRef, Sink } from '../store/driver.js';
import { StoreError, type StoreErrorKind } from '../store/errors.js';
import { proxyFor, trustedAuthorities } from './network/proxy.js';
import type { StoreOptions } from '../store/provider.js';
import { HttpClient, type HttpRequest, type Reply } from './network/client.js';
import type { ReplyHead } from './network/reply-parser.js';

export type { HttpClient, Reply, ReplyHead };

export const FAN_OUT = 16;

/** A receiver or its sink throws this to drop the rest of a reply without failing the request. */
export const ENOUGH = new Error('the rest of the reply is not wanted');

export type Receiver = NonNullable<HttpRequest['receive']>;

export interface Request extends Omit<HttpRequest, 'origin' | 'target'> {
  url: URL;
}

/** Fails at once on a bad CA bundle or proxy variable. */
export function createClient(endpoint: string, { caBundle }: StoreOptions): HttpClient {
  proxyFor(endpoint);
  return new HttpClient(trustedAuthorities(caBundle));
}

export async function exchange(client: HttpClient, { url, receive, ...request }: Request): Promise<Reply> {
  let head: ReplyHead | undefined;
  try {
    return await client.request({
      ...request,
      origin: url.origin,
      target: url.pathname + url.search,
      headers: { host: url.host, ...request.headers },
      receive(received) {
        head = received;
        return receive?.(head);
      },
    });
  } catch (error) {
    if (error !== ENOUGH || !head) throw error;
    return { ...head, body: Buffer.alloc(0) };
  }
}

export function rangeHeader({ offset, length }: ByteRange): string {
  return `bytes=${offset}-${offset + length - 1}`;
}

export const holdsContent = ({ status }: ReplyHead) => status === 200 || status === 206;

/** Which bytes of its object a reply holds, and the object's size if the reply tells it. */
export function extentOf({ status, headers }: ReplyHead): { start: number; end: number; size?: number } {
  const numberIn = (text?: string) => (text === undefined ? undefined : Number(text));
  if (status !== 206) {
    const size = numberIn(headers.get('content-length'));
    return { start: 0, end: size ?? Infinity, size };
  }
  const [, first, last, size] = /^bytes (\d+)-(\d+)\/(?:(\d+)|\*)$/.exec(headers.get('content-range') ?? '') ?? [];
  return { start: Number(first), end: Number(last) + 1, size: numberIn(size) };
}

export interface RangedRead {
  /** Makes the request, and rejects on an error status. */
  send(receive: Receiver): Promise<unknown>;
  /** Throws if the reply is of another version. */
  verify(head: ReplyHead): void;
}

/** Gives the sink exactly `range`, also from a reply that holds more, as when the server ignored the Range header. */
export async function readRange(
  object: ObjectRef,
  range: ByteRange,
  sink: Sink,
  call: Call | undefined,
  read: RangedRead,
): Promise<void> {
  const end = range.offset + range.length;
  let position = 0;
  await read.send((head) => {
    if (!holdsContent(head)) return undefined;
    read.verify(head);
    const extent = extentOf(head);
    if (!(extent.start <= range.offset && extent.end >= end && (extent.size ?? object.size) === object.size)) {
      throw new StoreError('unavailable', `the reply does not hold ${rangeHeader(range)} of ${object.key}`);
    }
    position = extent.start;
    return (chunk) => {
      const wanted = chunk.subarray(Math.max(0, range.offset - position), Math.max(0, end - position));
      position += chunk.length;
      call?.onProgress?.();
      if (wanted.length > 0) sink(wanted);
      // A reply that ends with the range is read to its end, which keeps the connection.
      if (position >= end && position !== extent.end) throw ENOUGH;
    };
  });
  if (position < end) throw new StoreError('unavailable', `the reply for ${object.key} was cut short`);
}

/** Makes a request for each item, several at a time, as parts of one call. */
export function fanOut<T, R>(
  items: readonly T[],
  call: Call | undefined,
  request: (item: T) => Promise<R>,
): Promise<R[]> {
  // Lift the limit: Node warns of a leak at more than ten listeners on a signal.
  if (call?.signal) setMaxListeners(0, call.signal);
  return mapConcurrently(items, FAN_OUT, request);
}

/** Whether one key's failure is that of the whole batch. */
export function failsEveryKey({ kind }: StoreError): boolean {
  return kind === 'aborted' || kind === 'no-bucket' || kind === 'unauthenticated';
}

const KIND_OF_STATUS: Partial<Record<number, StoreErrorKind>> = {
  401: 'unauthenticated',
  403: 'denied',
  404: 'not-found',
  405: 'unsupported',
  408: 'unavailable',
  410: 'not-found',
  412: 'precondition',
  413: 'object-too-large',
  414: 'key-too-long',
  // We request only ranges within the known version, so 416 means that the object has changed.
  416: 'precondition',
  429: 'throttled',
  501: 'unsupported',
};

export function kindOfStatus(status: number): StoreErrorKind {
  return KIND_OF_STATUS[status] ?? (status >= 400 && status < 500 ? 'invalid' : 'unavailable');
}
