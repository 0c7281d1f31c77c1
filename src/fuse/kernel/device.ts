// The descriptor of one connection to the kernel: requests in, replies out.
import { closeSync, writevSync } from 'node:fs';
import { constants } from 'node:os';
import type { NodeId } from '../../vfs/api.js';
import { notificationOut } from './encode.js';
import { readInto, setNonBlocking, watchReadable } from './libc.js';
import { OUT_HEADER_SIZE, REQUEST_BUFFER_SIZE, writeU64 } from './protocol.js';
import { Request } from './request.js';

const { EAGAIN, EINTR, ENOENT } = constants.errno;
/** Requests in one turn of the event loop, so that a flood leaves time for the network and for timers. */
const BATCH = 16;
/** How many request buffers WRITEs may hold at once. Further writes are copied, so that reading never stalls. */
const MAX_LENT = 8;

export class Device {
  private buffer: Buffer = Buffer.allocUnsafeSlow(REQUEST_BUFFER_SIZE);
  private readonly spares: Buffer[] = [];
  private lent = 0;
  private readonly header = Buffer.alloc(OUT_HEADER_SIZE);
  private watch: { close(): void } | undefined;
  private ended = false;

  constructor(readonly fd: number) {
    setNonBlocking(fd);
  }

  /** `onEnd` is called once, when the kernel has ended the connection. */
  listen(onRequest: (request: Request) => void, onEnd: () => void): void {
    this.watch = watchReadable(this.fd, () => {
      for (let count = 0; count < BATCH && !this.ended; count++) {
        const request = this.receive();
        if (request === 'none') return;
        if (request !== 'ended') onRequest(request);
        else {
          this.stopListening();
          onEnd();
        }
      }
    });
  }

  /** Never waits. */
  receive(): Request | 'none' | 'ended' {
    const length = readInto(this.fd, this.buffer);
    if (length > 0) return new Request(this.buffer, length);
    return length === -EAGAIN || length === -EINTR || length === -ENOENT ? 'none' : 'ended';
  }

  /** Keeps the last request's buffer from being reused until `giveBack`. */
  lend(request: Request): Request {
    if (this.lent === MAX_LENT) return request.copy();
    this.lent++;
    this.buffer = this.spares.pop() ?? Buffer.allocUnsafeSlow(REQUEST_BUFFER_SIZE);
    return request;
  }

  giveBack({ buffer }: Request): void {
    if (buffer.length !== REQUEST_BUFFER_SIZE) return;
    this.lent--;
    this.spares.push(buffer);
  }

  /** False if the kernel no longer waits for the reply. */
  send(unique: number, errno: number, body: readonly Uint8Array[] = []): boolean {
    const parts = [this.header, ...body];
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    this.header.writeUInt32LE(length, 0);
    this.header.writeInt32LE(-errno, 4);
    writeU64(this.header, 8, unique);
    return this.write(parts);
  }

  /**
   * Takes effect before the next reply. Unlike other notifications, this one takes no kernel lock that a caller can
   * hold, provided that a request on the node is unanswered.
   */
  invalidateAttributes(node: NodeId): void {
    this.write([notificationOut({ kind: 'attributes', node })]);
  }

  private write(parts: Uint8Array[]): boolean {
    if (this.ended) return false;
    try {
      writevSync(this.fd, parts);
      return true;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'ENOENT' || code === 'ENODEV') return false;
      throw error;
    }
  }

  close(): void {
    this.stopListening();
    closeSync(this.fd);
  }

  private stopListening(): void {
    this.watch?.close();
    this.watch = undefined;
    this.ended = true;
  }
}
