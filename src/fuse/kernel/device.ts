// The descriptor of one connection to the kernel: requests in, replies out.
import { closeSync, fstatSync, writeSync, writevSync } from 'node:fs';
import { constants } from 'node:os';
import type { NodeId } from '../../vfs/api.js';
import { notificationOut } from './encode.js';
import { readInto, setNonBlocking, watchReadable } from './libc.js';
import { Opcode, OUT_HEADER_SIZE, REQUEST_BUFFER_SIZE, writeU64 } from './protocol.js';
import { READ_SLOTS, type RequestSlots } from './request-slots.js';
import { Request } from './request.js';

const { EAGAIN, EINTR, ENOENT } = constants.errno;
/** Requests in one turn of the event loop, so that a flood leaves time for the network and for timers. */
const BATCH = 16;
/** How many request buffers WRITEs may hold at once. Further writes are copied, so that reading never stalls. */
const MAX_LENT = READ_SLOTS - 1;
/** Major 10, minor 229. */
const FUSE_DEVICE_NUMBER = (10 << 8) | 229;

export function isFuseDevice(fd: number): boolean {
  try {
    const stat = fstatSync(fd);
    return stat.isCharacterDevice() && stat.rdev === FUSE_DEVICE_NUMBER;
  } catch {
    return false;
  }
}

export class Device {
  /** Those of the last server's requests that the kernel still waits for. */
  readonly inherited: Request[];
  private buffer: Buffer;
  private readonly spares: Buffer[] = [];
  private lent = 0;
  private readonly header = Buffer.alloc(OUT_HEADER_SIZE);
  private watch: { close(): void } | undefined;
  private ended = false;

  /** With `slots`, requests outlive this process. */
  constructor(
    readonly fd: number,
    private readonly slots?: RequestSlots,
  ) {
    setNonBlocking(fd);
    this.inherited = slots?.unanswered((request) => this.isAwaited(request)) ?? [];
    this.buffer = this.newBuffer();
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

  /** For a request that is not answered at once. Its arguments are not kept for this server, only for the next. */
  hold(request: Request): void {
    this.slots?.hold(request);
  }

  answered(request: Request): void {
    this.slots?.release(request);
  }

  /** Keeps the last request's bytes, for this server and the next, until `giveBack`. */
  lend(request: Request): Request {
    if (request.buffer !== this.buffer) return request;
    if (this.lent === MAX_LENT) {
      this.hold(request);
      return request.copy();
    }
    this.lent++;
    this.buffer = this.spares.pop() ?? this.newBuffer();
    return request;
  }

  giveBack({ buffer }: Request): void {
    if (buffer.length !== REQUEST_BUFFER_SIZE) return;
    this.lent--;
    this.spares.push(buffer);
  }

  /** False if the kernel no longer waits for the reply. */
  send(unique: number, errno: number, body: readonly Uint8Array[] = []): boolean {
    const length = body.reduce((sum, part) => sum + part.length, OUT_HEADER_SIZE);
    return this.write([this.headerOf(unique, errno, length), ...body]);
  }

  /**
   * Takes effect before the next reply. Unlike other notifications, this one takes no kernel lock that a caller can
   * hold, provided that a request on the node is unanswered.
   */
  invalidateAttributes(node: NodeId): void {
    this.write([notificationOut({ kind: 'attributes', node })]);
  }

  private headerOf(unique: number, errno: number, length = OUT_HEADER_SIZE): Buffer {
    this.header.writeUInt32LE(length, 0);
    this.header.writeInt32LE(-errno, 4);
    writeU64(this.header, 8, unique);
    return this.header;
  }

  /**
   * Answers the request's INTERRUPT, whose id is one higher, with "try again". The kernel says ENOENT if the request is
   * over, and EINVAL if it was not interrupted. If it was, the INTERRUPT comes again, as the new server needs.
   */
  private isAwaited({ unique, opcode }: Request): boolean {
    if (opcode === Opcode.interrupt) return false;
    try {
      writeSync(this.fd, this.headerOf(unique + 1, EAGAIN));
      return true;
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'EINVAL';
    }
  }

  private newBuffer(): Buffer {
    return this.slots?.newReadBuffer() ?? Buffer.allocUnsafeSlow(REQUEST_BUFFER_SIZE);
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
