// The order of the generic wrappers around every driver.
import type { Driver } from '../driver.js';
import { withConditions } from './conditions.js';
import { withHedging } from './hedging.js';
import { withMetrics, type Meter } from './metrics.js';
import { withPacing } from './pacing.js';
import { withPrefix } from './prefix.js';
import { withRetry, type RetryOptions } from './retry.js';

export interface WrapperOptions extends RetryOptions {
  prefix: string;
  meters?: readonly Meter[];
}

/**
 * Retry is outermost, so that each attempt waits for its turn and is checked again. Conditions are checked after that
 * wait, just before the write. The prefix is inside them, so that their own requests stay within it. Hedging times a request from when it is sent. The meters are
 * innermost, and see every request.
 */
export function withWrappers(driver: Driver, options: WrapperOptions): Driver {
  const metered = options.meters ? withMetrics(driver, options.meters) : driver;
  const checked = withConditions(withPrefix(withHedging(metered), options.prefix));
  return withRetry(withPacing(checked, options.timeout), options);
}
