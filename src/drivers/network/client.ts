// A small HTTP/1.1 client. `node:http` allocates a buffer for every read, which triples the cost of a download; this
// one hands bytes from one reused buffer straight to the caller, and sends a body from the caller's own chunks.
import tls from 'node:tls';
import type { Body, Sink } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { cancelled, StoreError } from '../../store/errors.js';
import type { WireCall } from '../../store/wire.js';
import { ConnectionError, type Connection, type Message } from './connection.js';
import type { ReplyHead } from './reply-parser.js';
import { Route } from './route.js';

export interface HttpRequest {
  /** Such as `https://host:port`. */
  origin: string;
  method: string;
  /** The path and query, encoded. They are sent as they are. */
  target: string;
  /** With `host`, and with lower-case names. The length is added if it is missing. */
  headers: Record<string, string>;
  body?: Body;
  call?: WireCall;
  /** May claim the reply's body by returning a sink, or fail the request by throwing. */
  receive?: (head: ReplyHead) => Sink | undefined;
}

export interface Reply extends ReplyHead {
  /** Empty if a sink claimed it. */
  body: Buffer;
}

interface Pool {
  route: Route;
  /** The most recently used is last. */
  idle: { connection: Connection; since: number }[];
}

/** Amazon drops a connection after about 20 idle seconds, and a firewall may do so without telling either end. */
const IDLE_TIMEOUT = 15_000;
/** Far more than any listing. It keeps a server that is no store from filling our memory. */
const MAX_COLLECTED_BODY = 32 * 2 ** 20;

function formatHead({ method, target, headers, body = [] }: HttpRequest, route: Route): string {
  let head = `${method} ${route.targetPrefix}${target} HTTP/1.1\r\n${route.extraHeaders}`;
  for (const [name, value] of Object.entries(headers)) {
    if (/[\r\n\0]/.test(name + value)) throw new StoreError('invalid', 'a header cannot hold a line break');
    head += `${name}: ${value}\r\n`;
  }
  const needsLength = !('content-length' in headers) && (body.length > 0 || method === 'PUT' || method === 'POST');
  return needsLength ? `${head}content-length: ${sizeOf(body)}\r\n\r\n` : `${head}\r\n`;
}

function explain(error: ConnectionError, route: Route): StoreError {
  const final = (message: string) => new StoreError('unavailable', message, { retryable: false, cause: error.cause });
  if (/CERT|UNABLE_TO_VERIFY/.test(error.code ?? '')) {
    const reason = `the certificate of ${String(route)} is not trusted (${error.message})`;
    return final(`${reason}; name its authority with --ca-bundle`);
  }
  // OpenSSL finds no TLS record in a plain HTTP reply.
  if (/wrong.version.number|packet.length.too.long/i.test(`${error.code ?? ''} ${error.message}`)) {
    return final(`${String(route)} does not speak TLS. If it serves plain HTTP, write its address with http://`);
  }
  const message = `no answer from ${String(route)}: ${error.message}`;
  return new StoreError('unavailable', message, { retryable: true, cause: error.cause });
}

/** Retry-After is a number of seconds, or a date by the server's clock. */
function pauseAskedBy({ headers }: ReplyHead): number {
  const asked = headers.get('retry-after') ?? '';
  if (/^\d+$/.test(asked)) return Number(asked) * 1000;
  return Date.parse(asked) - (Date.parse(headers.get('date') ?? '') || Date.now()) || 0;
}

/** It opens as many connections as there are requests at once: the callers decide how many that is. */
export class HttpClient {
  private readonly pools = new Map<string, Pool>();
  private readonly busy = new Set<Connection>();
  private readonly sweeper = setInterval(() => this.closeIdle(IDLE_TIMEOUT), IDLE_TIMEOUT / 4).unref();
  private secureContext: tls.SecureContext | undefined;

  constructor(private readonly authorities?: string[]) {}

  async request(request: HttpRequest): Promise<Reply> {
    const { method, body = [], call = {} } = request;
    const pool = this.poolFor(request.origin);
    const collected: Buffer[] = [];
    let head!: ReplyHead;
    let size = 0;

    const collect: Sink = (chunk) => {
      size += chunk.length;
      if (size > MAX_COLLECTED_BODY) throw new StoreError('unavailable', 'the reply is too long', { retryable: false });
      collected.push(Buffer.from(chunk));
      // A store keeps a long copy alive by sending spaces. An error page, however slow, is no progress.
      if (head.status < 300) call.onProgress?.();
    };
    const receive = (received: ReplyHead) => {
      head = received;
      if (head.status < 500) call.onProgress?.();
      if (head.status === 429 || head.status === 503) call.onRetryAfter?.(pauseAskedBy(head));
      return request.receive?.(head) ?? collect;
    };

    let unanswered: ConnectionError | undefined;
    try {
      unanswered = await this.send(pool, { method, head: formatHead(request, pool.route), body, call, receive });
    } catch (error) {
      throw error instanceof ConnectionError ? explain(error, pool.route) : error;
    }
    // A resent write may be refused only because the first attempt took effect, so report the first attempt's error.
    const isWrite = method !== 'GET' && method !== 'HEAD';
    if (unanswered && isWrite && head.status >= 400) throw explain(unanswered, pool.route);
    return { ...head, body: Buffer.concat(collected) };
  }

  close(): void {
    clearInterval(this.sweeper);
    this.closeIdle(0);
    for (const connection of this.busy) connection.cancel();
  }

  private poolFor(origin: string): Pool {
    let pool = this.pools.get(origin);
    if (!pool) {
      const secureContext = () => (this.secureContext ??= tls.createSecureContext({ ca: this.authorities }));
      pool = { route: new Route(new URL(origin), secureContext), idle: [] };
      this.pools.set(origin, pool);
    }
    return pool;
  }

  /** If the request had to be resent, returns the first attempt's error. */
  private async send(pool: Pool, message: Message): Promise<ConnectionError | undefined> {
    let unanswered: ConnectionError | undefined;
    let kept = pool.idle.pop()?.connection;
    while (kept?.socket.destroyed) kept = pool.idle.pop()?.connection;
    if (kept) {
      try {
        await this.sendOn(kept, pool, message);
        return undefined;
      } catch (error) {
        // The server may have closed an idle connection just as we reused it, so retry on a new one.
        if (!(error instanceof ConnectionError) || error.answered) throw error;
        unanswered = error;
      }
    }
    await this.sendOn(await pool.route.connect(message.call), pool, message);
    return unanswered;
  }

  private async sendOn(connection: Connection, pool: Pool, message: Message): Promise<void> {
    this.busy.add(connection);
    connection.socket.ref();
    try {
      if (message.call.signal?.aborted) throw cancelled();
      await connection.send(message);
    } finally {
      this.busy.delete(connection);
      connection.socket.unref();
      if (!connection.socket.destroyed) pool.idle.push({ connection, since: Date.now() });
    }
  }

  private closeIdle(age: number): void {
    const cutoff = Date.now() - age;
    for (const pool of this.pools.values()) {
      for (const { connection, since } of pool.idle) if (since <= cutoff) connection.socket.destroy();
      pool.idle = pool.idle.filter(({ connection }) => !connection.socket.destroyed);
    }
  }
}
