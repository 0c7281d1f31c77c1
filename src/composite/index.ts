import type { Driver } from '../store/driver.js';
import type { Log } from '../support/log.js';

export interface NamedDriver {
  name: string;
  driver: Driver;
}

/** What every store that is made of others is given. Times are in milliseconds. */
export interface CompositeSettings {
  name: string;
  log: Log;
  /** How many such layers lie between this one's caller and the farthest bucket. */
  height: number;
  /** How long a call may make no progress before it fails. */
  timeout: number;
  /** How long a member may make none before another is asked. */
  patience: number;
}
