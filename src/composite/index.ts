// composite/ owns the stores made of other stores: tiers/, pool/ and mirror/, with what they share in members/. It may
// import transfer/, store/, config/ and support/, and never policy/ or open/. This file has the types that all three
// are built from.
import type { Driver } from '../store/driver.js';
import type { Log } from '../support/log.js';

export interface NamedDriver {
  name: string;
  driver: Driver;
}

/** The settings of every composite. Times are in milliseconds. */
export interface CompositeSettings {
  name: string;
  log: Log;
  /** How many composites, this one included, lie between the caller and the deepest bucket. */
  height: number;
  /** How long a call may make no progress before it fails. */
  timeout: number;
  /** How long a member may make none before another is asked. */
  memberTimeout: number;
}
