// SIGHUP: reads the config file again, and applies the options that can change under a running mount.

import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { Config, type ResolvedMount } from '../config/config.js';
import { STORE_OPTIONS } from '../config/options.js';
import { POLICY_OPTIONS } from '../config/policy-options.js';
import { nameOf } from '../config/table.js';
import type { Store } from '../open/index.js';
import { failureOf } from './failure.js';
import type { MountPlan } from './plan.js';
import type { Host } from './signals.js';

export interface Reloadable {
  store: Pick<Store, 'reload'>;
  setMemory(bytes: number): void;
  /** Called with the plan as it is now in force. */
  onReloaded?(plan: MountPlan): void;
}

const RELOADED = new Set(['memory', 'logLevel', ...Object.keys({ ...STORE_OPTIONS, ...POLICY_OPTIONS })]);

/** Without a config file the plan is unchanged, but the store still reconnects and so picks up new credentials. */
function readAgain({ origin, store, options }: MountPlan): Omit<ResolvedMount, 'path'> {
  return origin
    ? new Config({ config: origin.file }).resolveMount(origin.target, origin.overrides)
    : { store, options };
}

function needingRemount(before: Record<string, unknown>, after: Record<string, unknown>): string[] {
  return Object.keys(after)
    .filter((key) => !RELOADED.has(key) && !isDeepStrictEqual(before[key], after[key]))
    .map(nameOf);
}

async function reload(plan: MountPlan, mount: Reloadable, log: Logger): Promise<void> {
  const { store, options } = readAgain(plan);
  // The one step that can fail comes first, so that a reload happens whole or not at all.
  await mount.store.reload(store);
  mount.setMemory(options.memory);
  log.level = options.logLevel;
  mount.onReloaded?.({
    ...plan,
    store,
    options: { ...plan.options, memory: options.memory, logLevel: options.logLevel },
  });
  const waiting = needingRemount(plan.options, options);
  if (waiting.length > 0) log.warn({ options: waiting }, 'These changes wait for the next mount');
  log.info({ config: plan.origin?.file }, 'Reloaded');
}

/** Reloads run one at a time, and none before the mount has started. */
export function reloadOnHangUp(
  plan: MountPlan,
  starting: Promise<Reloadable>,
  signals: Host['signals'],
  log: Logger,
): void {
  let last: Promise<unknown> = starting.catch(() => undefined);
  signals.on('SIGHUP', () => {
    last = last
      .then(async () => reload(plan, await starting, log))
      .catch((error: unknown) => {
        log.error({ reason: failureOf(error).message }, 'Not reloaded; the running settings stay in force');
      });
  });
}
