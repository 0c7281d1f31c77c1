// Sync and unmount also wait for mirrors to replicate to their backups.
import type { Store } from '../open/index.js';
import type { Problem } from '../vfs/volume-api.js';
import { failureOf } from './failure.js';

/** Waits for replication. If that fails, returns the changes that the backups still lack. */
export async function settleBackups(store: Store, signal: AbortSignal): Promise<Problem[]> {
  try {
    await store.settle(signal);
    return [];
  } catch (error) {
    const { changes, unsent } = store.backlog();
    const problems = unsent.map(({ key, reason }) => ({ path: key, reason }));
    const unnamed = changes - unsent.length;
    if (unnamed > 0) {
      problems.push({ path: '.', reason: `the backup lacks ${unnamed} more: ${failureOf(error).message}` });
    }
    return problems;
  }
}
