// Applies each outcome to the change table and the file's state. It is synchronous, so it sees one consistent state.
import type { ObjectInfo } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { conflictKey } from '../../store/formats/conflict-copy.js';
import { S_IFREG } from '../../store/formats/mode.js';
import { decodeAttributes } from '../../store/formats/posix-metadata.js';
import { isUpdateOf } from '../../store/formats/write-token.js';
import { isDirectoryKey } from '../../store/keys.js';
import { sameBytes } from '../../store/versions.js';
import type { Failure } from '../failures.js';
import type { FileState } from '../file-state.js';
import type { ChangeTable } from './change-table.js';
import type { Attempt, Change } from './change.js';
import type { Outcome } from './verifier.js';

/** What the bucket has confirmed. Only files have events. */
export type WritebackEvent =
  | { kind: 'stored' | 'deleted'; path: string }
  | { kind: 'renamed'; path: string; from: string }
  | { kind: 'conflict'; path: string; keptAs: string };

export interface Observer {
  event(event: WritebackEvent): void;
  /** The key is now known to hold this, or nothing. `ours` says that this mount made it so. */
  holds(key: string, object: ObjectInfo | undefined, ours: boolean): void;
  /** Two objects have the same bytes. */
  duplicated(from: ObjectInfo, to: ObjectInfo): void;
  /** Another writer's bytes are about to go before the file's appends, which changes bytes that may have been read. */
  merging(file: FileState): void;
  /** The pending change at this key was dropped, so the kernel's view of it must be invalidated. */
  reverted(key: string): void;
}

export interface ReconcilerEffects {
  send(change: Change): void;
  /** Ends a change that is done, or that will never be. */
  drop(change: Change): void;
  /** `lost` is a file whose written bytes must be set aside. */
  report(failure: Failure, lost?: FileState): void;
  discard(file: FileState): void;
}

/** A link's bytes are its target, and an append would corrupt encoded ones. */
function takesAppends({ details }: ObjectInfo): boolean {
  const { type = S_IFREG } = decodeAttributes(details?.metadata ?? {}, false);
  return type === S_IFREG && details?.headers.contentEncoding === undefined;
}

export class Reconciler {
  readonly counts = { conflicts: 0, refusals: 0 };

  constructor(
    private readonly table: ChangeTable,
    private readonly observer: Observer,
    private readonly effects: ReconcilerEffects,
    private readonly onConflict: 'keep-both' | 'overwrite',
  ) {}

  apply(change: Change, outcome: Outcome): void {
    switch (outcome.kind) {
      case 'landed': {
        if (outcome.isSource && outcome.attempt.file) this.spareOrigin(outcome.attempt.file.origin, change.key, false);
        this.landed(change, outcome.attempt, outcome.object);
        return;
      }
      case 'landed-beneath': {
        const { attempt, found } = outcome;
        // Any other write that was made meanwhile needs the version that we stored, which is gone.
        const file = change.appender === attempt.file ? attempt.file : undefined;
        if (file) this.observer.merging(file);
        if (file) this.landed(change, attempt, found);
        else this.observed(change, found);
        return;
      }
      case 'unfinished': {
        this.unfinished(change, outcome.found);
        return;
      }
      case 'observed': {
        this.observed(change, outcome.found);
        return;
      }
      case 'origin-moved': {
        this.originMoved(outcome.file, outcome.found);
        return;
      }
      case 'superseded':
        return;
    }
  }

  deleted(change: Change): void {
    // With nothing stored no request was sent, and only a directory's own entry is left to forget.
    if (change.stored || isDirectoryKey(change.key)) this.observer.holds(change.key, undefined, true);
    if (change.stored && !change.movedAway && !isDirectoryKey(change.key)) {
      this.observer.event({ kind: 'deleted', path: change.key });
    }
    change.stored = null;
    if (change.intent.kind === 'delete') this.effects.drop(change);
  }

  /** Handles a permanent failure: drops the change, sets written bytes aside, and shows the bucket's object again. */
  refuse(change: Change, error: StoreError): void {
    const { file, key, stored } = change;
    const failure = new StoreError(error.kind, `${key || '/'}: ${error.message}`, { cause: error });
    const moved = file?.origin?.key === key ? undefined : file?.origin;
    const source = moved && { key: moved.key, version: moved.version };
    if (file) {
      file.fail(failure);
      this.spareOrigin(file.origin, key, error.kind !== 'source-changed' && error.kind !== 'not-found');
    } else if (stored) {
      this.observer.holds(key, stored, false);
    }
    this.counts[error.kind === 'precondition' ? 'conflicts' : 'refusals']++;
    this.effects.drop(change);
    this.effects.report({ key, error: failure, tickets: [change, file], source }, file);
    this.observer.reverted(key);
  }

  /** Makes the next try conditional on the incomplete object, so that it replaces it. */
  private unfinished(change: Change, found: ObjectInfo): void {
    const { file, key } = change;
    if (file?.origin?.key === key && file.needsOrigin) {
      this.observed(change, found);
      return;
    }
    change.stored = found;
    if (file?.origin?.key === key) file.loseOrigin();
  }

  private landed(change: Change, attempt: Attempt, object: ObjectInfo): void {
    const { file } = attempt;
    change.stored = object;
    change.attempts = [];
    change.racesLost = 0;
    this.observer.holds(change.key, object, true);
    this.announce(change, file?.origin?.key ?? change.key);
    if (!file) return;
    if (file.origin && attempt.topLayer === undefined) this.duplicated(file.origin, object);
    file.rebase(object, attempt);
    const next = this.table.changeOf(file);
    if (next === change && file.isStored) this.effects.drop(change);
    else if (next) this.table.update(next);
  }

