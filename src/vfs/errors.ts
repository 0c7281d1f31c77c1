import { isStoreError, type StoreErrorKind } from '../store/errors.js';
import { LeaseLost } from '../store/file-leases.js';
import { TreeLocked } from '../store/guard.js';

/** By name, since the numbers differ between platforms. */
export type Errno =
  | 'E2BIG'
  | 'EACCES'
  | 'EAGAIN'
  | 'EBADF'
  | 'EBUSY'
  | 'EDEADLK'
  | 'EDQUOT'
  | 'EEXIST'
  | 'EFBIG'
  | 'EILSEQ'
  | 'EINTR'
  | 'EINVAL'
  | 'EIO'
  | 'EISDIR'
  | 'EMFILE'
  | 'ENAMETOOLONG'
  | 'ENODATA'
  | 'ENOENT'
  | 'ENOSPC'
  | 'ENOSYS'
  | 'ENOTDIR'
  | 'ENOTEMPTY'
  | 'ENOTSUP'
  | 'ENXIO'
  | 'EPERM'
  | 'ERANGE'
  | 'EROFS'
  | 'ESTALE';

export class FsError extends Error {
  override readonly name = 'FsError';

  /** Give a reason only where the errno alone would puzzle the user: it goes to the log. */
  constructor(
    readonly errno: Errno,
    readonly reason?: string,
  ) {
    super(reason ?? errno);
  }
}

function errnoOfKind(kind: StoreErrorKind): Errno {
  switch (kind) {
    case 'not-found':
      return 'ENOENT';
    case 'precondition':
    case 'source-changed':
      return 'ESTALE';
    case 'unauthenticated':
    case 'denied':
      return 'EACCES';
    case 'read-only':
      return 'EROFS';
    case 'archived':
      return 'ENODATA';
    case 'key-too-long':
      return 'ENAMETOOLONG';
    case 'metadata-too-large':
      return 'E2BIG';
    case 'object-too-large':
      return 'EFBIG';
    case 'no-space':
      return 'ENOSPC';
    case 'invalid':
      return 'EINVAL';
    case 'unsupported':
      return 'ENOTSUP';
    case 'aborted':
      return 'EINTR';
    case 'no-bucket':
    case 'no-upload':
    case 'throttled':
    case 'unavailable':
    case 'timeout':
      return 'EIO';
  }
}

/** Faults of the staging disk that mean the same to the caller as they do to us. */
const PASSED_ON: readonly Errno[] = ['ENOSPC', 'EDQUOT', 'EFBIG', 'EMFILE'];

export function errnoOf(error: unknown): Errno {
  if (error instanceof FsError) return error.errno;
  if (isStoreError(error)) return (error.cause ?? error) instanceof LeaseLost ? 'EIO' : errnoOfKind(error.kind);
  if (error instanceof TreeLocked) return 'EBUSY';
  return PASSED_ON.find((errno) => error instanceof Error && 'code' in error && error.code === errno) ?? 'EIO';
}

/** Reduces an error to its errno, for waits on write-back, which logs its own failures. */
export async function quietly<T>(wait: Promise<T>): Promise<T> {
  try {
    return await wait;
  } catch (error) {
    throw new FsError(errnoOf(error));
  }
}

/** The line to log for a failed call, or undefined where the errno says it all. */
export function reasonOf(error: unknown): string | undefined {
  if (error instanceof FsError) return error.reason;
  if (isStoreError(error, 'archived'))
    return `${error.message}: it is archived, so restore it with the provider's tools`;
  return error instanceof Error ? error.message : String(error);
}
