// A failure as the journal stores it. docs/formats.md gives the format.

import type { Span } from '../../support/ranges.js';

export interface RescuedSegment {
  /** Its name in the staging directory. */
  id: string;
  /** Unknown for writes that were never flushed. */
  extent?: { size: number; floor: number; ranges: readonly Span[] };
}

/** A move of staging files to `recovered/`, as the journal records it before it begins. */
export interface Rescue {
  /** The new directory's name. */
  name: string;
  /** The oldest first. */
  layers: RescuedSegment[];
}

export interface FailureRecord {
  id: string;
  key: string;
  reason: string;
  rescue?: Rescue;
  /** For a rename that was refused: the object that is still at the old name. */
  source?: { key: string; version: string };
  /** Only the move of its bytes is left to do. */
  reported?: boolean;
}
