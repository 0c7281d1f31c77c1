import type { Log } from '../support/log.js';
import { abandonedJournals, claimJournal } from '../writeback/journal/claim.js';

/** Counts the changes in a source's journals that no running daemon has locked. */
export function waitingChanges(stateDir: string): number {
  return abandonedJournals(stateDir).reduce((sum, { keys }) => sum + keys.length, 0);
}

/** The files that were written to and never closed, as the next mount of the source will find them. */
export function unfinishedFiles(stateDir: string, mountPoint: string, log: Log): string[] {
  const { journal, contents } = claimJournal({ stateDir, mountPoint, readOnly: false }, log);
  journal.close();
  return [...new Set(contents.drafts.map(({ key }) => key))];
}
