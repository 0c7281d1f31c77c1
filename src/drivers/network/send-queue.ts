// Asks the kernel how much of an upload the peer has acknowledged. A write completes once the kernel has buffered it,
// and that buffer can hold minutes of a slow link.
import type { Socket } from 'node:net';
import type { KoffiFunc } from 'koffi';
import { ignore } from '../../support/promises.js';

/** The fields that we need of the libuv stream behind a socket. */
interface Handle {
  fd: number;
  /** All that was given to libuv, and the part of it that the kernel has yet to take. */
  bytesWritten: number;
  writeQueueSize: number;
  /** The stream beneath TLS. */
  _parent?: Handle;
}

interface Kernel {
  unacknowledged(fd: number): number;
  resetOnClose(fd: number): void;
}

const LINUX = { SIOCOUTQ: 0x5411, SOL_SOCKET: 1, SO_LINGER: 13 };
const MACOS = { SO_NWRITE: 0x1024, SOL_SOCKET: 0xffff, SO_LINGER: 0x80 };
/** Without koffi, all that the kernel has taken counts as acknowledged. */
const BLIND: Kernel = { unacknowledged: () => 0, resetOnClose: ignore };

let kernel: Kernel | undefined;
let loading: Promise<unknown> | undefined;

async function loadKernel(): Promise<Kernel> {
  const libc = (await import('koffi')).default.load(null);
  const bind = (declaration: string) =>
    libc.func(declaration) as KoffiFunc<(...args: (number | Int32Array)[]) => number>;
  const ioctl = bind('int ioctl(int, unsigned long, void *)');
  const getsockopt = bind('int getsockopt(int, int, int, void *, void *)');
  const setsockopt = bind('int setsockopt(int, int, int, void *, unsigned int)');
  const system = process.platform === 'darwin' ? MACOS : LINUX;
  return {
    unacknowledged(fd) {
      const count = Int32Array.of(0);
      if ('SIOCOUTQ' in system) ioctl(fd, system.SIOCOUTQ, count);
      else getsockopt(fd, system.SOL_SOCKET, system.SO_NWRITE, count, Int32Array.of(count.byteLength));
      return count[0] ?? 0;
    },
    resetOnClose(fd) {
      const linger = Int32Array.of(1, 0);
      setsockopt(fd, system.SOL_SOCKET, system.SO_LINGER, linger, linger.byteLength);
    },
  };
}

/** The TCP stream, beneath any layers of TLS. Undefined once the socket is closed. */
function streamOf(socket: Socket): Handle | undefined {
  let handle = (socket as { _handle?: Handle | null })._handle ?? undefined;
  while (handle?._parent) handle = handle._parent;
  return handle;
}

/** Follows what is written to a socket from now on. Counts include the request's head and the framing of TLS. */
export class SendQueue {
  private acknowledged: number;
  /** Whether the last `poll` found nothing on its way. */
  isEmpty = false;

  constructor(private readonly socket: Socket) {
    this.acknowledged = streamOf(socket)?.bytesWritten ?? 0;
  }

  /** How many bytes were acknowledged since the last call. The first call in a process only starts to load koffi. */
  poll(): number {
    loading ??= loadKernel()
      .catch(() => BLIND)
      .then((loaded) => (kernel = loaded));
    const stream = streamOf(this.socket);
    if (!kernel || !stream) return 0;
    const pending = stream.writeQueueSize + kernel.unacknowledged(stream.fd);
    const gained = Math.max(0, stream.bytesWritten - pending - this.acknowledged);
    this.acknowledged += gained;
    this.isEmpty = pending === 0;
    return gained;
  }

  /** Call before a close. The kernel would go on sending an abandoned request, which fills the link and may land late. */
  discard(): void {
    const stream = streamOf(this.socket);
    if (stream && kernel?.unacknowledged(stream.fd)) kernel.resetOnClose(stream.fd);
  }
}
