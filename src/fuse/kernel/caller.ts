// Decides whether an interrupted caller should get EINTR. The kernel sends INTERRUPT for any signal, and FUSE cannot
// restart a call, so honouring each would give EINTR to programs that never see it on a disk: git with SIGALRM, Go with
// SIGURG.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { constants } from 'node:os';

const maskOf = (...signals: NodeJS.Signals[]) =>
  signals.reduce((mask, signal) => mask | (1n << BigInt(constants.signals[signal] - 1)), 0n);

const ASKS_TO_STOP = maskOf('SIGKILL', 'SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP');
/** Any other signal kills a program that has no handler for it. */
const HARMLESS = maskOf('SIGCHLD', 'SIGURG', 'SIGWINCH', 'SIGCONT', 'SIGSTOP', 'SIGTSTP', 'SIGTTIN', 'SIGTTOU');
const EXIT_STATUS_FIELD = 52;

export type Intent = 'stop' | 'wait' | 'unknown';

function hasSignalToStop(status: string): boolean {
  const mask = (field: string) => BigInt(`0x${new RegExp(`^${field}:\\s*(\\w+)`, 'm').exec(status)?.[1] ?? 0}`);
  const pending = (mask('SigPnd') | mask('ShdPnd')) & ~mask('SigBlk') & ~mask('SigIgn');
  return (pending & (ASKS_TO_STOP | ~(mask('SigCgt') | HARMLESS))) !== 0n;
}

function wasKilled(thread: number): boolean {
  const stat = readFileSync(`/proc/${thread}/stat`, 'latin1');
  const fromThirdField = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return (Number(fromThirdField[EXIT_STATUS_FIELD - 3]) & 0x7f) !== 0;
}

export function intentOf(thread: number): Intent {
  try {
    const status = readFileSync(`/proc/${thread}/status`, 'latin1');
    // An exiting process releases its memory, then closes its files. Only then is /proc/PID/stat safe to read: during
    // an exec it blocks on a lock that is held until we reply.
    const exiting = !/^VmSize:/m.test(status);
    return (exiting ? wasKilled(thread) : hasSignalToStop(status)) ? 'stop' : 'wait';
  } catch {
    return 'unknown';
  }
}

/** Whether the thread maps a file with this inode number. Off the main thread, as a fault may hold up the answer. */
export function mayHaveMapped(thread: number, ino: number): Promise<boolean> {
  const onVirtualDevice = new RegExp(`^\\S+ \\S+ \\S+ 00:\\w+ ${ino} `, 'm');
  return readFile(`/proc/${thread}/maps`, 'latin1').then(
    (maps) => onVirtualDevice.test(maps),
    () => true,
  );
}
