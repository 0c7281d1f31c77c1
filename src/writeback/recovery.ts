// Rebuilds the pending changes from the journal of an earlier mount, and clears its staging directory.

import { StoreError } from '../store/errors.js';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import type { OpenUploads } from '../transfer/open-uploads.js';
import type { Failures } from './failures.js';
import { FileState } from './file-state.js';
import type { ClaimedJournal } from './journal/claim.js';
import type { ChangeTable } from './queue/change-table.js';
import type { Change, Intent } from './queue/change.js';
import type { Reconciler } from './queue/reconciler.js';
import type { Sender } from './queue/sender.js';
import type { SavedFiles } from './saved-files.js';
import { Staging, stagedIn } from './staging/staging.js';

export interface RecoveryParts extends ClaimedJournal {
  table: ChangeTable;
  staging: Staging;
  sender: Sender;
  reconciler: Reconciler;
  failures: Failures;
  uploads: OpenUploads;
  saved: SavedFiles;
  /** The machine has stayed up, so a staging file that is all there has the right bytes. */
  isResumed: boolean;
  log: Log;
}

function restoreChanges({ contents, journal, table, staging, saved }: RecoveryParts): Change[] {
  const files = new Map<string | undefined, FileState>();
  const restored = contents.changes.map(({ key, record }) => {
    let intent: Intent = { kind: record.intent === 'keep' ? 'keep' : 'delete' };
    if (record.copy) {
      const records = record.copy.layers.flatMap((id) => contents.segments.get(id) ?? []);
      const segments = () => records.map((segment) => staging.restoreSegment(segment));
      const file = saved.journalled.get(record.copy.id) ?? FileState.restore(key, record.copy, segments());
      intent = { kind: 'store', file };
      files.set(record.copy.id, intent.file);
    }
    const change = table.set(key, intent, record.stored);
    change.restore(record);
    journal.restored(change);
    return { change, attempts: record.attempts };
  });
  return restored.map(({ change, attempts }) => {
    change.attempts = attempts.map(({ copy: id, ...attempt }) => {
      const file = files.get(id) ?? (id === undefined ? id : saved.journalled.get(id));
      // Format 1 does not record the size.
      const top = attempt.topLayer === undefined ? file?.origin : contents.segments.get(attempt.topLayer);
      return { ...attempt, size: attempt.size ?? top?.size, file };
    });
    change.inDoubt = attempts.length > 0 || change.isReplayedDeletion;
    for (const { file } of change.attempts) if (file) table.claim(file, change);
    return change;
  });
}

/** Only a file that the journal shows to be finished with is deleted. Any other goes to `recovered/`. */
function clearStaging({ contents, journal, staging, failures, saved }: RecoveryParts): void {
  for (const record of contents.failures) failures.restore(record, saved.journalled);
  const inUse = new Set([
    ...contents.changes.flatMap(({ record }) => record.copy?.layers ?? []),
    ...failures.stagedIds(),
  ]);
  const drafts = new Map(contents.drafts.map(({ layer: segment, key }) => [segment, key]));
  const present = new Set(stagedIn(journal.directory));
  for (const id of new Set([...present, ...drafts.keys(), ...contents.segments.keys()])) {
    if (inUse.has(id) || staging.isInUse(id)) continue;
    const key = drafts.get(id);
    journal.noteDraft(id, undefined);
    if (!present.has(id) || (key === undefined && contents.segments.has(id))) {
      staging.remove(id);
      continue;
    }
    const reason =
      key === undefined
        ? 'the journal has lost the name of this staged file'
        : 'not uploaded, since it had unflushed writes when the mount stopped';
    failures.add({ key: key ?? id, error: new StoreError('invalid', `${key ?? id}: ${reason}`), files: [{ id }] });
  }
}

async function isIntact(file: FileState | undefined): Promise<boolean> {
  for (const segment of file?.sealed ?? []) if (!(await segment.isIntact())) return false;
  return true;
}

/**
 * Staging files are not synced, so a power cut can damage one that was already uploaded. A HEAD rules that out first.
 */
async function refuseIfDamaged(file: FileState, parts: RecoveryParts): Promise<void> {
  const { table, sender, reconciler, staging, isResumed } = parts;
  if (isResumed && file.sealed.every((segment) => staging.canResume(segment.id, segment.toRecord()))) return;
  if (await isIntact(file)) return;
  const claim = table.claimOn(file);
  const outcome = claim && (await sender.verifier.look(claim).catch(ignore));
  if (claim && (outcome?.kind === 'landed' || outcome?.kind === 'landed-beneath')) reconciler.apply(claim, outcome);
  const change = table.changeOf(file);
  if (!change || (await isIntact(file))) return;
  reconciler.refuse(change, new StoreError('invalid', 'not uploaded, since its staged bytes fail their checksum'));
}

export async function recover(parts: RecoveryParts): Promise<void> {
  const { contents, uploads, journal, log } = parts;
  const changes = restoreChanges(parts);
  clearStaging(parts);
  for (const file of changes.flatMap((change) => change.file ?? [])) await refuseIfDamaged(file, parts);
  for (const upload of contents.uploads) uploads.abandon(Promise.resolve(upload));
  journal.commit();
  parts.saved.finishRestoring();
  parts.staging.finishRestoring();
  if (changes.length > 0 && !parts.isResumed)
    log.info(`Sending ${changes.length} changes that an earlier mount left in the journal.`);
}
