// Moves files between the tiers of a tiered store. Keys are those of the open store, which may be a part of it.
import { isKept } from '../composite/tiers/keep-hot.js';
import type { MoveOrder } from '../composite/tiers/mover.js';
import type { MoveReport } from '../composite/tiers/sweeper.js';
import type { Call } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import type { Location } from './location.js';

export interface TierSummary {
  moved: number;
  /** Already hot, and given a new time to stay so. */
  kept: number;
  /** Needed no change. */
  left: number;
  /** Changed during their move, and so stayed. */
  overtaken: number;
  failed: number;
  /** Of the files that moved. */
  bytes: number;
}

/** Clears the deadline. Only files that have one are rewritten, and none is fetched from the cold store. */
export const RELEASE: MoveOrder = { to: 'hot', keepUntil: 0, onlyIf: ({ details }) => isKept(details) };

/** Holds files on the hot store for this many milliseconds. 0 lets go of them. */
export const keepFor = (time: number): MoveOrder => (time > 0 ? { to: 'hot', keepUntil: Date.now() + time } : RELEASE);

export function moveTo(tier: string): MoveOrder {
  if (tier !== 'hot' && tier !== 'cold') throw new StoreError('invalid', `"${tier}" is not a tier: use hot or cold`);
  return { to: tier };
}

export function sweeperOf({ sweeper }: Location['store']) {
  if (!sweeper) throw new StoreError('unsupported', 'only a tiered store has tiers');
  return sweeper;
}

/** Moves files as `order` says, or sweeps expired files to the cold store if there is no order. */
export async function moveBetweenTiers(
  at: Location,
  order: MoveOrder | undefined,
  onFile: (report: MoveReport) => void,
  call: Call,
): Promise<TierSummary> {
  const [sweeper, { prefix }] = [sweeperOf(at.store), at.store];
  const summary = { moved: 0, kept: 0, left: 0, overtaken: 0, failed: 0, bytes: 0 };
  function note(report: MoveReport): void {
    summary[report.outcome]++;
    if (report.outcome === 'moved') summary.bytes += report.size;
    onFile({ ...report, key: report.key.slice(prefix.length) });
  }
  await (order ? sweeper.move(prefix + at.key, order, note, call) : sweeper.sweep(prefix + at.key, note, call));
  if (order && Object.values(summary).every((amount) => amount === 0)) {
    throw new StoreError('not-found', `There is no file at or below ${at.show(at.key)}`);
  }
  return summary;
}
