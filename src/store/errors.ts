// The one error type of a driver, and the errors for failed conditions and cancelled calls.

export type StoreErrorKind =
  /** No object has this key. */
  | 'not-found'
  | 'no-bucket'
  /** The multipart upload was completed or aborted, or has expired. */
  | 'no-upload'
  /** The key does not hold what the call expected: another version, none, or one where none should be. */
  | 'precondition'
  /** The source of a copy is no longer the version asked for, or is gone. */
  | 'source-changed'
  /** Credentials are missing, wrong or expired. New ones may cure it, so unsent data is kept. */
  | 'unauthenticated'
  /** The store knows who we are and says no. */
  | 'denied'
  | 'read-only'
  /** The object must be restored before it can be read or copied. */
  | 'archived'
  | 'key-too-long'
  | 'metadata-too-large'
  | 'object-too-large'
  | 'no-space'
  /** A key, a metadata entry or a request that the store cannot take. */
  | 'invalid'
  | 'unsupported'
  | 'throttled'
  /** No answer, a 5xx, or a reply that was cut short or failed a check. */
  | 'unavailable'
  /** No progress was made within the deadline. */
  | 'timeout'
  | 'aborted';

const RETRYABLE_BY_DEFAULT: ReadonlySet<StoreErrorKind> = new Set(['throttled', 'unavailable']);

/** The only error that a driver throws. Its message is fit for a user to read, and holds no secret. */
export class StoreError extends Error {
  override readonly name = 'StoreError';
  /** Whether the same call may succeed if it is sent again soon. */
  readonly retryable: boolean;
  /** An earlier try of the same write went unanswered, so it may have taken effect whatever this error says. */
  readonly inDoubt: boolean;

  constructor(
    readonly kind: StoreErrorKind,
    message: string,
    options: { retryable?: boolean; inDoubt?: boolean; cause?: unknown } = {},
  ) {
    super(message, { cause: options.cause });
    this.retryable = options.retryable ?? RETRYABLE_BY_DEFAULT.has(kind);
    this.inDoubt = options.inDoubt ?? false;
  }
}

/** Tests the name, not `instanceof`, because a plugin's errors may come from another copy of this package. */
export function isStoreError(error: unknown, ...kinds: StoreErrorKind[]): error is StoreError {
  if (!(error instanceof Error) || error.name !== 'StoreError' || !('kind' in error)) return false;
  return kinds.length === 0 || kinds.some((kind) => kind === error.kind);
}

/** The call's result, or undefined if the object does not exist. */
export async function ifFound<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (isStoreError(error, 'not-found')) return undefined;
    throw error;
  }
}

export function notFoundMessage(key: string): string {
  return `"${key}" was not found`;
}

export function notFound(key: string): StoreError {
  return new StoreError('not-found', notFoundMessage(key));
}

/** What a call fails with when its signal is aborted. */
export function cancelled(): StoreError {
  return new StoreError('aborted', 'the call was cancelled');
}

/**
 * The `precondition` error for a write that expects `expect` while the key holds `version`, or undefined if they match.
 */
export function unmet(
  key: string,
  expect: string | null | undefined,
  version: string | undefined,
): StoreError | undefined {
  if (expect === undefined || expect === (version ?? null)) return undefined;
  const reason = expect === null ? 'already exists' : `was ${version ? 'changed' : 'deleted'} by another writer`;
  return new StoreError('precondition', `"${key}" ${reason}`);
}

export function requireExpected(key: string, expect: string | null | undefined, version: string | undefined): void {
  const error = unmet(key, expect, version);
  if (error) throw error;
}

export function sourceChanged(source: { key: string }, cause?: unknown): StoreError {
  return new StoreError('source-changed', `"${source.key}" was changed or deleted before it was copied`, { cause });
}

/** Stops waiting for the work when the signal is aborted. The work itself goes on, unless it watches the signal too. */
export function unlessAborted<T>(work: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work();
  if (signal.aborted) return Promise.reject(cancelled());
  return new Promise((resolve, reject) => {
    const abort = () => reject(cancelled());
    signal.addEventListener('abort', abort);
    void work()
      .then(resolve, reject)
      .then(() => signal.removeEventListener('abort', abort));
  });
}
