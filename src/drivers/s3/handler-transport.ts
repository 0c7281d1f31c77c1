// Sends our requests through the request handler of a caller's `S3Client`, which has its agent, proxy and authorities.
import type { S3Client } from '@aws-sdk/client-s3';
import type { HttpResponse } from '@smithy/types';
import { Readable } from 'node:stream';
import { sizeOf, type Body } from '../../store/driver.js';
import { cancelled, StoreError } from '../../store/errors.js';
import type { WireCall } from '../../store/wire.js';
import { KiB } from '../../support/units.js';
import { HttpClient, type HttpRequest, type Reply } from '../network/client.js';

type Handler = S3Client['config']['requestHandler'];

/** A longer body goes as a stream of such slices, each of which counts as progress. */
const SLICE_SIZE = 256 * KiB;

function* slicesOf(body: Body, call: WireCall): Generator<Buffer> {
  for (const chunk of body) {
    for (let start = 0; start < chunk.length; start += SLICE_SIZE) {
      // A copy, since the handler may hold it after the call has ended.
      yield Buffer.from(chunk.subarray(start, start + SLICE_SIZE));
      call.onProgress?.();
    }
  }
}

function requestOf({ origin, method, target, headers, body = [], call = {} }: HttpRequest) {
  const { protocol, hostname, port } = new URL(origin);
  const [path = '', search] = target.split('?');
  const size = sizeOf(body);
  const hasBody = size > 0 || method === 'PUT' || method === 'POST';
  const content = size > SLICE_SIZE ? Readable.from(slicesOf(body, call), { objectMode: false }) : Buffer.concat(body);
  return {
    ...{ method, protocol, hostname, port: Number(port) || undefined, path },
    query: Object.fromEntries(new URLSearchParams(search)),
    headers: hasBody ? { ...headers, 'content-length': String(size) } : headers,
    body: hasBody ? content : undefined,
  };
}

/** Handlers give a Node stream, a web stream or bytes. */
function chunksOf({ body }: HttpResponse): AsyncIterable<Uint8Array> | Uint8Array[] {
  return body instanceof Uint8Array ? [body] : ((body as AsyncIterable<Uint8Array> | undefined) ?? []);
}

export class HandlerTransport extends HttpClient {
  private readonly running = new Set<AbortController>();

  constructor(private readonly handler: Handler) {
    super();
  }

  override async request(request: HttpRequest): Promise<Reply> {
    const { origin, call = {} } = request;
    if (call.signal?.aborted) throw cancelled();
    const ended = new AbortController();
    const abort = () => ended.abort();
    const sent = requestOf(request);
    // What `receive` and its sink throw is the driver's own, and passes unchanged.
    let isReceiving = false;
    call.signal?.addEventListener('abort', abort);
    this.running.add(ended);
    try {
      const { response } = (await this.handler.handle(sent, { abortSignal: ended.signal })) as {
        response: HttpResponse;
      };
      const fields = Object.entries(response.headers).map(([name, value]) => [name.toLowerCase(), value] as const);
      const head = { status: response.statusCode, headers: new Map(fields) };
      const collected: Uint8Array[] = [];
      if (head.status < 500) call.onProgress?.();
      isReceiving = true;
      const sink = request.receive?.(head) ?? ((chunk: Uint8Array) => collected.push(chunk));
      isReceiving = false;
      for await (const chunk of chunksOf(response)) {
        if (ended.signal.aborted) throw cancelled();
        if (head.status < 300) call.onProgress?.();
        isReceiving = true;
        sink(chunk);
        isReceiving = false;
      }
      return { ...head, body: Buffer.concat(collected) };
    } catch (error) {
      const wasCancelled = ended.signal.aborted;
      abort();
      if (isReceiving) throw error;
      if (wasCancelled) throw cancelled();
      throw new StoreError('unavailable', `no answer from ${origin}: ${(error as Error).message}`);
    } finally {
      if (sent.body instanceof Readable && !sent.body.readableEnded) abort();
      call.signal?.removeEventListener('abort', abort);
      this.running.delete(ended);
    }
  }

  /** Ends our requests, and leaves the handler to its owner. */
  override close(): void {
    for (const request of this.running) request.abort();
    super.close();
  }
}
