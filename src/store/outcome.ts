// A request that got no reply may or may not have taken effect. Code that acknowledges, forgets or deletes based on a
// request takes its result as one of these unions, so that the compiler makes it handle the unknown case.
import type { Call, DescribedObject, Driver } from './driver.js';
import { isStoreError, StoreError } from './errors.js';

export interface Unknown {
  kind: 'unknown';
  error: Error;
}

/** `refused` means that the store said no to every try, so nothing has changed. */
export type WriteOutcome<T> = { kind: 'applied'; value: T } | { kind: 'refused'; error: StoreError } | Unknown;

export type Presence = { kind: 'present'; object: DescribedObject } | { kind: 'absent' } | Unknown;

/** Whether a write that failed with this error may have taken effect all the same. */
export function mayHaveApplied(error: unknown): boolean {
  if (!isStoreError(error)) return true;
  if (error.inDoubt || error.kind === 'timeout' || error.kind === 'unavailable' || error.kind === 'aborted')
    return true;
  // A wrapper that rewords an error keeps the original as its cause.
  return isStoreError(error.cause) && mayHaveApplied(error.cause);
}

export async function outcomeOf<T>(write: Promise<T>): Promise<WriteOutcome<T>> {
  try {
    return { kind: 'applied', value: await write };
  } catch (error) {
    if (isStoreError(error) && !mayHaveApplied(error)) return { kind: 'refused', error };
    return { kind: 'unknown', error: error as Error };
  }
}

/** An authoritative HEAD: the answer never comes from a backup or a cached listing. */
export async function presenceOf(store: Driver, key: string, call?: Call): Promise<Presence> {
  try {
    return { kind: 'present', object: await store.head(key, { ...call, authoritative: true }) };
  } catch (error) {
    return isStoreError(error, 'not-found') ? { kind: 'absent' } : { kind: 'unknown', error: error as Error };
  }
}

/** For a caller that cannot go on without knowing: the object, undefined if it is absent, or the error. */
export function known(presence: Presence): DescribedObject | undefined {
  if (presence.kind === 'unknown') throw presence.error;
  return presence.kind === 'present' ? presence.object : undefined;
}

/** How long cleanup may outlast a cancellation, in milliseconds. It is bounded because the store may be down. */
const GRACE = 5000;

/** Flags the error `inDoubt`: an earlier request of the same write may have taken effect. */
export function inDoubt<E>(error: E): E | StoreError {
  if (!isStoreError(error) || mayHaveApplied(error)) return error;
  return new StoreError(error.kind, error.message, { inDoubt: true, cause: error });
}

/** Runs cleanup that should finish even if the caller cancels: its signal aborts `GRACE` after the caller's. */
export async function withGrace<T>(call: Call | undefined, work: (call: Call) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const start = () => (timer = setTimeout(() => controller.abort(), GRACE));
  if (call?.signal?.aborted) start();
  else call?.signal?.addEventListener('abort', start);
  try {
    return await work({ ...call, signal: controller.signal });
  } finally {
    clearTimeout(timer);
    call?.signal?.removeEventListener('abort', start);
  }
}
