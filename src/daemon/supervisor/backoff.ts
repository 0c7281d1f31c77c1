// Decides how soon a server that has died is replaced, and when to stop trying.
import type { RestartCause } from '../monitoring/status.js';

export const MOST_FAILURES = 10;
const WITHOUT_DELAY = 3;
const DELAY = { first: 100, longest: 3000 };
/** A server that lasts this many milliseconds was not in a crash loop. */
const SETTLED = 60_000;

export interface Death {
  cause: RestartCause;
  lifetime: number;
  /** It answered a call, or moved bytes to or from the store. */
  progressed: boolean;
}

export class Backoff {
  /** Deaths in a row. */
  failures = 0;

  /**
   * Milliseconds to wait, or undefined to give up. Work done before a kill from outside shows that restarting helps.
   * Before a crash it does not: one call may be crashing each server while others get their answers.
   */
  after({ cause, lifetime, progressed }: Death): number | undefined {
    if (lifetime >= SETTLED || (cause === 'killed' && progressed)) this.failures = 0;
    if (++this.failures >= MOST_FAILURES) return undefined;
    const excess = this.failures - WITHOUT_DELAY;
    return excess <= 0 ? 0 : Math.min(DELAY.first * 2 ** (excess - 1), DELAY.longest);
  }
}
