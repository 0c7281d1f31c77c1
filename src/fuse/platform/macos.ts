// macOS with macFUSE. None of this has been run on a Mac: native-notes/macos.md says what it rests on.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { UserError } from '../../support/user-error.js';
import type { FileSystem } from '../../vfs/api.js';
import { equivalentNames } from './macos-names.js';
import { appleXattrs } from './macos-xattrs.js';
import { SUBTYPE, type CommandLine, type Mount, type Platform } from './platform.js';

const MACFUSE = '/Library/Filesystems/macfuse.fs';
/** The mount table shows no subtype, so the label carries our name. */
const LABEL_PREFIX = `${SUBTYPE}:`;
/** In seconds, and the most that macFUSE takes. It ejects a volume whose call takes longer, as a large `close` may. */
const DAEMON_TIMEOUT = 600;
/** Each look at the table runs a program. */
const TABLE_INTERVAL = 2000;
const ENOATTR = 93;

/** The format that mount(8) prints. It escapes nothing, so our labels never hold " on /". */
export function parseMountTable(text: string): Mount[] {
  return [...text.matchAll(/^(.*?) on (\/.*) \(([^,()]+)[^()]*\)$/gm)].map(
    ([, source = '', directory = '', type = '']) => {
      const ours = source.startsWith(LABEL_PREFIX);
      return { directory, type, label: ours ? source.slice(LABEL_PREFIX.length) : source, ours };
    },
  );
}

const readMountTable = async () => parseMountTable((await promisify(execFile)('/sbin/mount')).stdout);

function unmountCommands(directory: string, { lazy }: { lazy: boolean }): CommandLine[] {
  // There is no lazy unmount, so open files are cut off.
  if (lazy) return [['/sbin/umount', '-f', directory]];
  // Only diskutil asks the Finder and Spotlight to let go.
  return [
    ['/sbin/umount', directory],
    ['/usr/sbin/diskutil', 'unmount', directory],
  ];
}

function adapt(fs: FileSystem): FileSystem {
  const own: Partial<FileSystem> = { ...equivalentNames(fs), ...appleXattrs(fs) };
  return new Proxy(fs, { get: (_, call: Exclude<keyof FileSystem, 'resumption'>) => own[call] ?? fs[call].bind(fs) });
}

export const MACOS: Platform = {
  hasKernelFrontEnd: false,
  descriptorDirectory: '/dev/fd',

  requireFuse: () =>
    existsSync(MACFUSE)
      ? Promise.resolve()
      : Promise.reject(new UserError('macFUSE is not installed. Run "brew install --cask macfuse".')),
  mountOptions: ({ label, directory, volname = basename(directory) }) => [
    `fsname=${LABEL_PREFIX}${label.replaceAll(' on /', '%20on%20/')}`,
    // The Finder shows this in place of the mount point's name.
    `volname=${volname}`,
    `daemon_timeout=${DAEMON_TIMEOUT}`,
  ],
  mountRemedies: [
    [/allow_other/, 'Only root and administrators may use --allow-other.'],
    [/./, 'Allow macFUSE under Privacy & Security in System Settings, and restart. See native-notes/macos.md.'],
  ],
  bindingRemedy: 'Install macFUSE and Node 22 or later',
  unmountCommands: (directory, options) => Promise.resolve(unmountCommands(directory, options)),
  readMountTable,
  watchForDisconnection: (directory) => async () => {
    const isOurs = (mount: Mount) => mount.ours && mount.directory === directory;
    while ((await readMountTable()).some(isOurs)) await sleep(TABLE_INTERVAL);
  },

  adapt,
  writesBackPages: true,
  flags: { renameNoReplace: 4, xattrCreate: 2, xattrReplace: 4 },
  noSuchXattr: ENOATTR,
};
