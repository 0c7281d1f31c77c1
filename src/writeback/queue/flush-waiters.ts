// How callers wait for their changes, and hear what became of them.
import { isStoreError, StoreError } from '../../store/errors.js';
import { allFinished } from '../../support/promises.js';
import type { Failure, Failures } from '../failures.js';
import type { FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import type { ChangeTable } from './change-table.js';
import { Change } from './change.js';
import type { WritebackQueue } from './queue.js';

/** A file is followed through renames by its working copy. A deletion stays at its key. */
export type Ticket = FileState | Change;

export function ticketOf(change: Change): Ticket {
  return change.file ?? change;
}

export class FlushWaiters {
  private dismissed: StoreError | undefined;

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
    // After a kill, a finished change that the journal still had would be sent again, though others may have deleted it.
    this.journal.commit();
    // A rename's source that someone else deleted matters less than whatever else went wrong.
    const worst = failures.find(({ error }) => error.kind !== 'not-found');
    if (worst) throw worst.error;
    for (const result of waited) if (result.status === 'rejected') throw result.reason;
    if (failures[0]) throw failures[0].error;
  }

  /** The caller has heard of the copy's failure by other means. */
  told(file: FileState): void {
    this.failures.take((failure) => failure.tickets?.includes(file) === true);
  }

  /** Waits until the changes are no longer pending, whatever became of them. */
  async settle(changes: readonly Change[]): Promise<void> {
    await allFinished(changes.map((change) => this.wait(change)));
  }

  /** Waits until the ticket, as it is now, is stored or has failed for good. Throws what holds it up too long. */
  async wait(ticket: Ticket): Promise<void> {
    if (this.dismissed) throw this.dismissed;
    const goal = ticket instanceof Change ? Infinity : ticket.revision;
    const deadline = performance.now() + this.timeout;
    let setback: Error | undefined;
    let hurried: Change | undefined;
    for (let change; (change = this.pending(ticket, goal));) {
      if (change !== hurried) this.scheduler.hurry((hurried = change));
      setback = (await (setback ? newsBefore(change, deadline, setback) : change.nextNews())) ?? setback;
      if (isStoreError(setback, 'unauthenticated', 'no-bucket', 'aborted')) throw setback;
    }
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
}

/** A caller who joins a try that is about to fail still gets a whole timeout of its own. */
function newsBefore(change: Change, deadline: number, setback: Error): Promise<Error | undefined> {
  const left = deadline - performance.now();
  if (left <= 0) return Promise.reject(setback);
  if (left === Infinity) return change.nextNews();
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, left, setback);
    void change.nextNews().then((news) => {
      clearTimeout(timer);
      resolve(news);
    });
  });
}
