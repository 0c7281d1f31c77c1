// Counts one mount's store requests and bytes. It uses no timer, so an idle mount stays idle.
import type { StoreError, StoreErrorKind } from '../../store/errors.js';
import {
  PRICE_CLASSES,
  type Direction,
  type Meter,
  type Operation,
  type PriceClass,
} from '../../store/wrappers/metrics.js';
import { OTHER_PROGRAMS } from './programs.js';

export type RequestCounts = Record<PriceClass, number>;

export interface TrafficReport {
  requests: RequestCounts;
  operations: Partial<Record<Operation, number>>;
  programs: Record<string, RequestCounts>;
  bytes: Record<Direction, number>;
  /** Over the last ten seconds. */
  bytesPerSecond: Record<Direction, number>;
  /** Attempts that failed, whether or not a later one succeeded. */
  errors: Partial<Record<StoreErrorKind, number>>;
  lastError?: { time: string; operation: Operation; message: string };
}

/** Bounds metric cardinality: each program name is a Prometheus label, and programs choose their own names. */
const MAX_PROGRAMS = 64;
const RATE_SECONDS = 10;
/** Not counted as errors: these are expected answers, or calls that we aborted. */
const NOT_FAILURES: ReadonlySet<StoreErrorKind> = new Set(['not-found', 'precondition', 'source-changed', 'aborted']);

const noRequests = (): RequestCounts => ({ A: 0, B: 0, free: 0 });

class Flow {
  total = 0;
  private readonly slots = Array.from({ length: RATE_SECONDS }, () => ({ second: 0, bytes: 0 }));

  add(bytes: number): void {
    const second = Math.floor(performance.now() / 1000);
    const slot = this.slots[second % RATE_SECONDS];
    this.total += bytes;
    if (slot?.second === second) slot.bytes += bytes;
    else this.slots[second % RATE_SECONDS] = { second, bytes };
  }

  rate(): number {
    const now = performance.now() / 1000;
    const since = Math.max(0, Math.floor(now) - RATE_SECONDS + 1);
    return Math.round(
      this.slots.reduce((sum, slot) => sum + (slot.second < since ? 0 : slot.bytes), 0) / (now - since),
    );
  }
}

export class Traffic implements Meter {
  private readonly requests = noRequests();
  private readonly operations: TrafficReport['operations'] = {};
  private readonly programs = new Map<string, RequestCounts>();
  private readonly flows = { download: new Flow(), upload: new Flow() };
  private readonly errors: TrafficReport['errors'] = {};
  private lastError: TrafficReport['lastError'];

  constructor(private readonly currentProgram: () => string) {}

  began(operation: Operation): void {
    const price = PRICE_CLASSES[operation];
    this.requests[price]++;
    this.operations[operation] = (this.operations[operation] ?? 0) + 1;
    this.countsOf(this.currentProgram())[price]++;
  }

  moved(direction: Direction, bytes: number): void {
    this.flows[direction].add(bytes);
  }

  ended(operation: Operation, _seconds: number, error?: StoreError): void {
    if (!error || NOT_FAILURES.has(error.kind)) return;
    this.errors[error.kind] = (this.errors[error.kind] ?? 0) + 1;
    this.lastError = { time: new Date().toISOString(), operation, message: error.message };
  }

  report(): TrafficReport {
    const { requests, operations, errors, lastError } = this;
    const { download, upload } = this.flows;
    return structuredClone({
      requests,
      operations,
      programs: Object.fromEntries(this.programs),
      bytes: { download: download.total, upload: upload.total },
      bytesPerSecond: { download: download.rate(), upload: upload.rate() },
      errors,
      lastError,
    });
  }

  private countsOf(program: string): RequestCounts {
    const name = this.programs.size < MAX_PROGRAMS || this.programs.has(program) ? program : OTHER_PROGRAMS;
    let counts = this.programs.get(name);
    if (!counts) this.programs.set(name, (counts = noRequests()));
    return counts;
  }
}
