// While a store with a trash is mounted, the copies whose time is up are removed now and then.
import type { Log } from '../../support/log.js';
import type { Trash } from './view.js';

/** A sweep lists the whole trash, so it runs ten times in a retention, within these bounds. */
const PAUSE = { shortest: 1000, longest: 6 * 3_600_000 };
const SWEEPS_PER_RETENTION = 10;

export class Expiry {
  private timer: NodeJS.Timeout | undefined;
  private stopping: AbortController | undefined;

  constructor(
    private readonly trash: Trash,
    private readonly log: Log,
  ) {}

  /** Sweeps at once, and again as suits this retention. 0 stops it. */
  run(retention: number): void {
    clearTimeout(this.timer);
    this.stopping?.abort();
    if (retention === 0) return;
    const { signal } = (this.stopping = new AbortController());
    const pause = Math.min(Math.max(retention / SWEEPS_PER_RETENTION, PAUSE.shortest), PAUSE.longest);
    const sweep = async () => {
      try {
        const { removed, failures } = await this.trash.expire('', { signal });
        if (removed > 0) this.log.info({ removed }, 'Removed expired files from the trash');
        if (failures[0]) throw failures[0].error;
      } catch (error) {
        if (!signal.aborted) this.log.warn(`Expired files stay in the trash for now: ${(error as Error).message}`);
      }
      if (!signal.aborted) this.timer = setTimeout(() => void sweep(), pause).unref();
    };
    void sweep();
  }
}
