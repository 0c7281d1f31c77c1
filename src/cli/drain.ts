// `sync` and `unmount`, which both wait for a mount's pending changes to reach the bucket.
import type { Socket } from 'node:net';
import { readGiven, type OptionTable } from '../config/table.js';
import { toggle } from '../config/values.js';
import { ask } from '../daemon/control/client.js';
import type { DeadMount } from '../daemon/control/find.js';
import { UserError } from '../support/user-error.js';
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

/** The daemon serves on for the programs that are still inside, and drains when the last has left. */
async function detach(dir: string, busy: unknown): Promise<number> {
  const [{ findMount, unmountDirectory }, { findDaemon }] = await Promise.all([
    import('../fuse/index.js'),
    import('../daemon/control/find.js'),
  ]);
  const found = busy instanceof UserError && (await findMount(dir)) ? await findDaemon(dir) : undefined;
  if (found?.state !== 'live') throw busy;
  // Ask first: once detached, the daemon may end at any moment, and answers only what it has been asked.
  const [code] = await Promise.all([
    drain(found.socket, 'sync', 'the daemon keeps trying'),
    unmountDirectory(dir, { lazy: true }),
  ]);
  say(`Detached ${dir}, which is still in use. What is written there is sent as its files are closed`);
  return code;
}

const UNMOUNT_OPTIONS = {
  lazy: { kind: toggle, short: 'l', summary: 'If it is busy, detach it at once. Programs that use it can finish' },
} satisfies OptionTable;

export const unmountCommand: Command<'dir'> = {
  name: 'unmount',
  summary: 'Unmount, then wait as sync does',
  operands: { dir: 'The mount point' },
  options: { Options: UNMOUNT_OPTIONS },

  async run({ dir }, flags) {
    const { lazy } = readGiven(UNMOUNT_OPTIONS, flags);
    const { findDaemon } = await import('../daemon/control/find.js');
    const found = await findDaemon(dir);
    if (found.state === 'dead') return clearDeadMount(found);
    const unmounting = drain(found.socket, 'unmount', 'the next mount of this source tries again');
    return lazy ? unmounting.catch((error: unknown) => detach(dir, error)) : unmounting;
  },
};
