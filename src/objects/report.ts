import { StoreError } from '../store/errors.js';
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
  advance(bytes: number): void;
  done(outcome: Outcome): void;
  /** Rethrows the error if it should stop the whole operation. */
  failed(path: string, error: unknown): void;
}

export function reportPassedOver(location: Location, selection: Selection, report: Report): void {
  for (const [key, reason] of location.passedOver ?? []) {
    if (selection.covers(key)) report.failed(location.show(key), new StoreError('unsupported', reason));
  }
}
