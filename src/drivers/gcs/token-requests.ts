// Sends the requests that Google's auth library makes for tokens and signatures over our HTTP client, which knows the
// proxy and the CA bundle.
import { exchange, type HttpClient } from '../exchange.js';

interface Request {
  method?: string;
  headers?: Record<string, string>;
  body?: unknown;
  responseType?: string;
  fetchImplementation?: (url: string | URL) => Promise<Response>;
}
type Adapter = (request: Request, send: (request: Request) => Promise<unknown>) => Promise<unknown>;

/** The library passes its transport options to neither of the inner clients, and has no public way to reach them. */
interface Requester {
  transporter?: { defaults?: { adapter?: Adapter } };
  /** Exchanges the token of workload identity federation. */
  stsCredential?: Requester;
  /** Signs in as the principal that impersonates. */
  sourceClient?: Requester;
}

export function routeTokenRequests(authClient: object, http: HttpClient): void {
  const { transporter, stsCredential, sourceClient } = authClient as Requester;
  if (transporter) transporter.defaults = { ...transporter.defaults, adapter: adapterFor(http) };
  for (const inner of [stsCredential, sourceClient]) if (inner) routeTokenRequests(inner, http);
}

function adapterFor(http: HttpClient): Adapter {
  return (request, send) => {
    const { method = 'GET', body = '', responseType } = request;
    // Streams are the transfers of a program that uses the SDK's own client.
    if (typeof body !== 'string' || responseType === 'stream') return send(request);
    const fetchImplementation = async (url: string | URL) => {
      const headers = Object.fromEntries(new Headers(request.headers));
      const reply = await exchange(http, { method, url: new URL(url), headers, body: body ? [Buffer.from(body)] : [] });
      return new Response(reply.body.toString() || null, { status: reply.status, headers: [...reply.headers] });
    };
    return send({ ...request, fetchImplementation });
  };
}
