import type { Socket } from 'node:net';
import { relative } from 'node:path';
import { findMount, isDeadMount, listMounts } from '../../fuse/index.js';
import { UserError } from '../../support/user-error.js';
import { canonicalPath, isWithin } from '../paths.js';
import type { MountPlan } from '../plan.js';
import { findAddress, mountPointOf, type Address } from './address.js';
import { ask, dial } from './client.js';

export interface DeadMount {
  state: 'dead';
  directory: string;
  address: Address | undefined;
}

async function dialDaemonOf(directory: string): Promise<Socket | undefined> {
  const address = findAddress(directory);
  return address && dial(address);
}

/** Also finds a daemon that is draining after an external unmount. Never touches a live mount, which may hang. */
export async function findDaemon(typedDirectory: string): Promise<{ state: 'live'; socket: Socket } | DeadMount> {
  const directory = mountPointOf(typedDirectory);
  const socket = await dialDaemonOf(directory);
  if (socket) return { state: 'live', socket };

  const mount = await findMount(directory);
  if (!mount) throw new UserError(`Nothing is mounted on ${directory}. Name the directory that was given to mount`);
  if (!mount.ours) throw new UserError(`${directory} is a mount of type ${mount.type}, not of a bucket`);
  if (await isDeadMount(directory)) return { state: 'dead', directory, address: findAddress(directory) };
  throw new UserError(
    `No daemon of yours serves ${directory}. Run this as the user who mounted it, or use umount, after which it drains`,
  );
}

/** The location of a path within a mount. The file need not exist. */
export interface Place {
  directory: string;
  /** From the mount's root, which is ''. */
  path: string;
}

/** Undefined for a path that is in no mounted bucket. It asks no daemon. */
export async function placeOf(typedPath: string): Promise<Place | undefined> {
  const path = canonicalPath(typedPath);
  const innermost = (await listMounts())
    .filter(({ directory }) => isWithin(path, directory))
    .sort((a, b) => a.directory.length - b.directory.length)
    .at(-1);
  return innermost?.ours ? { directory: innermost.directory, path: relative(innermost.directory, path) } : undefined;
}

/** The daemon of the mount that a file lies in. */
export async function findDaemonAbove(typedPath: string): Promise<Place & { socket: Socket }> {
  // The mount table lacks a mount that is draining.
  const directory = mountPointOf(typedPath);
  const socket = await dialDaemonOf(directory);
  if (socket) return { directory, path: '', socket };

  const place = await placeOf(typedPath);
  if (!place)
    throw new UserError(`Nothing is mounted on ${directory}, nor is it in a mounted bucket. Try "bucketmount status"`);
  const found = await findDaemon(place.directory);
  if (found.state === 'live') return { ...place, socket: found.socket };
  throw new UserError(`The daemon of ${found.directory} has died. Mount it again, which sends what was pending`);
}

/** The source of the mount that a file lies in, as its daemon opened it. Undefined if it lies in none. */
export async function findSourceAbove(typedPath: string): Promise<(Place & { plan: MountPlan }) | undefined> {
  if (!(await placeOf(typedPath))) return undefined;
  const { socket, ...place } = await findDaemonAbove(typedPath);
  return { ...place, plan: await ask(socket, 'source') };
}
