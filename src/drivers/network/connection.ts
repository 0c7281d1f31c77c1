// One socket, which carries one request at a time.
import type { Socket } from 'node:net';
import { KiB } from '../../support/units.js';
import type { Body, Call, Sink } from '../../store/driver.js';
import { cancelled } from '../../store/errors.js';
import { ProtocolError, type ReplyHead, ReplyParser } from './reply-parser.js';

export interface Message {
  method: string;
  /** The request line and the headers, with the empty line that ends them. */
  head: string;
  body: Body;
  call: Call;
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

/** An upload reports progress after this many bytes: often enough on a slow line, and cheap on a fast one. */
const SLICE_SIZE = 256 * KiB;

function* slicesOf(body: Body): Generator<Uint8Array, undefined> {
  for (const chunk of body) {
    for (let at = 0; at < chunk.length; at += SLICE_SIZE) yield chunk.subarray(at, at + SLICE_SIZE);
  }
}

interface Exchange {
  parser: ReplyParser;
  answered: boolean;
  sent: boolean;
  settle(error?: Error): void;
}

export class Connection {
  readonly socket: Socket;
  private exchange: Exchange | undefined;

  constructor(open: (onData: (bytes: Buffer) => void) => Socket) {
    this.socket = open((bytes) => this.onData(bytes));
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
        parser: new ReplyParser(message.method, (head) => message.receive(head)),
        answered: false,
        sent: false,
        settle: (error) => {
          this.exchange = undefined;
          signal?.removeEventListener('abort', abort);
          if (error || !exchange.sent || !exchange.parser.reusable) this.socket.destroy();
          if (error) reject(error);
          else resolve();
        },
      };
      this.exchange = exchange;
      signal?.addEventListener('abort', abort);
      this.write(message, exchange);
    });
  }

  cancel(): void {
    this.exchange?.settle(cancelled());
  }

  private write({ head, body, call }: Message, exchange: Exchange): void {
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
        if (body.length > 0) call.onProgress?.();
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

  private fail(cause: Error): void {
    this.exchange?.settle(new ConnectionError(cause, this.exchange.answered));
  }
}
