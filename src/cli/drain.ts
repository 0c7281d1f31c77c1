// What `sync` and `unmount` share.
import type { Socket } from 'node:net';
import { ask } from '../daemon/control/client.js';
import { complain, count, withProgress } from './output.js';

/** Resolves to the exit code. `outlook` ends the message about unsent changes, saying when they will be retried. */
export async function drain(daemon: Socket, command: 'sync' | 'unmount', outlook: string): Promise<number> {
  const { unsent, failed } = await withProgress((show) => ask(daemon, command, show));
  for (const { path, reason } of failed) complain(`Failed: ${path}: ${reason}`);
  for (const { path, reason } of unsent) complain(`Unsent: ${path}: ${reason}`);
  if (unsent.length > 0) complain(`The journal keeps ${count(unsent.length, 'unsent change')}, and ${outlook}`);
  return unsent.length + failed.length === 0 ? 0 : 1;
}
