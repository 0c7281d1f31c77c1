// Follows an operation on many files: its progress, its totals, and the files that failed.
import type { Outcome, Report } from '../objects/report.js';
import { isStoreError, type StoreError } from '../store/errors.js';
import { NotSignedIn } from '../store/guard.js';
import { isDirectoryKey } from '../store/keys.js';
import { PartialFailure } from './errors.js';
import type { Scope } from './scope.js';
import type { Progress, ProgressOptions, Summary } from './types.js';

export interface Failed {
  path: string;
  error: StoreError;
}

export function requireNoFailures(failed: readonly Failed[]): void {
  const errors = failed.map(({ error }) => error);
  const anonymous = errors.find((error) => error instanceof NotSignedIn);
  if (anonymous) throw anonymous;
  const failures = failed.map(({ path, error }) => ({ key: path, reason: error.message }));
  if (errors[0]) throw new PartialFailure(errors[0].kind, failures, errors);
}

/** Announces what is done to each file. An end that is on disk has no scope. */
export function announcer(source: Scope | undefined, target: Scope | undefined, { dryRun }: { dryRun?: boolean } = {}) {
  return ({ action, path, to = path }: Outcome): void => {
    if (dryRun || action === 'skipped') return;
    if (action === 'moved' && source) source.announceMove(path, target, to);
    else target?.announce(action === 'removed' ? 'deleted' : 'stored', to);
  };
}

/** Runs `work` over all its keys, then throws one `PartialFailure` for those that failed. */
export async function withReport(
  { onProgress }: ProgressOptions,
  work: (report: Report) => Promise<unknown>,
  onDone?: (outcome: Outcome) => void,
): Promise<Summary> {
  const failed: Failed[] = [];
  const summary = { files: 0, bytes: 0, skipped: 0 };
  const progress: Progress = { files: 0, bytes: 0, totalFiles: 0, totalBytes: 0 };
  await work({
    expect(size) {
      progress.totalFiles++;
      progress.totalBytes += size;
    },
    withdraw(size) {
      progress.totalFiles--;
      progress.totalBytes -= size;
    },
    advance(bytes) {
      progress.bytes += bytes;
      if (bytes > 0) onProgress?.({ ...progress });
    },
    done(outcome) {
      const { action, path, size = 0 } = outcome;
      if (action === 'skipped') summary.skipped++;
      else if (!isDirectoryKey(path)) [summary.files, summary.bytes] = [summary.files + 1, summary.bytes + size];
      progress.files++;
      onDone?.(outcome);
      onProgress?.({ ...progress, key: path });
    },
    failed(path, error) {
      if (!isStoreError(error) || error.kind === 'aborted') throw error;
      failed.push({ path, error });
    },
  });
  requireNoFailures(failed);
  return summary;
}
