// Runs the changes that the scheduler lets go, and sorts their failures into those that may pass and those that won't.
import { isStoreError, StoreError } from '../../store/errors.js';
import { mayHaveApplied } from '../../store/outcome.js';
import type { Log } from '../../support/log.js';
import type { Journal } from '../journal/journal.js';
import type { ChangeTable } from './change-table.js';
import type { Change, Intent } from './change.js';
import type { Runner, WritebackQueue } from './queue.js';
import type { Observer, Reconciler } from './reconciler.js';
import type { Sender } from './sender.js';

/** The pause after a change's first setback, and the most that it doubles to. */
const BACKOFF = { first: 1000, longest: 30_000 };

function isRefusal(error: unknown): error is StoreError {
  return isStoreError(
    error,
    'denied',
    'read-only',
    'archived',
    'key-too-long',
    'metadata-too-large',
    'object-too-large',
    'no-space',
    'invalid',
    'unsupported',
  );
}

export interface DispatcherParts {
  table: ChangeTable;
  journal: Journal;
  sender: Sender;
  reconciler: Reconciler;
  observer: Observer;
  scheduler: () => WritebackQueue;
  drop: (change: Change) => void;
  log: Log;
  signal: AbortSignal;
}

export class Dispatcher implements Runner {
  /** When any change last got an answer. */
  private answeredAt = 0;

  constructor(private readonly parts: DispatcherParts) {}

  isBlocked(change: Change): boolean {
    return this.parts.table.isBlocked(change);
  }

  run(change: Change): Promise<void> {
    return this.supervise(change, () => this.step(change));
  }

  async runDeletions(changes: Change[]): Promise<void> {
    const { journal, sender, reconciler } = this.parts;
    const request = journal.sync().then(async () => {
      const due = changes.filter((change) => change.intent.kind === 'delete');
      const stored = due.filter((change) => sender.hasToDelete(change));
      return { due: new Set(due), failures: stored.length > 0 ? await sender.delete(stored) : undefined };
    });
    await Promise.all(
      changes.map((change) =>
        this.supervise(change, async () => {
          const { due, failures } = await request;
          if (!due.has(change)) return;
          const error = failures?.get(change.key);
          if (!error) {
            reconciler.deleted(change);
            return;
          }
          if (error.kind !== 'precondition') throw error;
          const seen = await sender.look(change);
          if (seen.kind === 'observed' && seen.found && seen.found.version === change.stored?.version) throw error;
          reconciler.apply(change, seen);
        }),
      ),
    );
  }

  private async step(change: Change): Promise<void> {
    const { table, journal, sender, reconciler, observer, drop } = this.parts;
    const { intent, key } = change;
    if (change.inDoubt) {
      const seen = await sender.look(change);
      change.inDoubt = false;
      reconciler.apply(change, seen);
    } else if (intent.kind === 'keep') {
      await journal.sync();
      const marker = await sender.keep(key);
      if (marker) observer.holds(key, (change.stored = marker), true);
      if (change.intent === intent) drop(change);
    } else if (intent.kind === 'store' && intent.file.isStored) {
      drop(change);
    } else if (intent.kind === 'store') {
      table.claim(intent.file, change);
      const outcome = await sender.store(change, intent.file);
      reconciler.apply(change, outcome);
      if (outcome.kind === 'unfinished') throw new StoreError('unavailable', 'the store has not finished writing it');
    }
  }

  private async supervise(change: Change, step: () => Promise<void>): Promise<void> {
    const { table, journal, scheduler, signal } = this.parts;
    const { intent, inDoubt } = change;
    const startedAt = performance.now();
    let setback: Error | undefined;
    change.running = true;
    try {
      await step();
      this.answeredAt = performance.now();
    } catch (error) {
      if (signal.aborted) return;
      // A refusal settles nothing if an earlier try may have landed, or if it only refuses to say whether one did.
      if (isRefusal(error) && !inDoubt && !mayHaveApplied(error)) this.refuse(change, intent, error);
      else setback = error as Error;
    } finally {
      change.running = false;
      change.upload = undefined;
    }

    if (table.get(change.key) === change) {
      change.inDoubt = setback !== undefined && (inDoubt || change.attempts.length > 0 || intent.kind === 'delete');
      if (!change.inDoubt) table.releaseClaims(change);
      // A look that is answered says nothing of the write that keeps failing.
      if (setback || !inDoubt) change.setbacks = setback ? change.setbacks + 1 : 0;
      if (setback) this.postpone(change, setback, startedAt);
      else scheduler().wake(change);
      table.update(change);
    }
    journal.syncSoon();
  }

  private refuse(change: Change, refused: Intent, error: StoreError): void {
    const stillWanted =
      change.intent.kind === refused.kind && (refused.kind !== 'store' || refused.file === change.file);
    if (stillWanted) this.parts.reconciler.refuse(change, error);
  }

  private postpone(change: Change, error: Error, startedAt: number): void {
    const { table, scheduler, log } = this.parts;
    if (change.setbacks === 1) log.warn(`${change.key}: not sent yet, and kept in the journal: ${error.message}`);
    scheduler().schedule(change, Math.min(BACKOFF.first * 2 ** (change.setbacks - 1), BACKOFF.longest));

    // Callers wait on other changes too: those behind this one and, in an outage, all that have yet to get a turn.
    const outage = isStoreError(error, 'timeout') && this.answeredAt < startedAt;
    const heldUp = new Set([change, ...(outage ? scheduler().queued() : [])]);
    for (const held of heldUp) {
      held.announce(error);
      for (const next of table.blockedBy(held)) heldUp.add(next);
    }
  }
}
