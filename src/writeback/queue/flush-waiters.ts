// Lets close, fsync and sync wait for pending changes, and returns their errors.
import { isStoreError, StoreError } from '../../store/errors.js';
import { allFinished } from '../../support/promises.js';
import type { Failure, Failures } from '../failures.js';
import type { FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import type { ChangeTable } from './change-table.js';
import { Change } from './change.js';
import type { WritebackQueue } from './queue.js';

/** What a caller waits on: a file's state, which follows it through renames, or the deletion at a key. */
export type Ticket = FileState | Change;

export function ticketOf(change: Change): Ticket {
  return change.file ?? change;
}

export class FlushWaiters {
  private dismissed: StoreError | undefined;
  private progressAt = -Infinity;

  constructor(
    private readonly table: ChangeTable,
    private readonly scheduler: WritebackQueue,
    private readonly failures: Failures,
    private readonly journal: Journal,
    private readonly timeout: number,
  ) {}

  /** Waits for the bucket, then throws the first failure of these tickets, or the first that is `alsoConcerned`. */
  async confirm(tickets: readonly Ticket[], alsoConcerned?: (failure: Failure) => boolean): Promise<void> {
    const waited = await Promise.allSettled(tickets.map((ticket) => this.wait(ticket)));
    const own = new Set<Ticket | undefined>(tickets);
    const failures = this.failures.take(
      (failure) =>
        failure.tickets?.some((ticket) => ticket && own.has(ticket)) === true || alsoConcerned?.(failure) === true,
    );
    // Commit before the caller returns: replaying a finished write after a kill could revive a file that others
    // deleted.
    this.journal.commit();
    // Prefer any other error to ENOENT for a rename's source, which a directory rename ignores.
    const worst = failures.find(({ error }) => error.kind !== 'not-found');
    if (worst) throw worst.error;
    for (const result of waited) if (result.status === 'rejected') throw result.reason;
    if (failures[0]) throw failures[0].error;
    for (const ticket of tickets) {
      if (!(ticket instanceof Change) && ticket.exclusive === 'claim' && ticket.failure) throw ticket.failure;
    }
  }

  /** Marks the file's failures as returned to a caller, so that no later fsync returns them again. */
  told(file: FileState): void {
    this.failures.take((failure) => failure.tickets?.includes(file) === true);
  }

  /** Waits until the changes are no longer pending, whatever became of them. */
  async settle(changes: readonly Change[]): Promise<void> {
    await allFinished(changes.map((change) => this.wait(change)));
  }

  /**
   * Waits until the ticket's current revision is stored or refused. Throws the last transient error after the
   * timeout, though not while bytes move: the attempt that is under way, or next in the queue, is then waited for.
   */
  async wait(ticket: Ticket): Promise<void> {
    if (this.dismissed) throw this.dismissed;
    const goal = ticket instanceof Change ? Infinity : ticket.revision;
    const deadline = performance.now() + this.timeout;
    let transient: Error | undefined;
    let expedited: Change | undefined;
    for (let change; (change = this.pending(ticket, goal));) {
      if (change !== expedited) this.scheduler.expedite((expedited = change));
      const failure = await (transient ? this.updateBefore(change, deadline, transient) : change.nextUpdate());
      if (isStoreError(failure, 'unauthenticated', 'no-bucket', 'aborted')) throw failure;
      if (failure && performance.now() >= deadline && this.pending(ticket, goal)) throw failure;
      transient = failure ?? transient;
    }
  }

  /** Call whenever a request of the queue makes progress. */
  progressed(): void {
    this.progressAt = performance.now();
  }

  /** Fails every caller that is still waiting. */
  dismiss(): void {
    this.dismissed = new StoreError('aborted', 'the mount has stopped');
    for (const change of this.table.all()) change.announce(this.dismissed);
  }

  private pending(ticket: Ticket, goal: number): Change | undefined {
    if (ticket instanceof Change) return this.table.get(ticket.key) === ticket ? ticket : undefined;
    return ticket.storedRevision < goal ? this.table.changeOf(ticket) : undefined;
  }

  /** Waits for the change's next update. The deadline is the caller's own, however long the change had been failing. */
  private updateBefore(change: Change, deadline: number, transient: Error): Promise<Error | undefined> {
    if (deadline === Infinity) return change.nextUpdate();
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const check = () => {
        const left = Math.max(deadline, this.progressAt + this.timeout / 4) - performance.now();
        if (left > 0) timer = setTimeout(check, left);
        else reject(transient);
      };
      check();
      void change.nextUpdate().then((update) => {
        clearTimeout(timer);
        resolve(update);
      });
    });
  }
}
