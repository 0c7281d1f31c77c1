// An open store: a driver, and all else that lives as long as it does.
import type { Mirror } from '../composite/mirror/index.js';
import type { StoreBacklog } from '../composite/mirror/replicator.js';
import type { Sweeper } from '../composite/tiers/sweeper.js';
import type { StoreSpec } from '../config/store-spec.js';
import type { Authorize, Policy } from '../policy/index.js';
import type { Driver } from '../store/driver.js';
import type { ProviderContext } from '../store/provider.js';
import type { Meter } from '../store/wrappers/metrics.js';

export interface StoreContext extends ProviderContext {
  /** How long, in milliseconds, a call may make no progress. */
  timeout: number;
  /** Where a mirror records what its backup lacks. The default is the user's state directory. */
  stateDir?: string;
  /** Asked about each call, after the rules. */
  authorize?: Authorize;
}

/** One bucket, as it is at this moment. */
export interface MemberStatus {
  /** That of its table in the config file, or else its label. */
  name: string;
  label: string;
  health: 'up' | 'down';
  requests: number;
  /** Requests that failed. An answer such as "not found" is no failure. */
  errors: number;
  /** The same array for the member's whole life. A meter that is added to it sees every request from then on. */
  meters: Meter[];
}

export interface Store {
  /** Rooted at the source's prefix. It retries, and every condition holds. */
  driver: Driver;
  /** The source's URL without its secrets, or its name. */
  label: string;
  /** That of its table in the config file, or else its label. */
  name: string;
  /** The same for every spelling of one endpoint, bucket and prefix, and different for any other. */
  identity: string;
  /** The identities of the plain stores that it is made of. One of them followed by a key names an object. */
  readonly roots: string[];
  /** Whoever wants to see the requests of all its members adds a meter. */
  meters: Meter[];
  policy: Policy;
  /** The path that was opened within a store of the config file: empty, or ending in `/`. */
  prefix: string;
  /** Of a tiered store, and of a mirror. Their keys start with `prefix`. */
  sweeper?: Sweeper;
  mirror?: Mirror;
  /** Lists one key inside the prefix, and fails within seconds with a `UserError` if the store cannot be used. */
  check(): Promise<void>;
  /** The plain stores that it is made of. A plain store is its own only member. */
  members(): MemberStatus[];
  /** Starts the background work of a writable mount: sweeps, the trash's expiry, and what a backup was left lacking. */
  attach(): void;
  backlog(): StoreBacklog;
  /** Waits until backups have all that was written so far. Throws a `StoreError` if one refuses or does not answer. */
  settle(signal?: AbortSignal): Promise<void>;
  /** Takes on new credentials, policy and pool members. After a `UserError`, nothing has changed. */
  reload(spec: StoreSpec): Promise<void>;
  /** The first half of `reload`, which may fail. It gives the second, which cannot. */
  prepare(spec: StoreSpec): Promise<() => void>;
  /** Ends background work and lets go of connections. It does not wait for backups. */
  close(): Promise<void>;
}

/** What one type of store provides. Policy and a path are laid over it. */
export type Backend = Omit<Store, 'name' | 'prefix' | 'reload' | 'policy'>;
