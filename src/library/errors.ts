import { isStoreError, StoreError, type StoreErrorKind } from '../store/errors.js';
import { TreeLocked } from '../store/guard.js';
import { UserError } from '../support/user-error.js';

export interface Failure {
  key: string;
  reason: string;
}

/** An operation on many keys failed for the keys in `failures`, and succeeded for the rest. */
export class PartialFailure extends StoreError {
  constructor(
    kind: StoreErrorKind,
    readonly failures: readonly Failure[],
    /** In the order of `failures`. A mount has none to give. */
    readonly errors: readonly StoreError[] = [],
  ) {
    const named = failures.slice(0, 3).map(({ key, reason }) => `${key}: ${reason}`);
    const more = failures.length - named.length;
    super(kind, [...named, ...(more > 0 ? [`and ${more} more`] : [])].join('; '));
  }
}

/** Converts a `UserError` to a `StoreError`, so that library callers handle one error type. */
export function asStoreError(error: unknown): unknown {
  if (error instanceof TreeLocked) return new StoreError('precondition', error.message, { cause: error });
  if (!(error instanceof UserError)) return error;
  return new StoreError(isStoreError(error.cause) ? error.cause.kind : 'invalid', error.message, { cause: error });
}

export async function typed<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw asStoreError(error);
  }
}
