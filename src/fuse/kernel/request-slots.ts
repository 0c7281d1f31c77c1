// Holds each unanswered request in memory that outlives the server, so that the next one can answer it. The kernel
// resends requests only from Linux 6.9, and then in no useful order, so this is used on every kernel.
import { fstatSync, ftruncateSync, readSync } from 'node:fs';
import { KiB } from '../../support/units.js';
import { freePages, mapShared } from './libc.js';
import { IN_HEADER_SIZE, MAX_TRANSFER, REQUEST_BUFFER_SIZE } from './protocol.js';
import { Request } from './request.js';

/** A multiple of every page size. A slot takes memory only for the pages that are written. */
const SLOT_SIZE = MAX_TRANSFER + 64 * KiB;
const LENGTH_SIZE = 4;
const LEAST_PAGE = 4 * KiB;
/** The kernel reads into the first slots. The others hold copies. */
export const READ_SLOTS = 9;

export class RequestSlots {
  private readonly mapped: Buffer[] = [];
  private readonly free: number[] = [];
  private readonly held = new Map<number, number>();
  private count: number;
  private readSlotsUsed = 0;

  constructor(private readonly fd: number) {
    this.count = Math.max(READ_SLOTS, fstatSync(fd).size / SLOT_SIZE);
    ftruncateSync(fd, this.count * SLOT_SIZE);
  }

  /** The last server's requests that the kernel still waits for, oldest first. Call it before any other method. */
  unanswered(isAwaited: (request: Request) => boolean): Request[] {
    const found = new Map<number, Request>();
    for (let slot = this.count - 1; slot >= 0; slot--) {
      const request = this.requestIn(slot);
      const isNew = request !== undefined && !found.has(request.unique) && isAwaited(request);
      if (isNew) found.set(request.unique, request);
      if (slot < READ_SLOTS) continue;
      if (isNew) this.held.set(request.unique, slot);
      else this.free.push(slot);
    }
    for (const request of found.values()) this.hold(request);
    return [...found.values()].sort((a, b) => a.unique - b.unique);
  }

  /** It is touched first: a kill while the kernel faults a page in would fail the request with EIO. */
  newReadBuffer(): Buffer {
    return this.bufferOf(this.readSlotsUsed++).fill(0);
  }

  /** For a request whose buffer is about to be reused. */
  hold({ buffer, length, unique }: Request): void {
    if (this.held.has(unique)) return;
    const slot = this.free.pop() ?? this.addSlot();
    const copy = this.bufferOf(slot);
    // The length goes last, so that a kill leaves no half of a request.
    copy.writeUInt32LE(0, 0);
    buffer.copy(copy, LENGTH_SIZE, LENGTH_SIZE, length);
    copy.writeUInt32LE(length, 0);
    this.held.set(unique, slot);
  }

  release({ unique, length }: Request): void {
    const slot = this.held.get(unique);
    if (slot === undefined) return;
    this.held.delete(unique);
    this.free.push(slot);
    if (length > LEAST_PAGE) freePages(this.bufferOf(slot));
  }

  private addSlot(): number {
    ftruncateSync(this.fd, (this.count + 1) * SLOT_SIZE);
    return this.count++;
  }

  private bufferOf(slot: number): Buffer {
    return (this.mapped[slot] ??= mapShared(this.fd, slot * SLOT_SIZE, REQUEST_BUFFER_SIZE));
  }

  private requestIn(slot: number): Request | undefined {
    const read = (length: number) => {
      const bytes = Buffer.allocUnsafe(length);
      readSync(this.fd, bytes, 0, length, slot * SLOT_SIZE);
      return bytes;
    };
    const length = read(LENGTH_SIZE).readUInt32LE(0);
    return length >= IN_HEADER_SIZE && length <= REQUEST_BUFFER_SIZE ? new Request(read(length), length) : undefined;
  }
}
