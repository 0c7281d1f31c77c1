// Finds and kills the server of a supervised mount.
import { readFileSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { cli, signal } from '../../support/cli.js';
import { exitOf, isRunning } from '../../support/mount.js';
import { waitFor } from '../../support/servers/tools.js';

export const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number).filter(isRunning);

export async function statusOf({ directory }) {
  const { stdout, stderr } = await cli(['status', '--json', directory]);
  if (!stdout) throw new Error(stderr);
  return [JSON.parse(stdout)].flat()[0];
}

/** It need not have started to serve. */
export async function serverOf({ pid }) {
  await waitFor('a server', () => childrenOf(pid).length > 0);
  return childrenOf(pid)[0] ?? serverOf({ pid });
}

export async function killServer(mounted, name = 'SIGKILL') {
  const pid = await serverOf(mounted);
  signal(pid, name);
  await exitOf(pid);
}

/** Resolves once the next server answers. */
export async function crash(mounted) {
  await killServer(mounted);
  await statfs(mounted.directory);
}

export const linesOf = (mounted) =>
  mounted
    .log()
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
