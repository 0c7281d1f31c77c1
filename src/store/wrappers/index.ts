// The one place where the layers are put in order.
import type { Driver } from '../driver.js';
import { withConditions } from './conditions.js';
import { withMetrics, type Meter } from './metrics.js';
import { withPrefix } from './prefix.js';
import { withRetry, type RetryOptions } from './retry.js';

export interface WrapperOptions extends RetryOptions {
  prefix: string;
  meters?: readonly Meter[];
}

/**
 * Retry lies outside the conditions, so that each attempt is checked afresh: a look from before a minute of backoff
 * would prove nothing. The prefix lies inside both, so that their own requests cannot leave it. The meters
 * lie innermost, and see all that is sent.
 */
export function withWrappers(driver: Driver, options: WrapperOptions): Driver {
  const metered = options.meters ? withMetrics(driver, options.meters) : driver;
  return withRetry(withConditions(withPrefix(metered, options.prefix)), options);
}
