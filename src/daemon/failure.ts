import { UserError } from '../support/user-error.js';

/** A serialisable error, to pass between processes. It omits `cause`: an SDK's error may hold a signed request. */
export interface Failure {
  message: string;
  /** Set only for an unexpected error, which is a bug. */
  stack?: string;
}

export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

export function failureOf(error: unknown): Failure {
  if (!(error instanceof Error)) return { message: String(error) };
  // A failed system call names its path and its cause, and its stack would add nothing.
  const expected = error instanceof UserError || 'syscall' in error;
  return { message: error.message, stack: expected ? undefined : error.stack };
}

export function errorOf({ message, stack }: Failure): Error {
  return stack === undefined ? new UserError(message) : Object.assign(new Error(message), { stack });
}
