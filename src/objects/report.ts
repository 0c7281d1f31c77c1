import { IS_A_LINK } from '../drivers/local/plain-tree.js';
import { StoreError } from '../store/errors.js';
import type { Filter } from './filter.js';
import type { Location } from './location.js';
import type { Selection } from './selection.js';

/** The result for one object. Paths are as the user would type them. */
export interface Outcome {
  action: 'copied' | 'moved' | 'skipped' | 'removed';
  path: string;
  to?: string;
  size?: number;
  versionId?: string;
}

/** Receives the progress of an operation on many objects. One object's failure does not stop the others. */
export interface Report {
  /** A file of this size has been found, and will be worked on. */
  expect(size: number): void;
  /** A file that was expected turned out to need no work. */
  withdraw?(size: number): void;
  /** Every file has now been found. */
  listed?(): void;
  advance(bytes: number): void;
  done(outcome: Outcome): void;
  /** Rethrows the error if it should stop the whole operation. */
  failed(path: string, error: unknown): void;
}

export const LINK_ADVICE = 'Keep it with -a, or copy its target with --follow-symlinks';

/** Reports what was selected but cannot be listed. `linkAdvice` says what to do about a symbolic link. */
export function reportPassedOver(
  location: Location,
  selection: Selection,
  filter: Filter,
  report: Pick<Report, 'failed'>,
  linkAdvice?: string,
): void {
  for (const [key, reason] of location.passedOver ?? []) {
    if (!selection.covers(key) || !filter.takes(key.slice(selection.base.length))) continue;
    const message = reason === IS_A_LINK && linkAdvice ? `${reason}. ${linkAdvice}` : reason;
    report.failed(location.show(key), new StoreError('unsupported', message));
  }
}
