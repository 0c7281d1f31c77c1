// `store.tiers` and `store.mirror`. Their work lies below the rules, so the caller's rights are checked here.
import type { MoveOrder } from '../composite/tiers/mover.js';
import type { MoveReport } from '../composite/tiers/sweeper.js';
import { checkMirror, type MirrorReport } from '../objects/mirror.js';
import { asDirectory } from '../objects/selection.js';
import { keepFor, moveBetweenTiers, moveTo, type TierSummary } from '../objects/tiers.js';
import { parentOf } from '../store/keys.js';
import { callOf } from './calls.js';
import { millisecondsOf } from './defaults.js';
import { checked } from './options.js';
import { requireNoFailures, type Failed } from './report.js';
import type { Scope } from './scope.js';
import type { CallOptions, Duration, MirrorCheckOptions } from './types.js';

/** A path is that of a file, or of a folder for all that is below it. */
export interface TierCalls {
  /** Moves the files that have been hot for long enough to the cold store. */
  sweep(path?: string, options?: CallOptions): Promise<TierSummary>;
  move(path: string, tier: 'hot' | 'cold', options?: CallOptions): Promise<TierSummary>;
  /** Holds files on the hot store for this long. 0 lets go of them. */
  keep(path: string, time: Duration, options?: CallOptions): Promise<TierSummary>;
}

export interface MirrorCalls {
  check(path?: string, options?: MirrorCheckOptions): Promise<MirrorReport>;
  /** How many changes the backups lack. */
  backlog(): number;
  /** Waits until the backups have every change so far. */
  settle(options?: CallOptions): Promise<void>;
}

export function tierCalls(scope: Scope): TierCalls {
  async function run(path: string, order: MoveOrder | undefined, options?: CallOptions): Promise<TierSummary> {
    await scope.admit('write', path);
    const failed: Failed[] = [];
    const note = (report: MoveReport) => report.outcome === 'failed' && failed.push({ ...report, path: report.key });
    const summary = await moveBetweenTiers(scope.at(path), order, note, callOf(options));
    requireNoFailures(failed);
    return summary;
  }
  return {
    sweep: (path = '', options) => run(path, undefined, options),
    move: async (path, tier, options) => run(path, moveTo(tier), options),
    keep: async (path, time, options) => run(path, keepFor(millisecondsOf('keep', time)), options),
  };
}

export function mirrorCalls(scope: Scope): MirrorCalls {
  return {
    async check(path = '', options = {}) {
      await scope.admit('list', asDirectory(path));
      if (options.repair) for (const action of ['write', 'delete'] as const) await scope.admit(action, path);
      const report = await checkMirror(scope.at(path), checked('mirror.check', options), callOf(options));
      const differences = [];
      for (const one of report.differences) if (await scope.can('list', parentOf(one.key))) differences.push(one);
      return { ...report, differences };
    },
    backlog: () => scope.store.backlog().changes,
    settle: (options) => scope.store.settle(options?.signal),
  };
}
