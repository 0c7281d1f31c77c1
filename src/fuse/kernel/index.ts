// The Linux front end. It speaks the protocol of /dev/fuse itself, and needs no libfuse and no compiler.
import { closeSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import type { Supervision } from '../../support/supervision.js';
import { KiB } from '../../support/units.js';
import { UserError } from '../../support/user-error.js';
import type { FileSystem } from '../../vfs/api.js';
import type { FrontEnd, FuseSession, MountRequest } from '../front-end.js';
import { mountDirectory, requireFuse, unmountDirectory } from '../mount-helper.js';
import { findMount, type Mount } from '../mount-table.js';
import { sessionOf } from '../session.js';
import { Device, isFuseDevice } from './device.js';
import { READ_AHEAD, shakeHands } from './handshake.js';
import { closeOnExec, receiveDescriptor, socketPair } from './libc.js';
import { RESUMING_MINOR } from './protocol.js';
import { RequestSlots } from './request-slots.js';
import { Server } from './server.js';
const TOO_OLD = 'The FUSE protocol of this kernel is too old.';

function deviceOn(fd: number, { supervision }: MountRequest): Device {
  const slots = supervision?.inherited('requests');
  return new Device(fd, slots === undefined ? undefined : new RequestSlots(slots));
}

async function connect(request: MountRequest): Promise<Device> {
  const [ours, theirs] = socketPair();
  try {
    await mountDirectory(request, theirs);
    try {
      const device = deviceOn(receiveDescriptor(ours), request);
      request.supervision?.keep('connection', device.fd);
      return device;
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
  const server = await shakeHands(fs, await connect(request), request);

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
  request.supervision?.state.noteFact('mount', mount);
  return sessionOf(mount, connectionOf(server));
}

/** We cannot unmount what another process mounted, only disconnect once no file is open. */
function sessionOnDescriptor(server: Server, directory: string): FuseSession {
  return {
    ...connectionOf(server),
    unmount({ lazy = false } = {}) {
      if (!server.isInUse) server.hangUp();
      else if (!lazy) return Promise.reject(new UserError(`${directory} is busy. Close its files, then try again.`));
      return Promise.resolve();
    },
  };
}
async function serveDescriptor(fs: FileSystem, fd: number, request: MountRequest): Promise<FuseSession> {
  const { directory } = request;
  const remedy = 'Open /dev/fuse, mount it with the option fd=N, and pass that descriptor on.';
  if (!isFuseDevice(fd)) throw new UserError(`${directory} is not an open descriptor of /dev/fuse. ${remedy}`);
  closeOnExec(fd);
  const server = await shakeHands(fs, deviceOn(fd, request), request);
  if (server === 'too old') throw new UserError(TOO_OLD);
  if (server === 'not connected') throw new UserError(`${directory} is not the descriptor of a mount. ${remedy}`);
  if (server === 'served before') {
    throw new UserError(
      `${directory} was served by an earlier daemon. Unmount it, and pass on a new mount's descriptor.`,
    );
  }
  return sessionOnDescriptor(server, directory);
}

/** The last server was killed while it drained. */
function endedSession(fs: FileSystem): FuseSession {
  fs.resumption?.replayed();
  for (const handle of fs.resumption?.files ?? []) fs.release(handle);
  const done = () => Promise.resolve();
  return { ended: done(), unmount: done, invalidated: done, caller: () => undefined };
}

function resume(fs: FileSystem, request: MountRequest, supervision: Supervision): FuseSession {
  const fd = supervision.inherited('connection');
  if (fd === undefined) return endedSession(fs);
  const [minor, mount] = [supervision.state.fact('kernelMinor') as number, supervision.state.fact('mount')];
  if (minor < RESUMING_MINOR) throw new UserError('A mount can outlive its server only on Linux 5.1 or later.');
  const server = new Server(fs, deviceOn(fd, request), minor, request.log, supervision);
  return mount ? sessionOf(mount as Mount, connectionOf(server)) : sessionOnDescriptor(server, request.directory);
}

export const mountKernel: FrontEnd = async (fs, request) => {
  const { descriptor, supervision } = request;
  if (supervision?.state.isResumed) return resume(fs, request, supervision);
  if (descriptor === undefined) return mountAndServe(fs, request);
  return serveDescriptor(fs, supervision ? (supervision.inherited('connection') ?? -1) : descriptor, request);
};
