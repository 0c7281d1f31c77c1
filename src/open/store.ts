// An open store: its driver, its policy and its background work.
import type { Mirror } from '../composite/mirror/index.js';
import type { StoreBacklog } from '../composite/mirror/replicator.js';
import type { Sweeper } from '../composite/tiers/sweeper.js';
import type { StoreSpec } from '../config/store-spec.js';
import type { Authorize, Policy } from '../policy/index.js';
import type { Capabilities, Driver } from '../store/driver.js';
import type { ProviderContext } from '../store/provider.js';
import type { Meter } from '../store/wrappers/metrics.js';

export interface StoreContext extends ProviderContext {
  /** How long, in milliseconds, a call may make no progress. */
  timeout: number;
  /** Where a mirror keeps its replication log. The default is the user's state directory. */
  stateDir?: string;
  /** Called for each operation that the access rules allow. */
  authorize?: Authorize;
}

/** The current status of one bucket. */
export interface MemberStatus {
  /** Its name in the config file, or else its label. */
  name: string;
  label: string;
  health: 'up' | 'down';
  requests: number;
  /** Requests that failed. An answer such as "not found" is no failure. */
  errors: number;
  /** The same array for the member's lifetime. Push a meter to observe all later requests. */
  meters: Meter[];
  /** The driver's own, which it updates as it learns what its store does. */
  capabilities: Capabilities;
  /** As `Store.check`, for this bucket alone. */
  check(): Promise<unknown>;
}

export interface Store {
  /** Keys are relative to the source's prefix. Calls are retried, and all preconditions are supported. */
  driver: Driver;
  /** The source's URL without its secrets, or its name. */
  label: string;
  /** Its name in the config file, or else its label. */
  name: string;
  /** Canonical form of the endpoint, bucket and prefix: equal for equivalent URLs, different otherwise. */
  identity: string;
  /** The identities of its plain stores. A root followed by a key is an object's full address. */
  readonly roots: string[];
  /** Push a meter to observe the requests of all members. */
  meters: Meter[];
  policy: Policy;
  /** The path that was opened within a store of the config file: empty, or ending in `/`. */
  prefix: string;
  /** Set for a tiered store and a mirror respectively. The keys that they use include `prefix`. */
  sweeper?: Sweeper;
  mirror?: Mirror;
  /** What it was opened or last reloaded with. It holds secrets. */
  spec(): StoreSpec;
  /**
   * Lists a short page, and fails within seconds with a `UserError` if the store cannot be used. Resolves to some of the
   * directories at its top, whatever the policy hides: they are a hint for prefetch, and not to be shown.
   */
  check(): Promise<string[]>;
  /** The plain stores that it is made of. A plain store is its own only member. */
  members(): MemberStatus[];
  /** Starts the background work of a writable mount: tier sweeps, trash expiry and pending replication. */
  attach(): void;
  backlog(): StoreBacklog;
  /** Waits until all writes so far are replicated. Throws a `StoreError` if a backup refuses or is unreachable. */
  settle(signal?: AbortSignal): Promise<void>;
  /** Applies new credentials, policy and pool members. If it throws a `UserError`, nothing has changed. */
  reload(spec: StoreSpec): Promise<void>;
  /** The validation phase of `reload`, which may fail. Returns the commit phase, which cannot. */
  prepare(spec: StoreSpec): Promise<() => void>;
  /** Stops background work and closes connections. It does not wait for replication. */
  close(): Promise<void>;
}

/** A plain store or a composite, before the policy and prefix wrappers are added. */
export type Backend = Omit<Store, 'name' | 'prefix' | 'spec' | 'reload' | 'policy'>;
