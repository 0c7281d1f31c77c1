// Reads the mount table. Nothing here accesses a mount itself, which may be dead or hung.
import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { platform } from './platform/index.js';
import type { Mount } from './platform/platform.js';

export type { Mount };

const MAX_SYMLINKS = 40;

/** An autofs trigger is not a real mount. */
const isPlaceholder = (mount: Mount) => mount.type === 'autofs';

/** Every mount, oldest first. */
export async function listMounts(): Promise<Mount[]> {
  return (await platform.readMountTable()).filter((mount) => !isPlaceholder(mount));
}

export async function isAutomountPoint(directory: string): Promise<boolean> {
  return (await platform.readMountTable()).some((mount) => isPlaceholder(mount) && mount.directory === directory);
}

/** The topmost mount whose mount point is `directory`. */
export async function findMount(directory: string): Promise<Mount | undefined> {
  const mounts = await listMounts();
  const mountAt = (path: string) => mounts.findLast((mount) => mount.directory === path);

  // A realpath of the whole would touch the mount, so the last component is followed by hand.
  let path = resolve(directory);
  for (let followed = 0; followed < MAX_SYMLINKS && !mountAt(path); followed++) {
    try {
      path = join(await realpath(dirname(path)), basename(path));
      if (!mountAt(path)) path = resolve(dirname(path), await readlink(path));
    } catch {
      return undefined;
    }
  }
  return mountAt(path);
}
