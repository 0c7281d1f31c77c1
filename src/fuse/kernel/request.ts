import { isUtf8 } from 'node:buffer';
import type { NodeId, Once, Owner } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';
import { NANOSECONDS } from '../system-calls.js';
import { IN_HEADER_SIZE, type Opcode, readU64 } from './protocol.js';

/**
 * One message from the kernel. Offsets count from the end of its header.
 * The next message overwrites the buffer, so a handler reads its arguments before its first `await`.
 */
export class Request {
  readonly opcode: Opcode;
  readonly unique: number;
  readonly node: NodeId;
  readonly uid: number;
  readonly gid: number;
  /** 0 if the caller is outside our PID namespace. */
  readonly thread: number;
  /** The directory entries that the handler has read from it. */
  readonly entries: { parent: NodeId; name: string }[] = [];
  /** Set by a handler whose work can be stopped. It is aborted if the caller is answered early. */
  cancel: AbortController | undefined;
  /** Set for a call that must not be done twice, if another server may have to finish it. */
  once: Once | undefined;

  constructor(
    readonly buffer: Buffer,
    readonly length: number,
  ) {
    // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- an unknown opcode gets ENOSYS
    this.opcode = buffer.readUInt32LE(4);
    this.unique = readU64(buffer, 8);
    this.node = readU64(buffer, 16);
    this.uid = buffer.readUInt32LE(24);
    this.gid = buffer.readUInt32LE(28);
    this.thread = buffer.readUInt32LE(32);
  }

  get caller(): Owner {
    return { uid: this.uid, gid: this.gid };
  }

  involves(node: NodeId): boolean {
    return this.node === node || this.entries.some((entry) => entry.parent === node);
  }

  copy(): Request {
    return new Request(Buffer.from(this.buffer.subarray(0, this.length)), this.length);
  }

  u32(at: number): number {
    return this.buffer.readUInt32LE(IN_HEADER_SIZE + at);
  }

  u64(at: number): number {
    return readU64(this.buffer, IN_HEADER_SIZE + at);
  }

  bigU64(at: number): bigint {
    return this.buffer.readBigUInt64LE(IN_HEADER_SIZE + at);
  }

  /** An opaque 64-bit id. */
  lockOwner(at: number): string {
    return this.buffer.toString('hex', IN_HEADER_SIZE + at, IN_HEADER_SIZE + at + 8);
  }

  time(secondsAt: number, nanosecondsAt: number): bigint {
    return this.buffer.readBigInt64LE(IN_HEADER_SIZE + secondsAt) * NANOSECONDS + BigInt(this.u32(nanosecondsAt));
  }

  /** A view, not a copy. */
  bytes(at: number, length: number): Buffer {
    return this.buffer.subarray(IN_HEADER_SIZE + at, IN_HEADER_SIZE + at + length);
  }

  /** The offset just past the NUL that ends the string at `at`. */
  after(at: number): number {
    return this.buffer.indexOf(0, IN_HEADER_SIZE + at) + 1 - IN_HEADER_SIZE;
  }

  text(at: number): string {
    const length = this.after(at) - at - 1;
    const text = this.buffer.toString('utf8', IN_HEADER_SIZE + at, IN_HEADER_SIZE + at + length);
    if (text.includes('\uFFFD') && !isUtf8(this.bytes(at, length))) {
      throw new FsError('EILSEQ', `The name "${text}" is not UTF-8, as names in a bucket must be.`);
    }
    return text;
  }

  name(at: number, parent = this.node): string {
    const name = this.text(at);
    this.entries.push({ parent, name });
    return name;
  }
}
