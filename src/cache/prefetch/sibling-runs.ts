import { LRUCache } from 'lru-cache';
import { EXACT_TIME } from '../../support/lru.js';
import type { Entry } from '../metadata/entry-table.js';

/** Prefetching starts after this many entries are accessed in order, so `cat a b` costs nothing extra. */
const HITS_TO_BELIEVE = 2;
/** A program may pass over this many entries and still be going in order. */
const LONGEST_SKIP = 4;
/** A run that reaches another directory within this many milliseconds keeps prefetching there. */
const MOMENTUM_LASTS = 1000;
const RUNS = { max: 256, ttl: 10_000, updateAgeOnGet: true, ...EXACT_TIME };

interface Run {
  hits: number;
  /** The entries expected next, of which the first `started` have been fetched ahead. */
  upcoming: Entry[];
  started: number;
  /** The last entry that was put in `upcoming`. */
  cursor: string;
}

export interface RunRules {
  /** The entries of interest after a name, in order. */
  following(directory: string, after: string, limit: number): Entry[];
  /** How many of these may be fetched ahead at once. */
  allowance(upcoming: readonly Entry[]): number;
  fetchAhead(directory: string, entry: Entry): void;
  largestWindow: number;
}

/**
 * Detects in-order access to a directory's entries, and prefetches the next. The window doubles with each hit
 * and closes on a miss, so at most one window is wasted for each run.
 */
export class SiblingRuns {
  private readonly runs = new LRUCache<string, Run>(RUNS);
  private momentum = { directory: '', hits: 0, at: -Infinity };

  constructor(private readonly rules: RunRules) {}

  /** Records an access to this entry. */
  note(directory: string, name: string): void {
    const run = this.advance(this.runs.get(directory), name) ??
      this.advance(this.fromStart(directory), name) ?? { hits: 0, upcoming: [], started: 0, cursor: name };
    this.momentum = { directory, hits: run.hits, at: performance.now() };
    this.fetchAhead(directory, run);
  }

  /** Records a listing of this directory, which may continue the run of the previous one. */
  anticipate(directory: string): void {
    const run = this.fromStart(directory);
    if (run) this.fetchAhead(directory, run);
  }

  private fromStart(directory: string): Run | undefined {
    const { directory: last, hits, at } = this.momentum;
    if (directory === last || performance.now() - at > MOMENTUM_LASTS) return undefined;
    // A sample of small directories would often land near their starts, so only a run under way may skip.
    const reach = hits < HITS_TO_BELIEVE ? 1 : LONGEST_SKIP;
    return { hits, started: 0, ...this.refilled(directory, [], '', reach) };
  }

  private advance(run: Run | undefined, name: string): Run | undefined {
    const index = run?.upcoming.findIndex((entry) => entry.name === name) ?? -1;
    if (!run || index < 0 || index >= Math.max(run.started, LONGEST_SKIP)) return undefined;
    const started = Math.max(0, run.started - index - 1);
    return { hits: run.hits + 1, upcoming: run.upcoming.slice(index + 1), started, cursor: run.cursor };
  }

  private fetchAhead(directory: string, run: Run): void {
    const { rules } = this;
    const window = run.hits < HITS_TO_BELIEVE ? 0 : Math.min(rules.largestWindow, 2 ** run.hits);
    Object.assign(run, this.refilled(directory, run.upcoming, run.cursor, Math.max(window, LONGEST_SKIP)));
    const end = Math.min(window, rules.allowance(run.upcoming));
    for (const entry of run.upcoming.slice(run.started, end)) rules.fetchAhead(directory, entry);
    run.started = Math.max(run.started, Math.min(end, run.upcoming.length));
    this.runs.set(directory, run);
  }

  private refilled(directory: string, upcoming: Entry[], cursor: string, length: number) {
    const more = upcoming.length < length ? this.rules.following(directory, cursor, length - upcoming.length) : [];
    return { upcoming: [...upcoming, ...more], cursor: more.at(-1)?.name ?? cursor };
  }
}
