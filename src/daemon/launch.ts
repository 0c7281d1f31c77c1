// Starts a background daemon, in the parent process. The child runs main.ts, from the bundle.
import { fork, type ChildProcess, type IOType, type StdioOptions } from 'node:child_process';
import { closeSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { isAutomountPoint } from '../fuse/mount-table.js';
import { platform } from '../fuse/platform/index.js';
import { UserError } from '../support/user-error.js';
import { THIS_PROGRAM } from './environment.js';
import { errorOf, type Failure } from './failure.js';
import type { Loan } from './loans.js';
import { openLogFile } from './log-file.js';
import { descriptorOf } from './paths.js';
import type { MountPlan } from './plan.js';

export interface Ready {
  pid: number;
  label: string;
}

export interface Orders {
  plan: MountPlan;
  /** The mount is to end, as after SIGTERM, when the process that made it does. */
  endsWithParent?: boolean;
}

export type StartMessage = { ready: Ready } | { failure: Failure };

/**
 * Node closes only low-numbered descriptors in its children, and bash's pipes are numbered 63 and down. The reader of
 * an inherited pipe would see no EOF until unmount, so each descriptor after `stdio` is replaced with `cover`.
 */
function coveringTheRest(stdio: (IOType | 'ipc' | number)[], cover: number): StdioOptions {
  const open = new Set(readdirSync(platform.descriptorDirectory).map(Number));
  return Array.from({ length: Math.max(...open) + 1 }, (_, fd) => stdio[fd] ?? (open.has(fd) ? cover : 'ignore'));
}

/** A `/dev/fd/N` mount point keeps its number in the child, so the IPC channel takes the first free one. */
function stdioFor({ directory }: MountPlan, log: number): (IOType | 'ipc' | number)[] {
  const stdio: (IOType | 'ipc' | number)[] = ['ignore', 'ignore', log];
  const connection = descriptorOf(directory);
  if (connection !== undefined) stdio[connection] = connection;
  stdio[connection === 3 ? 4 : 3] = 'ipc';
  return stdio;
}

/** While autofs waits for a mount, it blocks every access to the path from outside the automounter's process group. */
async function isAutomounted({ directory }: MountPlan): Promise<boolean> {
  return (await isAutomountPoint(directory)) || isAutomountPoint(dirname(directory));
}

/**
 * Resolves once the mount answers. The daemon inherits no open files and, except under autofs, gets its own session.
 */
export async function launchDaemon(
  plan: MountPlan,
  logFile: string,
  { onFork, endsWithParent }: { onFork?: (daemon: ChildProcess) => void; endsWithParent?: boolean } = {},
): Promise<Ready> {
  const detached = !(await isAutomounted(plan));
  const log = openLogFile(logFile);
  const daemon = fork(THIS_PROGRAM.script, {
    detached,
    // Do not inherit Node flags: a program that uses the library may run with --inspect or -e.
    execArgv: [],
    env: { UV_THREADPOOL_SIZE: '16', ...process.env },
    stdio: coveringTheRest(stdioFor(plan, log), log),
    // JSON has no Infinity.
    serialization: 'advanced',
  });
  closeSync(log);
  onFork?.(daemon);

  return new Promise((resolve, reject) => {
    daemon.on('error', reject).on('close', (code, signal) => {
      reject(
        new UserError(`The daemon ended (${signal ?? `code ${String(code)}`}) before it had mounted. See ${logFile}`),
      );
    });
    daemon.on('message', (message: StartMessage | Loan) => {
      if ('loan' in message) return;
      if ('ready' in message) resolve(message.ready);
      else reject(errorOf(message.failure));
      daemon.unref();
      daemon.channel?.unref();
    });
    daemon.send({ plan, endsWithParent } satisfies Orders);
  });
}
