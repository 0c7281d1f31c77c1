// One socket, which carries one request at a time.
import type { Socket } from 'node:net';
import { KiB } from '../../support/units.js';
import type { Body, Sink } from '../../store/driver.js';
import { cancelled } from '../../store/errors.js';
import type { WireCall } from '../../store/wire.js';
import { Receiver } from './receiver.js';
import { ProtocolError, type ReplyHead, ReplyParser } from './reply-parser.js';
import { SendQueue } from './send-queue.js';

export interface Message {
  method: string;
  /** The request line and the headers, with the empty line that ends them. */
  head: string;
  body: Body;
  call: WireCall;
  /** Says where the reply's body goes. If this or the sink throws, the request fails with that error. */
  receive(head: ReplyHead): Sink;
}

/** The network or the server failed, as opposed to the code that takes the reply. */
export class ConnectionError extends Error {
  readonly code: string | undefined;

  constructor(
    cause: NodeJS.ErrnoException,
    /** Whether any of the reply had arrived. */
    readonly answered: boolean,
  ) {
    // A failure on every address of a host has a code, and no message.
    super(cause.message.trim() || cause.code, { cause });
    this.code = cause.code;
  }
}

/** An upload is written this much at a time. */
const SLICE_SIZE = 256 * KiB;
/** How often an upload's send queue is read, in milliseconds. A request that ends sooner never reads it. */
const POLL_INTERVAL = 50;
/** A firewall may forget a connection on which the store works in silence. Probes prevent that, and find a dead one. */
const KEEP_ALIVE = 30_000;

function* slicesOf(body: Body): Generator<Uint8Array, undefined> {
  for (const chunk of body) {
    for (let at = 0; at < chunk.length; at += SLICE_SIZE) yield chunk.subarray(at, at + SLICE_SIZE);
  }
}

interface Exchange {
  call: WireCall;
  parser: ReplyParser;
  answered: boolean;
  sent: boolean;
  settle(error?: Error): void;
}

export class Connection {
  readonly socket: Socket;
  private exchange: Exchange | undefined;
  private readonly receiver = new Receiver(
    (bytes) => this.onData(bytes),
    () => this.nextDestination(),
  );

  constructor(open: (receiver: Receiver) => Socket) {
    this.socket = open(this.receiver);
    this.socket.setKeepAlive(true, KEEP_ALIVE);
    this.socket.on('error', (error) => this.fail(error));
    this.socket.on('end', () => {
      this.exchange?.parser.end();
      if (this.exchange?.parser.done) this.exchange.settle();
      this.socket.destroy();
    });
    this.socket.on('close', () => this.fail(new Error('it closed the connection')));
  }

  /** Unless both request and reply complete, the socket is destroyed, so that it no longer references the body. */
  send(message: Message): Promise<void> {
    const { signal } = message.call;
    return new Promise((resolve, reject) => {
      const abort = () => this.cancel();
      const exchange: Exchange = {
        call: message.call,
        parser: new ReplyParser(message.method, (head) => message.receive(head)),
        answered: false,
        sent: false,
        settle: (error) => {
          this.exchange = undefined;
          signal?.removeEventListener('abort', abort);
          clearInterval(polling);
          if (error || !exchange.sent || !exchange.parser.reusable) {
            queue?.discard();
            this.socket.destroy();
          }
          if (error) reject(error);
          else resolve();
        },
      };
      const queue = message.body.length > 0 ? new SendQueue(this.socket) : undefined;
      const polling = queue && this.follow(queue, message.call, exchange);
      this.exchange = exchange;
      signal?.addEventListener('abort', abort);
      this.write(message, exchange);
    });
  }

  cancel(): void {
    this.exchange?.settle(cancelled());
  }

  /** Reports the bytes that the peer acknowledges, until it has them all. */
  private follow(queue: SendQueue, call: WireCall, exchange: Exchange): NodeJS.Timeout {
    const timer = setInterval(() => {
      const bytes = queue.poll();
      if (exchange.sent && queue.isEmpty) clearInterval(timer);
      if (bytes === 0) return;
      call.onSent?.(bytes);
      call.onProgress?.();
    }, POLL_INTERVAL);
    return timer;
  }

  private write({ head, body }: Message, exchange: Exchange): void {
    const slices = slicesOf(body);
    let next = slices.next().value;

    const writeBatch = (first?: string) => {
      const batch: (string | Uint8Array)[] = first === undefined ? [] : [first];
      for (let size = 0; next && size < SLICE_SIZE; next = slices.next().value) {
        batch.push(next);
        size += next.length;
      }
      const written = (error?: Error | null) => {
        if (error || this.exchange !== exchange) return;
        // A turn of the event loop lets an early refusal be read before a write to the closed socket hides it.
        if (next) setImmediate(() => this.exchange === exchange && writeBatch());
        else exchange.sent = true;
      };
      this.socket.cork();
      batch.forEach((piece, index) => this.socket.write(piece, index === batch.length - 1 ? written : undefined));
      this.socket.uncork();
    };
    writeBatch(head);
  }

  private onData(bytes: Buffer): void {
    const { exchange } = this;
    // Drop the connection on unsolicited bytes, which would be parsed as the next reply.
    if (!exchange) return void this.socket.destroy();
    exchange.answered = true;
    try {
      exchange.parser.push(bytes);
      if (exchange.parser.done) exchange.settle();
    } catch (error) {
      if (error instanceof ProtocolError) this.fail(error);
      else exchange.settle(error as Error);
    }
  }

  private nextDestination(): Buffer | undefined {
    if (!this.exchange) return undefined;
    const { call, parser } = this.exchange;
    const memory = parser.bodyAhead > 0 && call.destinationAfter?.(parser.lastChunk);
    return memory
      ? Buffer.from(memory.buffer, memory.byteOffset, Math.min(memory.length, parser.bodyAhead))
      : undefined;
  }

  private fail(cause: Error): void {
    this.receiver.flush();
    this.exchange?.settle(new ConnectionError(cause, this.exchange.answered));
  }
}