  private duplicated(from: ObjectInfo, to: ObjectInfo): void {
    this.observer.duplicated(from, to);
    const source = from.key === to.key ? undefined : this.table.get(from.key);
    if (!source) return;
    source.duplicated = from.version;
    this.table.update(source);
  }

  private announce(change: Change, from: string): void {
    const path = change.key;
    change.movedAway = false;
    if (isDirectoryKey(path)) return;
    const source = from === path ? undefined : this.table.get(from);
    if (source) source.movedAway = true;
    this.observer.event(from === path ? { kind: 'stored', path } : { kind: 'renamed', path, from });
  }

  private observed(change: Change, found: ObjectInfo | undefined): void {
    const { key, file } = change;
    const stored = (change.stored = file?.origin?.key === key ? file.origin : change.stored);
    const isRewritten = found !== undefined && change.outlivesDeletion(found);
    if (found?.version === stored?.version && !isRewritten) return;
    this.observer.holds(key, found, false);
    const harmless = isDirectoryKey(key) || (found && stored && sameBytes(found, stored) && !isRewritten);
    // A write to part of a file leaves the rest of their version whole, so it needs less than proof.
    const isPatchable = found && stored && stored === file?.origin && file.needsOrigin && isUpdateOf(found, stored);
    if (found && file?.exclusive === 'claim') this.loseClaim(change, file);
    else if (found && file?.exclusive) this.contested(change, file, found);
    else if (harmless || isPatchable) this.accept(change, found);
    else if (file && file === change.appender && (!found || takesAppends(found))) this.merge(change, file, found);
    else if (file) this.contested(change, file, found);
    else if (!found || !stored) change.stored = null;
    else {
      change.stored = found;
      this.refuse(change, new StoreError('precondition', 'it was not deleted, since someone else has changed it'));
    }
  }

  /**
   * Makes the change conditional on the key's current object. A file that replaces another does not inherit from it.
   */
  private accept(change: Change, found: ObjectInfo | undefined): void {
    const { file } = change;
    const replaces = file?.origin ? file.origin.key !== change.key : change.stored !== null;
    change.stored = found ?? null;
    if (!file || replaces) return;
    if (found) file.replaceOrigin(found);
    else file.loseOrigin();
  }

  /** No attempt has landed in `found`, and none can land on it. */
  private merge(change: Change, file: FileState, found: ObjectInfo | undefined): void {
    this.observer.merging(file);
    file.mergeOnto(found);
    change.stored = found ?? null;
    change.attempts = [];
    this.table.update(change);
  }

  /** Only the call that made the claim needs to know, and there is nothing of the user's to keep. */
  private loseClaim(change: Change, file: FileState): void {
    file.fail(new StoreError('precondition', `${change.key}: someone else made it first`));
    this.effects.drop(change);
    this.effects.discard(file);
    this.observer.reverted(change.key);
  }

  /** Resolves a conflict: another writer replaced or deleted the version that our write expected. */
  private contested(change: Change, file: FileState, found: ObjectInfo | undefined): void {
    const builtOnIt = file.origin?.key === change.key;
    if (builtOnIt && (file.needsOrigin || file.sealed.length === 0)) {
      const what = found ? 'replaced' : 'deleted';
      this.refuse(change, new StoreError('precondition', `someone else ${what} the version that was changed`));
      return;
    }
    const nothingToLose = !found || (found.size === 0 && file.size === 0 && !file.exclusive);
    if (nothingToLose || (this.onConflict === 'overwrite' && found.version !== change.spared)) {
      this.accept(change, found);
      return;
    }

    if (file.exclusive && file.size === 0) {
      this.refuse(change, new StoreError('precondition', 'someone else made it first'));
      return;
    }

    if (builtOnIt) file.loseOrigin();
    file.loseConflict(conflictKey(change.key));
    this.effects.send(this.table.set(file.key, { kind: 'store', file }, null));
    const message = `${change.key}: someone else changed it first, so this version is kept as ${file.key}`;
    this.effects.drop(change);
    this.effects.report({ key: change.key, error: new StoreError('precondition', message), tickets: [change, file] });
    this.observer.reverted(change.key);
    this.counts.conflicts++;
    this.observer.event({ kind: 'conflict', path: change.key, keptAs: file.key });
  }

  /** The object that a renamed file comes from is no longer the version that was renamed. */
  private originMoved(file: FileState, found: ObjectInfo | undefined): void {
    const { origin } = file;
    const change = this.table.changeOf(file);
    if (!origin || !change) return;
    this.observer.holds(origin.key, found, false);
    const source = this.table.get(origin.key);
    if (found && sameBytes(found, origin)) {
      if (source?.stored?.version === origin.version) source.stored = found;
      if (source) this.table.update(source);
      file.replaceOrigin(found);
    } else if (file.needsOrigin) {
      const error = found
        ? new StoreError('source-changed', `${origin.key} was changed by someone else before it could be moved`)
        : new StoreError('not-found', `${origin.key} was deleted by someone else before it could be moved`);
      this.refuse(change, error);
      return;
    } else {
      file.loseOrigin();
    }
    this.table.update(change);
  }

  /** A file that was not copied must not be deleted from its old key, nor overwritten there in silence. */
  private spareOrigin(origin: ObjectInfo | undefined, key: string, stillThere: boolean): void {
    if (!origin || origin.key === key) return;
    this.table.spare(origin);
    if (stillThere) this.observer.holds(origin.key, origin, false);
    this.observer.reverted(origin.key);
  }
}
