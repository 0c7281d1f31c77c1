// `sync` and `unmount`, which both wait for a mount's pending changes to reach the bucket.
import type { Socket } from 'node:net';
import { ask } from '../daemon/control/client.js';
import type { DeadMount } from '../daemon/control/find.js';
import type { Command } from './command.js';
import { complain, count, say, withProgress } from './output.js';

/** Resolves to the exit code. `outlook` ends the message about unsent changes, saying when they will be retried. */
export async function drain(daemon: Socket, command: 'sync' | 'unmount', outlook: string): Promise<number> {
  const { unsent, failed } = await withProgress((show) => ask(daemon, command, show));
  for (const { path, reason } of failed) complain(`Failed: ${path}: ${reason}`);
  for (const { path, reason } of unsent) complain(`Unsent: ${path}: ${reason}`);
  if (unsent.length > 0) complain(`The journal keeps ${count(unsent.length, 'unsent change')}, and ${outlook}`);
  return unsent.length + failed.length === 0 ? 0 : 1;
}

export const syncCommand: Command<'dir'> = {
  name: 'sync',
  summary: 'Wait until all changes are in the bucket, or name those that are not',
  operands: { dir: 'The mount point, or any path in the mount' },

  async run({ dir }) {
    const { findDaemonAbove } = await import('../daemon/control/find.js');
    const { socket } = await findDaemonAbove(dir);
    return drain(socket, 'sync', 'the mount keeps trying');
  },
};

async function clearDeadMount({ directory, address }: DeadMount): Promise<number> {
  const { unmountDirectory } = await import('../fuse/index.js');
  const { waitingChanges } = await import('../daemon/waiting.js');
  await unmountDirectory(directory, { lazy: true });
  const record = address?.readRecord();
  address?.clear();

  const done = `Unmounted ${directory}, whose daemon had died`;
  if (!record) {
    say(`${done}. If it left changes unsent, the next mount of that source sends them`);
    return 0;
  }
  const waiting = waitingChanges(record.stateDir);
  if (waiting === 0) say(`${done}. It left nothing unsent`);
  else
    complain(
      `${done} with ${count(waiting, 'change')} unsent. The next mount of that source sends what waits in ${record.stateDir}`,
    );
  return waiting === 0 ? 0 : 1;
}

export const unmountCommand: Command<'dir'> = {
  name: 'unmount',
  summary: 'Unmount, then wait as sync does',
  operands: { dir: 'The mount point' },

  async run({ dir }) {
    const { findDaemon } = await import('../daemon/control/find.js');
    const found = await findDaemon(dir);
    if (found.state === 'dead') return clearDeadMount(found);
    return drain(found.socket, 'unmount', 'the next mount of this source tries again');
  },
};
