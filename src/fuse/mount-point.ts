import { spawn } from 'node:child_process';
import { access, constants, opendir, stat } from 'node:fs/promises';
import { ignore } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import { unmountDirectory } from './mount-helper.js';
import { findMount, isAutomountPoint } from './mount-table.js';

/** A dead mount fails at once, so one that takes this long has a daemon. */
const PROBE_TIMEOUT = 3000;
const DEAD = 3;
/** Unlike stat, statfs is never answered from the kernel's cache, nor does it go to the store. */
const PROBE = `
  try { fs.statfsSync(process.argv[1]); }
  catch ({ code }) { process.exitCode = ['ENOTCONN', 'ECONNABORTED', 'ENXIO'].includes(code) ? ${DEAD} : 1; }`;

export type MountVerdict = 'answers' | 'dead' | 'stuck' | 'out of reach';

/** Probes in a child process: a thread that blocked on a hung mount, or on our own, would prevent our exit. */
export function probeMount(directory: string): Promise<MountVerdict> {
  return new Promise((resolve, reject) => {
    const probe = spawn(process.execPath, ['-e', PROBE, '--', directory], { stdio: 'ignore', env: {} });
    const timer = setTimeout(() => {
      probe.kill('SIGKILL');
      resolve('stuck');
    }, PROBE_TIMEOUT);
    probe.unref();
    probe.on('error', reject).on('close', (status) => {
      clearTimeout(timer);
      resolve(status === 0 ? 'answers' : status === DEAD ? 'dead' : 'out of reach');
    });
  });
}

/** Whether the mount's daemon is gone. */
export async function isDeadMount(directory: string): Promise<boolean> {
  return (await probeMount(directory)) === 'dead';
}

async function requireDirectory(directory: string): Promise<void> {
  const found = await stat(directory).catch((error: unknown) => {
    const { code = 'failed' } = error as NodeJS.ErrnoException;
    throw new UserError(
      code === 'ENOENT'
        ? `The mount point ${directory} does not exist. Create it with mkdir first.`
        : `The mount point ${directory} cannot be reached (${code}). Choose a directory of your own.`,
    );
  });
  if (!found.isDirectory()) throw new UserError(`The mount point ${directory} is not a directory. Choose a directory.`);
  await access(directory, constants.W_OK).catch((error: unknown) => {
    // Root may mount on a read-only file system.
    if ((error as NodeJS.ErrnoException).code !== 'EACCES') return;
    throw new UserError(`The mount point ${directory} is not writable by this user. Choose a directory of your own.`);
  });
}

/** A warning, if a mount would hide files that are in the directory. It touches no mount and no autofs trigger. */
export async function warningOfHiddenFiles(directory: string): Promise<string | undefined> {
  if ((await findMount(directory)) || (await isAutomountPoint(directory))) return undefined;
  const entries = await opendir(directory).catch(ignore);
  const first = await entries?.read().catch(ignore);
  await entries?.close();
  if (!first) return undefined;
  return `${directory} is not empty. Its files are hidden until it is unmounted, and are not uploaded: move them out first if you need them`;
}

/** Checks that `directory` can take a mount, after clearing away any that a killed daemon left there. */
export async function prepareMountPoint(directory: string): Promise<void> {
  for (let mount; (mount = await findMount(directory));) {
    if (!mount.ours || !(await isDeadMount(mount.directory))) {
      const command = mount.ours ? 'bucketmount unmount' : 'umount';
      throw new UserError(
        `${directory} is already a mount point, of ${mount.label}. Free it with "${command}", or choose another directory.`,
      );
    }
    await unmountDirectory(directory, { lazy: true });
  }
  // Accessing an autofs trigger would block on the very mount that we are making.
  if (!(await isAutomountPoint(directory))) await requireDirectory(directory);
}
