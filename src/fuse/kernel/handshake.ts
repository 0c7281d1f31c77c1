// The INIT exchange. Node ids and handles mean something only to the daemon that answered INIT, so no other may serve
// without that one's state.
import { constants } from 'node:os';

import { MiB } from '../../support/units.js';
import type { FileSystem } from '../../vfs/api.js';
import type { MountRequest } from '../front-end.js';
import type { Device } from './device.js';
import { initOut } from './encode.js';
import { pageSize } from './libc.js';
import { INIT, MAJOR, MAX_TRANSFER, OLDEST_MINOR, Opcode } from './protocol.js';
import { refuseConnection } from './refusal.js';
import type { Request } from './request.js';
import { Server } from './server.js';

const { EINVAL } = constants.errno;

/** Keeps several full-size reads in flight. The kernel's default is 128 KiB. */
export const READ_AHEAD = 4 * MiB;
/** Each cached read counts, and may wait on the network. The default of 12 would queue the thirteenth reader. */
const MAX_BACKGROUND = 1024;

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

/**
 * Starts a server if the first request is INIT. The kernel sends that once, at mount, so any other request means that
 * an earlier daemon served this connection. A failure closes the device.
 */
export async function shakeHands(
  fs: FileSystem,
  device: Device,
  { log, supervision }: MountRequest,
): Promise<Server | HandshakeFailure> {
  const first = device.receive();
  let failure: HandshakeFailure;
  if (first === 'ended') failure = 'not connected';
  else if (first !== 'none' && first.opcode === Opcode.init) {
    supervision?.state.noteFact('kernelMinor', first.u32(4));
    if (answerInit(device, first)) return new Server(fs, device, first.u32(4), log, supervision);
    failure = 'too old';
  } else {
    failure = 'served before';
    await refuseConnection(device, first === 'none' ? [] : [first], log);
  }
  device.close();
  return failure;
}
