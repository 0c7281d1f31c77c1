// One try of a change, or of a batch of deletions: its requests, and what is made of their answers.
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import type { FileState } from '../file-state.js';
import type { Journal } from '../journal/journal.js';
import type { ChangeTable } from './change-table.js';
import type { Change } from './change.js';
import type { Observer, Reconciler } from './reconciler.js';
import type { Contradiction, Sender } from './sender.js';
import type { Outcome } from './verifier.js';

/** A store that fails a condition this often in a row, while each HEAD shows that it holds, will always fail it. */
const MAX_CONTRADICTIONS = 4;

/** After a lost race, an append waits a random time of up to this many of its own tries, and milliseconds. */
const JITTER = { tries: 4, longest: 2000 };

export interface QueueParts {
  table: ChangeTable;
  journal: Journal;
  sender: Sender;
  reconciler: Reconciler;
  observer: Observer;
  log: Log;
  signal: AbortSignal;
}

/** A step throws if its change must be tried again after a backoff, or given up. */
export class Steps {
  constructor(
    private readonly parts: QueueParts,
    /** Ends a change that is done. */
    private readonly drop: (change: Change) => void,
  ) {}

  /** Sends the deletions in one request. Returns the step for each of them. */
  deleteTogether(changes: Change[]): (change: Change) => Promise<void> {
    const { journal, sender, reconciler } = this.parts;
    const request = journal.sync().then(async () => {
      const due = changes.filter((change) => change.intent.kind === 'delete');
      const stored = due.filter((change) => sender.hasToDelete(change));
      return { due: new Set(due), failures: stored.length > 0 ? await sender.delete(stored) : undefined };
    });
    return async (change) => {
      const { due, failures } = await request;
      if (!due.has(change)) return;
      const error = failures?.get(change.key);
      if (!error) {
        reconciler.deleted(change);
        return;
      }
      if (error.kind !== 'precondition') throw error;
      const seen = await sender.verifier.look(change);
      const found = seen.kind === 'observed' ? seen.found : undefined;
      const isUnchanged = found && found.version === change.stored?.version && !change.outlivesDeletion(found);
      this.apply(change, isUnchanged ? { kind: 'contradicted', error } : seen);
    };
  }

  async step(change: Change): Promise<void> {
    const { table, journal, sender, reconciler, observer } = this.parts;
    const { intent, key } = change;
    if (change.inDoubt) {
      const seen = await sender.verifier.look(change);
      change.inDoubt = false;
      // A copy of the file may have landed at another key, and until that is known this key says nothing of it.
      const isClaimedElsewhere = change.file && (table.claimOn(change.file) ?? change) !== change;
      if (seen.kind !== 'observed' || !isClaimedElsewhere) reconciler.apply(change, seen);
    } else if (intent.kind === 'keep') {
      await journal.sync();
      const marker = await sender.keep(key);
      if (marker) observer.holds(key, (change.stored = marker), true);
      if (change.intent === intent) this.drop(change);
    } else if (intent.kind === 'store' && intent.file.isStored) {
      this.drop(change);
    } else if (intent.kind === 'store') {
      table.claim(intent.file, change);
      await this.store(change, intent.file);
    }
  }

  private async store(change: Change, file: FileState): Promise<void> {
    const { sender, signal } = this.parts;
    const [startedAt, racesLost] = [performance.now(), change.racesLost];
    let outcome = await sender.store(change, file);
    this.apply(change, outcome);
    // Appends were merged onto what the first HEAD found. Another HEAD of a busy file might never find the same.
    if (outcome.kind === 'observed' && change.appender === file && change.racesLost === racesLost) {
      this.apply(change, (outcome = await sender.store(change, file, { isOriginCurrent: true })));
    }
    if (outcome.kind !== 'observed' || change.appender !== file) return;
    const longest = (performance.now() - startedAt) * Math.min(change.racesLost, JITTER.tries);
    await sleep(Math.random() * Math.min(longest, JITTER.longest), undefined, { signal });
  }

  private apply(change: Change, outcome: Outcome | Contradiction): void {
    if (outcome.kind === 'contradicted') throw errorFor(outcome, ++change.contradictions >= MAX_CONTRADICTIONS);
    change.contradictions = 0;
    this.parts.reconciler.apply(change, outcome);
    if (outcome.kind === 'unfinished') throw new StoreError('unavailable', 'the store has not finished writing it');
  }
}

/** A driver words a failed condition as a conflict, which the HEAD has shown to be untrue. */
function errorFor({ error }: Contradiction, isFinal: boolean): StoreError {
  const reason =
    error.kind === 'no-upload' ? error.message : 'the store fails a condition that its own HEAD shows to hold';
  return new StoreError(isFinal ? 'unsupported' : 'unavailable', reason);
}
