// The interface between a driver's module and the registry of schemes.
import type { DriverOptions as StoreOptions } from '../config/store-spec.js';
import type { Log } from '../support/log.js';
import type { Driver } from './driver.js';

export type { StoreOptions };

export interface Source {
  scheme: string;
  /** What follows `://` up to the query, as it was typed. */
  location: string;
  /** The URL query's options, merged over those from flags and config. */
  options: StoreOptions;
}

export interface ProviderContext {
  log: Log;
  /** Where small facts, such as a bucket's region, may be kept between runs. */
  cacheDir?: string;
  /** A local directory that is missing opens all the same, as a bucket that has yet to be created does. */
  mayBeMissing?: boolean;
  /** Called for each name that a listing skips, such as a symbolic link in a local directory. */
  onPassedOver?: (key: string, reason: string) => void;
}

export interface Connection {
  /** Addresses the whole bucket, with no retries of its own. */
  driver: Driver;
  /** Empty, or ending in `/`. */
  prefix: string;
  /** The same for every spelling of one bucket, different for any other, and free of secrets. */
  identity: string;
  /** Added to authentication errors: the provider's name, and where credentials are looked for. */
  credentialsHelp?: string;
}

/** Bad options and missing credentials fail with a `UserError`. */
export type Provider = (source: Source, context: ProviderContext) => Promise<Connection>;
