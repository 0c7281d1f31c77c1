// fuse-napi, on libfuse 3. It passes on all that libfuse knows.
import type { Log } from '../../support/log.js';
import type { AttributeChanges, Owner } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';
import { fallocateOptions, NANOSECONDS, splitTime } from '../system-calls.js';
import type { Adapter, Fuse, FuseClass, Int64 } from './binding.js';
import { handlersOf, sharedOperations } from './handlers.js';
import type { PathFileSystem } from './path-file-system.js';

interface Timespec {
  seconds: Int64;
  nanoseconds: number;
}

/** Each call in progress takes a thread. The default is 4, and this is the most. */
const THREADS = 64;

export function adaptFuseNapi(Fuse: FuseClass, directory: string, tree: PathFileSystem, log: Log): Adapter {
  function caller(): Owner {
    const context = fuse.context?.();
    if (!context) throw new FsError('EIO', 'fuse-napi did not say who is calling.');
    return { uid: context.uid, gid: context.gid };
  }

  const fromPageCache = () => fuse.context?.()?.fileInfo?.writepage ?? false;

  function timeChange(field: 'atime' | 'mtime', { seconds, nanoseconds }: Timespec): AttributeChanges {
    if (nanoseconds === Fuse.UTIME_OMIT) return {};
    return { [field]: nanoseconds === Fuse.UTIME_NOW ? 'now' : BigInt(seconds) * NANOSECONDS + BigInt(nanoseconds) };
  }

  const operations = {
    ...sharedOperations(tree, { caller, fromPageCache, time: splitTime, maxCount: Number.MAX_SAFE_INTEGER }),
    open: (path: string, flags: number) => tree.open(path, flags, { canBypass: true, keepsSetId: caller().uid === 0 }),
    createWithFlags: (path: string, mode: number, flags: number) => tree.create(path, mode, flags, caller()),
    renameWithFlags: (from: string, to: string, flags: number) => tree.rename(from, to, flags),
    utimensWithTimespec: (path: string, atime: Timespec, mtime: Timespec) =>
      tree.change(path, { ...timeChange('atime', atime), ...timeChange('mtime', mtime) }),
    fallocate: (_path: string, fd: number, mode: number, offset: Int64, length: Int64) =>
      tree.fs.fallocate(tree.files.get(fd).handle, Number(offset), Number(length), fallocateOptions(mode)),
  };

  let onLoopExit: () => void;
  const loopExit = new Promise<void>((resolve) => (onLoopExit = resolve));
  const fuse: Fuse = new Fuse(directory, handlersOf(operations, log), {
    timeout: false,
    maxConcurrency: THREADS,
    onError(error: unknown, call: string) {
      // The binding reports any unmount that it did not make itself as an error.
      if (call === 'lifecycle') onLoopExit();
      else log.error({ call, err: error }, 'fuse-napi failed.');
    },
  });
  return { fuse, options: [], disconnected: () => loopExit };
}
