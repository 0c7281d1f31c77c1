// The Linux front end. It speaks the protocol of /dev/fuse itself, and needs no libfuse and no compiler.
import { closeSync, fstatSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { KiB } from '../../support/units.js';
import { UserError } from '../../support/user-error.js';
import type { FileSystem } from '../../vfs/api.js';
import type { FrontEnd, FuseSession, MountRequest } from '../front-end.js';
import { mountDirectory, requireFuse, unmountDirectory } from '../mount-helper.js';
import { findMount } from '../mount-table.js';
import { sessionOf } from '../session.js';
import { Device } from './device.js';
import { READ_AHEAD, shakeHands } from './handshake.js';
import { closeOnExec, receiveDescriptor, socketPair } from './libc.js';
import type { Server } from './server.js';

/** Major 10, minor 229. */
const FUSE_DEVICE_NUMBER = (10 << 8) | 229;
const TOO_OLD = 'The FUSE protocol of this kernel is too old.';

async function connect(request: MountRequest): Promise<Device> {
  const [ours, theirs] = socketPair();
  try {
    await mountDirectory(request, theirs);
    try {
      return new Device(receiveDescriptor(ours));
    } catch (error) {
      await unmountDirectory(request.directory, { lazy: true });
      throw error;
    }
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}

/** INIT can only lower the read-ahead. Raising it takes root and a writable /sys. */
async function raiseReadAhead(device: string, { log }: MountRequest): Promise<void> {
  await writeFile(`/sys/class/bdi/${device}/read_ahead_kb`, String(READ_AHEAD / KiB)).catch(() =>
    log.debug('The kernel read-ahead stays at its default, since only root may raise it.'),
  );
}

function connectionOf(server: Server): Omit<FuseSession, 'unmount'> {
  return { ended: server.ended, caller: () => server.caller(), invalidated: () => server.invalidated() };
}

async function mountAndServe(fs: FileSystem, request: MountRequest): Promise<FuseSession> {
  await requireFuse();
  const server = await shakeHands(fs, await connect(request), request.log);

  const mount = await findMount(request.directory);
  if (!mount?.device) throw new UserError(`${request.directory} was unmounted while it was starting. Mount it again.`);
  if (typeof server === 'string') {
    await unmountDirectory(request.directory, { lazy: true });
    if (server === 'too old') throw new UserError(`${TOO_OLD} Use --fuse native.`);
    throw new UserError(
      `The kernel ended the connection of ${request.directory} while it was starting. Mount it again.`,
    );
  }
  await raiseReadAhead(mount.device, request);
  return sessionOf(mount, connectionOf(server));
}

function isFuseDevice(fd: number): boolean {
  try {
    const stat = fstatSync(fd);
    return stat.isCharacterDevice() && stat.rdev === FUSE_DEVICE_NUMBER;
  } catch {
    return false;
  }
}

/** Serves a connection that another process mounted. We cannot unmount it, only disconnect once no file is open. */
async function serveDescriptor(fs: FileSystem, fd: number, { directory, log }: MountRequest): Promise<FuseSession> {
  const remedy = 'Open /dev/fuse, mount it with the option fd=N, and pass that descriptor on.';
  if (!isFuseDevice(fd)) throw new UserError(`${directory} is not an open descriptor of /dev/fuse. ${remedy}`);
  closeOnExec(fd);
  const server = await shakeHands(fs, new Device(fd), log);
  if (server === 'too old') throw new UserError(TOO_OLD);
  if (server === 'not connected') throw new UserError(`${directory} is not the descriptor of a mount. ${remedy}`);
  if (server === 'served before') {
    throw new UserError(
      `${directory} was served by an earlier daemon. Unmount it, and pass on a new mount's descriptor.`,
    );
  }

  return {
    ...connectionOf(server),
    unmount({ lazy = false } = {}) {
      if (!server.isInUse) server.hangUp();
      else if (!lazy) return Promise.reject(new UserError(`${directory} is busy. Close its files, then try again.`));
      return Promise.resolve();
    },
  };
}

export const mountKernel: FrontEnd = (fs, request) =>
  request.descriptor === undefined ? mountAndServe(fs, request) : serveDescriptor(fs, request.descriptor, request);
