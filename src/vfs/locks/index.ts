// vfs/locks/ owns `flock` and `fcntl` locks. This file has what a mount needs for them before it serves.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import type { LeaseOwner } from '../../store/guard.js';
import { allFinished } from '../../support/promises.js';
import type { StateLog } from '../../support/state-log.js';
import { UserError } from '../../support/user-error.js';
import { ticketOf, type Writeback } from '../../writeback/api.js';
import type { Fences, ResumedFence } from './fences.js';

const OUTAGE_PAUSE = 1000;

/** The most leases that one server takes. */
const LEASES_PER_EPOCH = 2 ** 32;

export function leaseOwnerOf(state: StateLog, pid = process.pid): LeaseOwner {
  if (!state.isResumed) state.noteFact('leaseOwner', randomUUID());
  return { id: state.fact('leaseOwner') as string, pid, taken: state.epoch * LEASES_PER_EPOCH };
}

export async function requireFileLeases(store: Driver): Promise<void> {
  const isSupported = await store.guard?.fileLeases?.areSupported().catch((error: unknown) => {
    if (!isStoreError(error)) throw error;
    throw new UserError(`--locks bucket cannot write its leases: ${error.message}`, { cause: error });
  });
  if (isSupported) return;
  throw new UserError('--locks bucket needs conditional writes, which this store does not enforce. Use --locks local');
}

/** Gives up a lease that an earlier mount left, once the changes made under it are stored or refused. */
export async function finishResumed({ lease, keys }: ResumedFence, fences: Fences, writeback: Writeback) {
  const tickets = keys.flatMap((key) => writeback.pending.get(key) ?? []).map(ticketOf);
  for (;;) {
    try {
      await allFinished(tickets.map((ticket) => writeback.waiters.wait(ticket)));
      break;
    } catch (error) {
      if (isStoreError(error, 'aborted')) return;
      await sleep(OUTAGE_PAUSE, undefined, { ref: false });
    }
  }
  fences.remove(lease);
  await lease.lower(undefined);
}
