// The system's programs that mount and unmount for an unprivileged user, and what their failures mean.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { UserError } from '../support/user-error.js';
import type { MountRequest } from './front-end.js';
import { findMount } from './mount-table.js';
import { usersOf } from './mount-users.js';
import { platform } from './platform/index.js';
import { findFusermount } from './platform/linux.js';
import type { CommandLine } from './platform/platform.js';

const USERS_NAMED = 8;

/** Throws a `UserError` with the remedy unless this process can use FUSE. */
export const requireFuse = () => platform.requireFuse();

/** The options that both front ends mount with. */
export function mountOptions(request: MountRequest, system = platform): string[] {
  return [
    ...system.mountOptions(request).map((option) => option.replace(/[\\,]/g, '\\$&')),
    ...['nosuid', 'nodev', 'default_permissions'],
    ...(request.readOnly ? ['ro'] : []),
    ...(request.allowOther ? ['allow_other'] : []),
    ...(request.noexec ? ['noexec'] : []),
  ];
}

/** Resolves to the program's error message, or to undefined if it succeeds. `socket` becomes its descriptor 3. */
async function run([program, ...args]: CommandLine, socket?: number): Promise<string | undefined> {
  const child = spawn(program, args, {
    stdio: ['ignore', 'ignore', 'pipe', socket ?? 'ignore'],
    env: { LC_ALL: 'C', _FUSE_COMMFD: '3' },
  });
  let complaint = '';
  child.stderr?.on('data', (chunk: Buffer) => (complaint += chunk.toString()));
  await once(child, 'close');
  if (child.exitCode === 0) return undefined;
  return complaint.trim().replace(/\s*\n\s*/g, '; ') || `${program} failed`;
}

export function mountError(directory: string, complaint: string): UserError {
  const [, remedy = 'See native-notes/troubleshooting.md.'] =
    platform.mountRemedies.find(([pattern]) => pattern.test(complaint)) ?? [];
  return new UserError(`Cannot mount on ${directory} (${complaint}). ${remedy}`);
}

/** Mounts, and has the descriptor of the new connection sent down `socket`. */
export async function mountDirectory(request: MountRequest, socket: number): Promise<void> {
  const args = ['-o', mountOptions(request).join(), '--', request.directory];
  const complaint = await run([await findFusermount(), ...args], socket);
  if (complaint) throw mountError(request.directory, complaint);
}

/** Fails while the mount is busy. With `lazy` it leaves the tree at once, and ends when its last user does. */
export async function unmountDirectory(directory: string, { lazy = false } = {}, system = platform): Promise<void> {
  const mount = await findMount(directory);
  if (!mount) throw new UserError(`Nothing is mounted on ${directory}. "bucketmount status" lists the mounts.`);
  if (!mount.ours) throw new UserError(`${directory} is a mount of type ${mount.type}, not a bucket. Use umount.`);

  const complaints: string[] = [];
  for (const command of await system.unmountCommands(mount.directory, { lazy })) {
    const complaint = await run(command);
    if (!complaint) return;
    complaints.push(complaint);
  }
  const complaint = complaints.join('; ');
  if (/busy/i.test(complaint)) throw await busyError(mount.directory);
  throw new UserError(`Cannot unmount ${directory} (${complaint}). Unmount it as the user who mounted it, or as root.`);
}

async function busyError(directory: string): Promise<UserError> {
  const users = (await usersOf(directory)).map(({ name, pid }) => `${name} (pid ${pid})`);
  const others = users.length > USERS_NAMED ? ` and ${users.length - USERS_NAMED} more` : '';
  const named = users.slice(0, USERS_NAMED).join(', ') + others;
  const who = named ? `It is in use by ${named}` : '"lsof", as root, shows who uses it';
  return new UserError(`${directory} is busy. Close its files and leave its directories, or unmount --lazy. ${who}.`);
}
