// The start-up steps that need no clean-up if they fail.
import { access, constants, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileNameFor, rootDirectories } from '../config/directories.js';
import { importPlugins } from '../config/plugins.js';
import { loadFrontEnd, prepareMountPoint, requireFuse, type FrontEnd } from '../fuse/index.js';
import { warningOfHiddenFiles } from '../fuse/mount-point.js';
import { openSpec, type Store } from '../open/index.js';
import type { Log } from '../support/log.js';
import { UserError } from '../support/user-error.js';
import type { VolumeSettings } from '../vfs/volume-api.js';
import { codeOf } from './failure.js';
import { descriptorOf, isWithin } from './paths.js';
import type { MountPlan } from './plan.js';

export interface PreparedMount {
  directory: string;
  /** For the mount table. A store's name stays as typed, so that `mount -a` matches it to its fstab line. */
  label: string;
  allowOther: boolean;
  noexec: boolean;
  volname: string | undefined;
  store: Store;
  frontEnd: FrontEnd;
  /** Whoever started the daemon sees its log and its exit code. */
  foreground: boolean;
  settings: VolumeSettings;
}

async function makeOwnDirectory(path: string): Promise<void> {
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    await access(path, constants.W_OK);
  } catch (error) {
    throw new UserError(`Cannot write in ${path} (${String(codeOf(error))}). Choose another place with --cache-dir`);
  }
}

/** Refuses a local store that overlaps the mount point: the driver would read the mount that it serves. */
function refuseOverlap({ roots }: Store, directory: string): void {
  for (const identity of roots) {
    const root = /^local:\/\/(.*)/s.exec(identity)?.[1];
    if (root !== undefined && (isWithin(root, directory) || isWithin(directory, root))) {
      throw new UserError(
        `The source ${identity} and the mount point ${directory} overlap. Keep each outside the other`,
      );
    }
  }
}

export async function prepareMount(
  { store: spec, directory, options, plugins }: MountPlan,
  log: Log,
  { isMounted, checksStore } = { isMounted: false, checksStore: true },
): Promise<PreparedMount> {
  if (!isMounted && descriptorOf(directory) === undefined) {
    await requireFuse();
    await prepareMountPoint(directory);
    const warning = await warningOfHiddenFiles(directory);
    if (warning) log.warn(warning);
  }
  await importPlugins(plugins);
  const roots = rootDirectories(options.cacheDir);
  const store = await openSpec(spec, {
    log,
    cacheDir: roots.cache,
    stateDir: roots.state,
    timeout: options.timeout,
  });
  refuseOverlap(store, directory);
  const [frontEnd, topDirectories] = await Promise.all([
    loadFrontEnd(options.fuse),
    checksStore ? store.check() : undefined,
  ]);

  const { writeBack, uid, gid, fileMode, dirMode, attributes, onConflict, metadataTtl, timeout, memory } = options;
  const { diskCache, flushEvery, locks, hardLinks } = options;
  const name = fileNameFor(store.identity);
  const settings = {
    ...{ writeBack, uid, gid, fileMode, dirMode, attributes, onConflict, metadataTtl, timeout, memory },
    ...{ diskCache, flushEvery, locks, hardLinks },
    urlOf: (key: string) => store.driver.publicUrl?.(key),
    cacheDir: join(roots.cache, name),
    stateDir: join(roots.state, name),
    mountPoint: directory,
    topDirectories,
    readOnly: options.readOnly || !store.driver.capabilities.writable,
  };
  for (const path of [settings.cacheDir, settings.stateDir]) await makeOwnDirectory(path);
  const { allowOther, noexec, volname } = options;
  const label = spec.name ? [spec.name, spec.path].filter(Boolean).join(':') : store.label;
  return { directory, label, allowOther, noexec, volname, store, frontEnd, foreground: options.foreground, settings };
}
