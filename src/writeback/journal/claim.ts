// One source may be mounted several times at once. Each mount holds a numbered journal of its own.

import fs from 'node:fs';
import path from 'node:path';
import { lockFile, type FileLock } from '../../support/file-lock.js';
import { NO_LOG, type Log } from '../../support/log.js';
import { isCorruption, sqliteCode } from '../../support/sqlite.js';
import { StateLog } from '../../support/state-log.js';
import { UserError } from '../../support/user-error.js';
import { newRescueName, rescueDirectory } from '../rescue.js';
import { stagedIn } from '../staging/staging.js';
import { Journal, type JournalContents } from './journal.js';

/** How long a process waits for another that is looking through the journals, in milliseconds. */
const SURVEY_TIMEOUT = 5000;

export interface ClaimedJournal {
  number: number;
  journal: Journal;
  contents: JournalContents;
}

/** A journal that no daemon holds, though it has work in it. */
export interface AbandonedJournal {
  directory: string;
  mountPoint: string | undefined;
  /** Each with a change that is unsent, or lost and not yet reported. */
  keys: string[];
}

function directoryOf(stateDir: string, number: number): string {
  return path.join(stateDir, `journal-${number}`);
}

function keysWithWork({ journal, contents }: ClaimedJournal): string[] {
  const unreported = contents.failures.filter(({ reported }) => !reported);
  const named = [...contents.changes, ...contents.drafts, ...unreported].map(({ key }) => key);
  const rescuing = contents.failures.flatMap(({ rescue }) => rescue?.layers.map(({ id }) => id) ?? []);
  const known = new Set([
    ...contents.segments.keys(),
    ...contents.drafts.map(({ layer: segment }) => segment),
    ...rescuing,
  ]);
  return [...new Set(named), ...stagedIn(journal.directory).filter((id) => !known.has(id))];
}

function hasWork(claim: ClaimedJournal): boolean {
  return keysWithWork(claim).length + claim.contents.uploads.length > 0;
}

function isDamage(error: unknown): boolean {
  return isCorruption(error) || error instanceof SyntaxError;
}

/** A supervisor keeps this file locked, so that no other mount takes the journal between two of its servers. */
export function reservationOf(journalDirectory: string): string {
  return path.join(journalDirectory, 'supervisor.lock');
}

function isReserved(directory: string): boolean {
  if (!fs.existsSync(reservationOf(directory))) return false;
  const lock = lockFile(reservationOf(directory), 0);
  lock?.release();
  return !lock;
}

/** Undefined if a daemon holds it. `resumed` is the state of the mount that has reserved it. */
function tryOpen(stateDir: string, number: number, log: Log, resumed?: StateLog): ClaimedJournal | undefined {
  if (!resumed && isReserved(directoryOf(stateDir, number))) return undefined;
  let journal: Journal | undefined;
  try {
    journal = new Journal(directoryOf(stateDir, number), log);
    if (resumed) journal.share(resumed);
    return { number, journal, contents: journal.read() };
  } catch (error) {
    journal?.close();
    if (sqliteCode(error)?.startsWith('SQLITE_BUSY')) return undefined;
    throw error;
  }
}

/** A damaged journal is moved to `recovered/` whole, and a new one that tells of it takes its place. */
function tryClaim(stateDir: string, number: number, log: Log): ClaimedJournal | undefined {
  try {
    return tryOpen(stateDir, number, log);
  } catch (error) {
    if (!isDamage(error)) throw error;
    const id = newRescueName();
    const kept = path.join(rescueDirectory(stateDir, id), 'damaged-journal');
    fs.mkdirSync(path.dirname(kept), { recursive: true, mode: 0o700 });
    fs.renameSync(directoryOf(stateDir, number), kept);
    const reason = `The journal is damaged, so what it held cannot be sent. It is kept, with its staged files, in ${kept}`;
    log.error(reason);
    const claim = tryOpen(stateDir, number, log);
    claim?.contents.failures.push({ id, key: '.', reason });
    claim?.journal.noteFailure(id, { id, key: '.', reason });
    claim?.journal.commit();
    return claim;
  }
}

function numbersIn(stateDir: string): number[] {
  const names = fs.existsSync(stateDir) ? fs.readdirSync(stateDir) : [];
  return names.flatMap((name) => /^journal-(\d+)$/.exec(name)?.[1] ?? []).map(Number);
}

/** Inspecting a journal locks it. This lock serialises inspections, so that none is mistaken for a live mount. */
function withSurveyLock<T>(stateDir: string, survey: () => T): T {
  let lock: FileLock | undefined;
  try {
    lock = lockFile(path.join(stateDir, 'journals.lock'), SURVEY_TIMEOUT);
  } catch {
    // Go on without the lock: a journal that is skipped as busy is reported by the next sync.
  }
  try {
    return survey();
  } finally {
    lock?.release();
  }
}

/** `own` is the number of the caller's journal, if it holds one. */
export function abandonedJournals(stateDir: string, own?: number): AbandonedJournal[] {
  const look = (number: number): AbandonedJournal => {
    const directory = directoryOf(stateDir, number);
    try {
      const claim = tryOpen(stateDir, number, NO_LOG);
      claim?.journal.close();
      return { directory, mountPoint: claim?.contents.mountPoint, keys: claim ? keysWithWork(claim) : [] };
    } catch {
      // An unreadable journal may hold unsent work, so it is reported.
      return { directory, mountPoint: undefined, keys: ['.'] };
    }
  };
  const others = numbersIn(stateDir).filter((number) => number !== own);
  if (others.length === 0) return [];
  return withSurveyLock(stateDir, () => others.map(look)).filter(({ keys }) => keys.length > 0);
}

function reclaim(stateDir: string, state: StateLog, log: Log): ClaimedJournal {
  const number = state.fact('journal') as number;
  const claim = withSurveyLock(stateDir, () => tryOpen(stateDir, number, log, state));
  if (claim) return claim;
  throw new UserError(`Another process has taken the journal in ${directoryOf(stateDir, number)}`);
}

/**
 * Takes a journal that no daemon holds. A writable mount takes one with work left in it, and first the one that was
 * left at its own mount point.
 */
export function claimJournal(
  { stateDir, readOnly, mountPoint }: { stateDir: string; readOnly: boolean; mountPoint?: string },
  log: Log,
  state = new StateLog(),
): ClaimedJournal {
  if (state.isResumed) return reclaim(stateDir, state, log);
  fs.mkdirSync(stateDir, { recursive: true, mode: 0o700 });
  const free: ClaimedJournal[] = [];
  function choose(): ClaimedJournal | undefined {
    const busy = readOnly ? [] : free.filter(hasWork);
    const own = busy.find(({ contents }) => contents.mountPoint === mountPoint);
    return own ?? busy[0] ?? free.find((claim) => !hasWork(claim));
  }
  return withSurveyLock(stateDir, () => {
    const highest = Math.max(0, ...numbersIn(stateDir));
    let chosen: ClaimedJournal | undefined;
    try {
      for (let number = 1; !chosen; number++) {
        const claim = tryClaim(stateDir, number, log);
        if (claim) free.push(claim);
        if (number >= highest) chosen = choose();
      }
      state.noteFact('journal', chosen.number);
      chosen.journal.share(state);
      if (mountPoint !== undefined) chosen.journal.noteMountPoint(mountPoint);
      return chosen;
    } finally {
      for (const other of free.filter((claim) => claim !== chosen)) {
        if (hasWork(other)) log.warn(`Unsent changes wait in ${other.journal.directory} for another writable mount.`);
        other.journal.close();
      }
    }
  });
}
