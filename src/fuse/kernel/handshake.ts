// The INIT exchange. Node ids and handles mean something only to the daemon that answered INIT, so no other may serve.
import { readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import type { Log } from '../../support/log.js';
import { MiB } from '../../support/units.js';
import type { FileSystem } from '../../vfs/api.js';
import type { Device } from './device.js';
import { initOut } from './encode.js';
import { pageSize } from './libc.js';
import { INIT, MAJOR, MAX_TRANSFER, OLDEST_MINOR, Opcode } from './protocol.js';
import type { Request } from './request.js';
import { Server } from './server.js';

const { EINVAL, ENOTCONN } = constants.errno;

/** Keeps several full-size reads in flight. The kernel's default is 128 KiB. */
export const READ_AHEAD = 4 * MiB;
/** Each cached read counts, and may wait on the network. The default of 12 would queue the thirteenth reader. */
const MAX_BACKGROUND = 1024;
/** How long to keep failing requests: one system call may issue several in turn. */
const REFUSING_TIME = 3000;

const FEATURES =
  INIT.ASYNC_READ |
  INIT.ATOMIC_O_TRUNC |
  INIT.BIG_WRITES |
  INIT.DO_READDIRPLUS |
  INIT.PARALLEL_DIROPS |
  INIT.MAX_PAGES |
  INIT.POSIX_LOCKS |
  INIT.FLOCK_LOCKS |
  INIT.EXPORT_SUPPORT |
  // Without this, the kernel asks for an xattr before every write.
  INIT.HANDLE_KILLPRIV_V2;

export type HandshakeFailure = 'not connected' | 'too old' | 'served before';

/** False if the kernel is too old. */
function answerInit(device: Device, request: Request): boolean {
  if (request.u32(0) !== MAJOR || request.u32(4) < OLDEST_MINOR) {
    device.send(request.unique, EINVAL);
    return false;
  }
  const flags = request.u32(12) & FEATURES;
  const maxPages = MAX_TRANSFER / pageSize();
  device.send(request.unique, 0, [initOut({ flags, readAhead: READ_AHEAD, maxBackground: MAX_BACKGROUND, maxPages })]);
  return true;
}

/** Closing our descriptor is not enough while another process holds it: callers would hang for ever. */
function abortConnection(fd: number, log: Log): void {
  try {
    const id = /^fuse_connection:\s*(\d+)$/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1];
    if (id === undefined) throw new Error('this kernel does not name the connection of a descriptor');
    writeFileSync(`/sys/fs/fuse/connections/${id}/abort`, '1', { flag: 'r+' });
  } catch (error) {
    log.warn(`Cannot abort the connection (${String(error)}). Calls will wait until its last descriptor is closed.`);
  }
}

/** Fails the calls that wait. Resolves early if the connection ends, as it does after an abort. */
function refuseRequests(device: Device, first: Request | 'none'): Promise<void> {
  const refuse = (request: Request) => device.send(request.unique, ENOTCONN);
  if (first !== 'none') refuse(first);
  return new Promise((resolve) => {
    device.listen(refuse, resolve);
    setTimeout(resolve, REFUSING_TIME).unref();
  });
}

/**
 * Starts a server if the first request is INIT. The kernel sends that once, at mount, so any other request means that
 * an earlier daemon served this connection. A failure closes the device.
 */
export async function shakeHands(fs: FileSystem, device: Device, log: Log): Promise<Server | HandshakeFailure> {
  const first = device.receive();
  let failure: HandshakeFailure;
  if (first === 'ended') failure = 'not connected';
  else if (first !== 'none' && first.opcode === Opcode.init) {
    if (answerInit(device, first)) return new Server(fs, device, first.u32(4), log);
    failure = 'too old';
  } else {
    failure = 'served before';
    abortConnection(device.fd, log);
    await refuseRequests(device, first);
  }
  device.close();
  return failure;
}
