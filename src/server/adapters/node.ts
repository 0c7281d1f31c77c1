// Serves a Fetch handler from node:http and Express.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { ignore } from '../../support/promises.js';
import { HttpError, responseTo } from '../errors.js';

type Fetch = (request: Request) => Promise<Response>;

/** Express adds these. */
type Incoming = IncomingMessage & { originalUrl?: string; body?: unknown };

/**
 * Reads only as the handler does. The listener's own stream is `Readable.toWeb`, which in Node 20 counts its 16 KiB of
 * buffer in chunks, and so holds up to a gigabyte of a fast upload.
 */
function bodyOf(incoming: Incoming): RequestInit['body'] {
  const { method, body, readableEnded } = incoming;
  if (method === 'GET' || method === 'HEAD') return undefined;
  // A body parser came first.
  if (readableEnded && body !== undefined)
    return typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const chunks = incoming.iterator({ destroyOnReturn: false }) as AsyncIterator<Uint8Array, undefined>;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
    const { done, value } = await chunks.next();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/** A listener for `http.createServer`. */
export function toNodeHandler(handler: Fetch): (request: IncomingMessage, response: ServerResponse) => void {
  const listener = getRequestListener(
    ({ url, method, headers, signal }, bindings) => {
      const incoming = bindings.incoming as Incoming;
      if (method === 'PUT' && incoming.readableDidRead && !Buffer.isBuffer(incoming.body)) {
        return responseTo(
          new HttpError('invalid', 'A body parser has read this upload: put the handler before it'),
          ignore,
        );
      }
      const whole = incoming.originalUrl?.startsWith('/') ? new URL(url).origin + incoming.originalUrl : url;
      return handler(
        new Request(whole, { method, headers: [...headers], signal, body: bodyOf(incoming), duplex: 'half' }),
      );
    },
    { overrideGlobalObjects: false },
  );
  return (request, response) => void listener(request, response);
}

/** Middleware for `app.use`, with or without the handler's base path. It passes on what is not below that path. */
export function toExpress(handler: Fetch & { basePath: string }) {
  const listener = toNodeHandler(handler);
  return (request: Incoming, response: ServerResponse, next: () => void): void => {
    if ((request.originalUrl ?? request.url)?.startsWith(`${handler.basePath}/`)) listener(request, response);
    else next();
  };
}
