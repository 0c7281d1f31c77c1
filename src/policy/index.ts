// policy/ owns what any store can be held to: rate and size limits, access rules, the trash and rename leases.
// It may import transfer/, store/, config/ and support/, and never composite/ or open/.
//
// The stack has only the wrappers that the options need, and is rebuilt on a reload. The reserved prefix is hidden even
// with no policy, because another client may keep its trash there.
import type { Action, PolicyOptions } from '../config/policy-options.js';
import type { Driver } from '../store/driver.js';
import type { StoreError } from '../store/errors.js';
import type { Guard, Lease } from '../store/guard.js';
import { switchable } from '../store/wrappers/switchable.js';
import type { Log } from '../support/log.js';
import { StoredFileLeases } from './file-leases/index.js';
import { newOwner } from './lease-objects.js';
import { Leases } from './leases.js';
import { Limits, withRates, withSizeLimit } from './limits.js';
import { withReservedHidden } from './reserved.js';
import { Rules, withRules, type AccessRequest, type Authorize, type Caller } from './rules.js';
import { Expiry } from './trash/expiry.js';
import { StoredTrash } from './trash/trash.js';
import type { Trash } from './trash/view.js';
import { createStamps, withTrash } from './trash/wrapper.js';

export type { TrashEntry } from './trash/format.js';
export { trashBelow } from './trash/view.js';
export type { AccessRequest, Authorize, Caller, Trash };

const DEFAULT_LEASE_TIME = 30_000;

export interface PolicyContext {
  log: Log;
  authorize?: Authorize;
  /** The store is part of another, which keeps its own trash and leases in it. */
  member?: boolean;
}

/** The store as one caller may use it. Keys are from the root of the store that has the policy. */
export interface Access {
  driver: Driver;
  trash: Trash;
  hasAuthorize: boolean;
  /** Why the rules or `authorize` refuse this, if they do. */
  judge(action: Action, key: string): Promise<StoreError | undefined>;
  /** Takes a lease even if renames are not locked. It keeps out other processes, and other callers in this one. */
  lock(trees: string[]): Promise<Lease>;
}

export interface Policy {
  readonly trash: Trash;
  options(): PolicyOptions;
  accessFor(caller: Caller | undefined): Access;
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
  const owner = newOwner();
  const leases = new Leases(inner, log, owner);
  const stamp = createStamps();
  const trash = new StoredTrash(rateLimited, rules, stamp);
  const expiry = new Expiry(trash, log);
  const callersLeases = new Set<Lease>();
  let [belowRules, stack] = [inner, inner];
  const leaseTime = () => options.leaseTime ?? DEFAULT_LEASE_TIME;

  /** Innermost first. Each wrapper reads the current options, so a call in flight on the old stack sees a reload too. */
  function buildStack(): void {
    let driver = limits.hasRates ? rateLimited : inner;
    if (retention() !== 0) driver = withTrash(driver, retention, stamp);
    if (limits.maxFileSize !== Infinity) driver = withSizeLimit(driver, limits, () => takenOver);
    belowRules = driver;
    stack = rules.allowsAll(false) ? driver : withRules(driver, rules, () => takenOver, log);
  }

  const allowsUnder = (own: Rules) => async (action: Action, key: string) =>
    !(await own.judge(action, key)) && (await inner.guard?.allows(action, key)) !== false;

  const guard: Guard = {
    fileLeases: new StoredFileLeases(inner, log, leaseTime, owner),
    check(action, key) {
      const objection = rules.objection(action, key);
      if (objection) throw objection;
      inner.guard?.check(action, key);
    },
    allows: allowsUnder(rules),
    checkSize(key, size) {
      limits.checkSize(key, size);
      inner.guard?.checkSize(key, size);
    },
    takeOver(mount) {
      takenOver = true;
      Object.assign(owner, mount);
    },
    isPublic: (key) => options.public?.some((prefix) => key.startsWith(prefix)) ?? false,
    lock: async (trees) => (options.lockRenames ? await leases.take(trees, leaseTime()) : undefined),
    holderOf: (key) => leases.holderOf(key),
  };

  function accessFor(caller: Caller | undefined): Access {
    const ownRules = rules.for(caller);
    const ownLeases = new Leases(inner, log);
    async function lock(trees: string[]): Promise<Lease> {
      const lease = await ownLeases.take(trees, leaseTime());
      callersLeases.add(lease);
      return { release: () => lease.release().then(() => void callersLeases.delete(lease)) };
    }
    const ruled = withRules(
      switchable(() => belowRules),
      ownRules,
      () => false,
      log,
    );
    return {
      driver: {
        ...withReservedHidden(ruled),
        guard: {
          ...guard,
          allows: allowsUnder(ownRules),
          lock: async (trees) => (options.lockRenames ? await lock(trees) : undefined),
        },
      },
      trash: new StoredTrash(rateLimited, ownRules, stamp),
      hasAuthorize: ownRules.hasAuthorize,
      judge: (action, key) => ownRules.judge(action, key),
      lock,
    };
  }

  const handle: Policy = {
    trash,
    options: () => options,
    accessFor,
    update(next) {
      const before = retention();
      rules.update(next);
      limits.update(next);
      options = next;
      buildStack();
      if (attached && retention() !== before) expiry.run(retention());
    },
    attach() {
      attached = true;
      expiry.run(retention());
    },
    async close() {
      attached = false;
      expiry.run(0);
      await Promise.all([leases.releaseAll(), ...[...callersLeases].map((lease) => lease.release())]);
    },
  };
  handle.update(initial);
  const current = switchable(() => stack);
  return { driver: { ...(member ? current : withReservedHidden(current)), guard }, handle };
}
