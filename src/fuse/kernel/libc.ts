// The few things that the FUSE front end needs and Node cannot do itself, through koffi.
import { closeSync, constants, openSync } from 'node:fs';
import koffi, { type KoffiFunc } from 'koffi';

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_CLOEXEC = 0o2000000;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const FD_CLOEXEC = 1;
const FUSE_DEV_IOC_CLONE = 0x8004e500;
/** In a control message, the data follow a size_t and two ints. */
const CONTROL_DATA_AT = koffi.sizeof('size_t') + 8;

const iovec = koffi.struct({ base: 'void *', length: 'size_t' });
const msghdr = koffi.struct({
  name: 'void *',
  nameLength: 'uint32_t',
  parts: koffi.pointer(iovec),
  partCount: 'size_t',
  control: 'void *',
  controlLength: 'size_t',
  flags: 'int',
});

const libc = koffi.load(null);
const socketpair = libc.func('int socketpair(int, int, int, void *)') as KoffiFunc<
  (domain: number, type: number, protocol: number, ends: Int32Array) => number
>;
const recvmsg = libc.func('recvmsg', 'long', ['int', koffi.pointer(msghdr), 'int']) as KoffiFunc<
  (socket: number, message: object, flags: number) => number
>;
const read = libc.func('long read(int, void *, size_t)') as KoffiFunc<
  (fd: number, buffer: Buffer, length: number) => number
>;
const ioctl = libc.func('int ioctl(int, unsigned long, ...)') as KoffiFunc<
  (fd: number, request: number, argumentType: string, argument: Uint32Array) => number
>;
const fcntl = libc.func('int fcntl(int, int, ...)') as KoffiFunc<
  (fd: number, command: number, argumentType: string, argument: number) => number
>;

export const pageSize = libc.func('int getpagesize()') as KoffiFunc<() => number>;

export function socketPair(): [number, number] {
  const ends = new Int32Array(2);
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0) {
    throw new Error(`socketpair failed with errno ${koffi.errno()}`);
  }
  return [...ends] as [number, number];
}

/**
 * Receives a descriptor already queued on `socket`. It is close-on-exec: a child's copy would make a dead mount hang.
 */
export function receiveDescriptor(socket: number): number {
  const control = Buffer.alloc(CONTROL_DATA_AT + 8);
  const parts = { base: Buffer.alloc(1), length: 1 };
  const message = { name: null, nameLength: 0, parts, partCount: 1, control, controlLength: control.length, flags: 0 };
  if (recvmsg(socket, message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) <= 0 || control.readUInt32LE(0) === 0) {
    throw new Error('fusermount3 sent no descriptor');
  }
  return control.readInt32LE(CONTROL_DATA_AT);
}

/**
 * A second descriptor for the connection of `fd`, if we may open the device. Closing either one fails the requests that
 * were read from it.
 */
export function cloneDevice(fd: number): number | undefined {
  let clone: number;
  try {
    clone = openSync('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
  if (ioctl(clone, FUSE_DEV_IOC_CLONE, 'void *', Uint32Array.of(fd)) === 0) return clone;
  closeSync(clone);
  return undefined;
}

export function closeOnExec(fd: number): void {
  fcntl(fd, F_SETFD, 'int', FD_CLOEXEC);
}

export function setNonBlocking(fd: number): void {
  fcntl(fd, F_SETFL, 'int', fcntl(fd, F_GETFL, 'int', 0) | constants.O_NONBLOCK);
}

/** The length, or minus the errno. Every batch ends in EAGAIN, for which `fs.readSync` would build an exception. */
export function readInto(fd: number, buffer: Buffer): number {
  const length = read(fd, buffer, buffer.length);
  return length < 0 ? -koffi.errno() : length;
}

/** Calls `listener` on each turn of the event loop in which `fd` is readable or broken. */
export function watchReadable(fd: number, listener: () => void): { close(): void } {
  // Koffi calls outside Node's callback scope, where promises would not run until some other event came.
  return koffi.node.poll(fd, { readable: true }, () => setImmediate(listener));
}
