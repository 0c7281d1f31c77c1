// A change is not done while a mirror's backup lacks it.
import type { Store } from '../open/index.js';
import type { Problem } from '../vfs/volume-api.js';
import { failureOf } from './failure.js';

/** Waits for the backups, and names what they still lack if that fails. */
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
