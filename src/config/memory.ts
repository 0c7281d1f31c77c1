import { MiB } from '../support/units.js';

const USUAL_BUDGET = 512 * MiB;
const SMALLEST_BUDGET = 32 * MiB;
/** Memory that Node, the SDK and SQLite use outside the budget. */
const RUNTIME = 150 * MiB;

/** Under a cgroup limit, half of what the runtime leaves: the limit also covers the page cache and other processes. */
export function defaultMemory(limit: number | undefined): number {
  if (!limit) return USUAL_BUDGET;
  return Math.min(USUAL_BUDGET, Math.max(SMALLEST_BUDGET, Math.floor((limit - RUNTIME) / 2)));
}
