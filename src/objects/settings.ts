// How a store is opened for work on its objects, by a command or by the library.
import { rootDirectories } from '../config/directories.js';
import { MOUNT_OPTIONS } from '../config/options.js';
import type { OptionTable, Values } from '../config/table.js';
import type { StoreContext } from '../open/index.js';
import type { Log } from '../support/log.js';

export const TRANSFER_OPTIONS = {
  timeout: MOUNT_OPTIONS.timeout,
  memory: { ...MOUNT_OPTIONS.memory, summary: 'The budget for transfers, half of which goes to their buffers' },
  cacheDir: { ...MOUNT_OPTIONS.cacheDir, summary: "Keep a bucket's region and a mirror's record here" },
} satisfies OptionTable;

export function contextFor({ timeout, cacheDir }: Values<typeof TRANSFER_OPTIONS>, log: Log): StoreContext {
  const { cache, state } = rootDirectories(cacheDir);
  return { log, timeout, cacheDir: cache, stateDir: state };
}
