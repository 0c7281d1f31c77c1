// Ends a connection that nobody will serve. Closing our descriptor is not enough while another process holds it:
// callers would hang for ever.
import { readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import type { Log } from '../../support/log.js';
import type { Device } from './device.js';
import type { Request } from './request.js';

/** How long to keep failing requests: one system call may issue several in turn. */
const REFUSING_TIME = 3000;

function abortConnection(fd: number, log: Pick<Log, 'warn'>): void {
  try {
    const id = /^fuse_connection:\s*(\d+)$/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1];
    if (id === undefined) throw new Error('this kernel does not name the connection of a descriptor');
    writeFileSync(`/sys/fs/fuse/connections/${id}/abort`, '1', { flag: 'r+' });
  } catch (error) {
    log.warn(`Cannot abort the connection (${String(error)}). Calls will wait until its last descriptor is closed.`);
  }
}

/** Fails the calls that were `read` and those that wait. Resolves early if the connection ends, as after an abort. */
export function refuseConnection(device: Device, read: Request[], log: Pick<Log, 'warn'>): Promise<void> {
  const refuse = (request: Request) => device.send(request.unique, constants.errno.ENOTCONN);
  abortConnection(device.fd, log);
  read.forEach(refuse);
  return new Promise((resolve) => {
    device.listen(refuse, resolve);
    setTimeout(resolve, REFUSING_TIME).unref();
  });
}
