// policy/ owns what any store can be held to: rate and size limits, access rules, the trash and rename leases.
// It may import transfer/, store/, config/ and support/, and never composite/ or open/.
//
// The stack has only the wrappers that the options need, and is rebuilt on a reload. The reserved prefix is hidden even
// with no policy, because another client may keep its trash there.
import type { PolicyOptions } from '../config/policy-options.js';
import type { Driver } from '../store/driver.js';
import type { Guard } from '../store/guard.js';
import { switchable } from '../store/wrappers/switchable.js';
import type { Log } from '../support/log.js';
import { Leases } from './leases.js';
import { Limits, withRates, withSizeLimit } from './limits.js';
import { withReservedHidden } from './reserved.js';
import { Rules, withRules, type Authorize } from './rules.js';
import { Expiry } from './trash/expiry.js';
import { StoredTrash } from './trash/trash.js';
import type { Trash } from './trash/view.js';
import { createStamps, withTrash } from './trash/wrapper.js';

export type { TrashEntry } from './trash/format.js';
export { trashBelow } from './trash/view.js';
export type { Authorize, Trash };

const DEFAULT_LEASE_TIME = 30_000;

export interface PolicyContext {
  log: Log;
  authorize?: Authorize;
  /** The store is part of another, which keeps its own trash and leases in it. */
  member?: boolean;
}

export interface Policy {
  readonly trash: Trash;
  update(options: PolicyOptions): void;
  /** Starts a mount's background work, which is to expire the trash. */
  attach(): void;
  /** Stops that work and gives up every lease. The driver stays open. */
  close(): Promise<void>;
}

export function withPolicy(
  inner: Driver,
  initial: PolicyOptions,
  { log, authorize, member = false }: PolicyContext,
): { driver: Driver; handle: Policy } {
  let options = initial;
  let [takenOver, attached] = [false, false];
  const retention = () => options.trash ?? 0;
  const limits = new Limits();
  const rules = new Rules(authorize);

  // The trash's own requests count against the rates. Those of a lease do not, or a rename could starve its renewals.
  const rateLimited = withRates(inner, limits);
  const leases = new Leases(inner, log);
  const stamp = createStamps();
  const trash = new StoredTrash(rateLimited, rules, stamp);
  const expiry = new Expiry(trash, log);
  let stack = inner;

  /** Innermost first. Each wrapper reads the current options, so a call in flight on the old stack sees a reload too. */
  function buildStack(): Driver {
    let driver = limits.hasRates ? rateLimited : inner;
    if (retention() !== 0) driver = withTrash(driver, retention, stamp);
    if (limits.maxFileSize !== Infinity) driver = withSizeLimit(driver, limits, () => takenOver);
    if (!rules.allowsAll(false)) driver = withRules(driver, rules, () => takenOver, log);
    return driver;
  }

  const guard: Guard = {
    check(action, key) {
      const objection = rules.objection(action, key);
      if (objection) throw objection;
      inner.guard?.check(action, key);
    },
    checkSize(key, size) {
      limits.checkSize(key, size);
      inner.guard?.checkSize(key, size);
    },
    takeOver: () => void (takenOver = true),
    isPublic: (key) => options.public?.some((prefix) => key.startsWith(prefix)) ?? false,
    lock: async (trees) =>
      options.lockRenames ? await leases.take(trees, options.leaseTime ?? DEFAULT_LEASE_TIME) : undefined,
    holderOf: (key) => leases.holderOf(key),
  };

  const handle: Policy = {
    trash,
    update(next) {
      const before = retention();
      rules.update(next);
      limits.update(next);
      options = next;
      stack = buildStack();
      if (attached && retention() !== before) expiry.run(retention());
    },
    attach() {
      attached = true;
      expiry.run(retention());
    },
    close() {
      attached = false;
      expiry.run(0);
      return leases.releaseAll();
    },
  };
  handle.update(initial);
  const current = switchable(() => stack);
  return { driver: { ...(member ? current : withReservedHidden(current)), guard }, handle };
}
