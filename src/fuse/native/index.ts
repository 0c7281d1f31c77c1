// The portable front end, on libfuse's path-based API.
import { promisify } from 'node:util';
import { UserError } from '../../support/user-error.js';
import type { FileSystem } from '../../vfs/api.js';
import type { FrontEnd, FuseSession, MountRequest } from '../front-end.js';
import { mountError, mountOptions, requireFuse } from '../mount-helper.js';
import { findMount } from '../mount-table.js';
import { platform } from '../platform/index.js';
import { sessionOf } from '../session.js';
import { type Binding, loadBinding } from './binding.js';
import { adaptFuseNapi } from './fuse-napi.js';
import { adaptFuseNative } from './fuse-native.js';
import { PathFileSystem } from './path-file-system.js';

const ADAPTERS = { 'fuse-napi': adaptFuseNapi, 'fuse-native': adaptFuseNative };
/** libfuse has one timeout for all replies, which would add to the age that our cached metadata already has. */
const NO_KERNEL_CACHE = ['entry_timeout=0', 'attr_timeout=0', 'negative_timeout=0'];
const LONGEST_DELAY = 2 ** 31 - 1;

async function mountNative({ name, Fuse }: Binding, fs: FileSystem, request: MountRequest): Promise<FuseSession> {
  const { directory, log } = request;
  if (request.descriptor !== undefined)
    throw new UserError(`Only the kernel front end can serve ${directory}. Use --fuse kernel.`);
  await requireFuse();
  const tree = new PathFileSystem(platform.adapt(fs), log);
  const { fuse, options, disconnected } = ADAPTERS[name](Fuse, directory, tree, log);
  fuse._fuseOptions = () => `-o${[...mountOptions(request), ...NO_KERNEL_CACHE, ...options].join()}`;

  // fuse-napi holds nothing on the event loop, and the process would exit with status 0.
  const keepAlive = setInterval(() => undefined, LONGEST_DELAY);
  await promisify(fuse.mount.bind(fuse))().catch((error: unknown) => {
    clearInterval(keepAlive);
    throw mountError(directory, (error as Error).message);
  });

  const ended = disconnected().then(async () => {
    await tree.close();
    await new Promise((resolve) => fuse.unmount(resolve));
    clearInterval(keepAlive);
  });
  const mount = await findMount(directory);
  if (!mount) throw mountError(directory, 'it was unmounted while it was starting');
  log.info({ binding: name }, `Serving through ${name}.`);
  return sessionOf(mount, {
    ended,
    caller: () => (fuse.context ? fuse.context()?.pid : 0),
    // The kernel keeps no names or attributes, and drops a file's pages at each open.
    invalidated: () => Promise.resolve(),
  });
}

export function loadNativeFrontEnd(): FrontEnd {
  const binding = loadBinding();
  return (fs, request) => mountNative(binding, fs, request);
}
