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
const F_OFD_SETLKW = 38;
const [F_WRLCK, F_UNLCK] = [1, 2];
const [SOL_SOCKET, SCM_RIGHTS] = [1, 1];
const MSG_NOSIGNAL = 0x4000;
const [PROT_READ_WRITE, MAP_SHARED, MADV_REMOVE] = [3, 1, 9];
const MFD_CLOEXEC = 1;
const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;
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
const sendmsg = libc.func('sendmsg', 'long', ['int', koffi.pointer(msghdr), 'int']) as typeof recvmsg;
const mmap = libc.func('intptr_t mmap(void *, size_t, int, int, int, long)') as KoffiFunc<
  (at: null, length: number, protection: number, flags: number, fd: number, offset: number) => number | bigint
>;
const madvise = libc.func('int madvise(void *, size_t, int)') as KoffiFunc<
  (buffer: Buffer, length: number, advice: number) => number
>;
const memfdCreate = libc.func('int memfd_create(const char *, unsigned int)') as KoffiFunc<
  (name: string, flags: number) => number
>;
const prctl = libc.func('int prctl(int, ...)') as KoffiFunc<
  (option: number, argumentType: string, argument: number) => number
>;
const read = libc.func('long read(int, void *, size_t)') as KoffiFunc<
  (fd: number, buffer: Buffer, length: number) => number
>;
const ioctl = libc.func('int ioctl(int, unsigned long, ...)') as KoffiFunc<
  (fd: number, request: number, argumentType: string, argument: Uint32Array) => number
>;
const fcntl = libc.func('int fcntl(int, int, ...)') as KoffiFunc<
  (fd: number, command: number, argumentType: string, argument: number | Int16Array) => number
>;

function checked(call: string, result: number): number {
  if (result < 0) throw new Error(`${call} failed with errno ${koffi.errno()}`);
  return result;
}

function messageWith(control: Buffer): object {
  const parts = { base: Buffer.alloc(1), length: 1 };
  return { name: null, nameLength: 0, parts, partCount: 1, control, controlLength: control.length, flags: 0 };
}

export const pageSize = libc.func('int getpagesize()') as KoffiFunc<() => number>;

export function socketPair(): [number, number] {
  const ends = new Int32Array(2);
  checked('socketpair', socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends));
  return [...ends] as [number, number];
}

/**
 * Receives a descriptor already queued on `socket`. It is close-on-exec: a child's copy would make a dead mount hang.
 */
export function receiveDescriptor(socket: number): number {
  const control = Buffer.alloc(CONTROL_DATA_AT + 8);
  if (recvmsg(socket, messageWith(control), MSG_DONTWAIT | MSG_CMSG_CLOEXEC) <= 0 || control.readUInt32LE(0) === 0) {
    throw new Error('no descriptor was sent');
  }
  return control.readInt32LE(CONTROL_DATA_AT);
}

export function sendDescriptor(socket: number, fd: number): void {
  const control = Buffer.alloc(CONTROL_DATA_AT + 8);
  control.writeUInt32LE(CONTROL_DATA_AT + 4, 0);
  control.writeInt32LE(SOL_SOCKET, CONTROL_DATA_AT - 8);
  control.writeInt32LE(SCM_RIGHTS, CONTROL_DATA_AT - 4);
  control.writeInt32LE(fd, CONTROL_DATA_AT);
  checked('sendmsg', sendmsg(socket, messageWith(control), MSG_NOSIGNAL));
}

/** A file that lives in memory for as long as some process has it open. */
export function memoryFile(name: string): number {
  return checked('memfd_create', memfdCreate(name, MFD_CLOEXEC));
}

/** It stays mapped until the process ends. */
export function mapShared(fd: number, offset: number, length: number): Buffer {
  const address = mmap(null, length, PROT_READ_WRITE, MAP_SHARED, fd, offset);
  if (address === -1) checked('mmap', address);
  return Buffer.from(koffi.view(BigInt(address), length));
}

/** Zeroes a shared mapping, and gives its memory back. */
export function freePages(mapping: Buffer): void {
  madvise(mapping, mapping.length, MADV_REMOVE);
}

/** Locks a whole file for as long as any process has this open file, or unlocks it. */
export function lockOpenFile(fd: number, isLocked: boolean): void {
  // A `struct flock` starts with its type, and zeros after that mean the whole file.
  const lock = new Int16Array(16).fill(isLocked ? F_WRLCK : F_UNLCK, 0, 1);
  checked('fcntl', fcntl(fd, F_OFD_SETLKW, 'void *', lock));
}

export function dieWithParent(): void {
  checked('prctl', prctl(PR_SET_PDEATHSIG, 'unsigned long', SIGKILL));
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
