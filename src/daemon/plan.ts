import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Config, MountOverrides, MountTarget } from '../config/config.js';
import { fileNameFor, rootDirectories } from '../config/directories.js';
import type { MountOptions } from '../config/options.js';
import type { StoreSpec } from '../config/store-spec.js';
import { usesKernelFrontEnd } from '../fuse/index.js';
import { UserError } from '../support/user-error.js';
import { canonicalPath, descriptorOf, isWithin } from './paths.js';

/** All that a daemon needs to know. It may hold secrets, so it travels over a private channel and never in argv. */
export interface MountPlan {
  store: StoreSpec;
  /** Absolute, with no symbolic link in it. Or `/dev/fd/N`, for a FUSE connection that someone else has mounted. */
  directory: string;
  options: MountOptions;
  plugins: string[];
  /** Undefined for standard error. */
  logFile: string | undefined;
  /** What a reload starts from. Undefined if there is no config file that can be read again. */
  origin: { file: string; target: MountTarget; overrides: MountOverrides } | undefined;
}

/** A daemon that accessed its own files through its own mount could deadlock. */
function refuseSelfReference({ directory, options, logFile, origin }: MountPlan): void {
  if (origin && isWithin(canonicalPath(origin.file), directory)) {
    throw new UserError(`The config file ${origin.file} would lie inside the mount at ${directory}. Move it outside`);
  }
  const { cache, state } = rootDirectories(options.cacheDir);
  for (const path of [cache, state, logFile]) {
    if (path && isWithin(canonicalPath(path), directory)) {
      const flag = path === options.logFile ? '--log-file' : '--cache-dir';
      throw new UserError(`${path} would lie inside the mount at ${directory}. Give ${flag} a place outside it`);
    }
  }
}

function hasPool(spec: StoreSpec): boolean {
  if (spec.type === 'tiered') return hasPool(spec.hot);
  return spec.type === 'mirror' ? hasPool(spec.primary) : spec.type === 'pool';
}

/** Whether the store enforces conditions is known only once it is open. */
function refuseBucketLocks({ store, options }: MountPlan): void {
  if (options.locks !== 'bucket') return;
  if (!usesKernelFrontEnd(options.fuse)) {
    throw new UserError(
      '--locks bucket needs the kernel front end (--fuse kernel, on Linux): libfuse passes no locks on',
    );
  }
  if (hasPool(store)) {
    throw new UserError('--locks bucket cannot be used on a pool, where no conditional write spans the members');
  }
}

/** A pipe can be read only once, and a descriptor's number means something else in the daemon. */
function canBeReadAgain(file: string): boolean {
  return !/^\/(dev\/(fd\/|stdin$)|proc\/)/.test(file) && statSync(file).isFile();
}

export function planMount(config: Config, target: MountTarget, overrides: MountOverrides): MountPlan {
  const { store, path: typedDirectory, options } = config.resolveMount(target, overrides);
  const file = config.path;
  const directory = descriptorOf(typedDirectory) === undefined ? canonicalPath(typedDirectory) : typedDirectory;
  // Named after the mount point, since one source may be mounted in several places.
  const ownLog = join(rootDirectories(options.cacheDir).state, 'logs', `${fileNameFor(directory)}.log`);
  const plan = {
    store,
    directory,
    options,
    plugins: config.plugins,
    logFile: options.logFile ?? (options.foreground ? undefined : ownLog),
    origin: file !== undefined && canBeReadAgain(file) ? { file, target, overrides } : undefined,
  };
  refuseSelfReference(plan);
  refuseBucketLocks(plan);
  return plan;
}
