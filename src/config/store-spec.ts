// A store as the config describes it. But for its `CodeOptions` it is plain data, so that it can be sent to a daemon.
import type { StoreOptions } from './options.js';
import type { POLICY_OPTIONS } from './policy-options.js';
import type { Given } from './table.js';

export const POOL_STRATEGIES = ['round-robin', 'weighted-random', 'least-used', 'least-errors'] as const;
export type PoolStrategy = (typeof POOL_STRATEGIES)[number];

/** Gives the provider's fields, or a promise of them. Fixed values are wrapped in one too, so nothing can print them. */
export type CredentialsFunction = () => unknown;

/** What only a program can give a driver. These outrank the options that say how to sign in. */
export interface CodeOptions {
  credentials?: CredentialsFunction;
  /** A client of the provider's SDK. */
  client?: object;
  /** For the constructor of ours. */
  clientOptions?: object;
}

export type DriverOptions = StoreOptions & CodeOptions;

interface SpecBase {
  /** The name of its table in the config file, or the one given in code. A bare URL has none. */
  name?: string;
  policy: Given<typeof POLICY_OPTIONS>;
  /** The public base URL of the store's root, such as a CDN. */
  publicUrl?: string;
  /** What followed `NAME:`, with no leading slash. Policy and `publicUrl` are still relative to the store's root. */
  path?: string;
}

export interface PlainSpec extends SpecBase {
  type: 'plain';
  url: string;
  options: DriverOptions;
}

interface CompositeBase extends SpecBase {
  name: string;
}

/** Times are in milliseconds. */
export interface TieredSpec extends CompositeBase {
  type: 'tiered';
  hot: StoreSpec;
  cold: StoreSpec;
  hotFor: number;
  sweepEvery?: number;
}

export interface MirrorSpec extends CompositeBase {
  type: 'mirror';
  primary: StoreSpec;
  backup: StoreSpec;
}

export interface PoolSpec extends CompositeBase {
  type: 'pool';
  members: StoreSpec[];
  /** One for each member. */
  weights?: number[];
  strategy: PoolStrategy;
}

export type StoreSpec = PlainSpec | TieredSpec | MirrorSpec | PoolSpec;

export function membersOf(spec: StoreSpec): StoreSpec[] {
  if (spec.type === 'tiered') return [spec.hot, spec.cold];
  if (spec.type === 'mirror') return [spec.primary, spec.backup];
  return spec.type === 'pool' ? spec.members : [];
}
