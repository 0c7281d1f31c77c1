import type { MultipartLimits } from '../store/driver.js';
import { piecesOf, type Span } from '../support/ranges.js';
import { MiB } from '../support/units.js';
import type { Payload } from './payloads.js';

/** Large enough that a request's delay is a small share of it, and small enough that many fit in memory. */
export const PART_SIZE = 8 * MiB;
/** Copied parts use no memory of ours, but stay small enough to run side by side and to answer within a timeout. */
const MAX_COPIED_PART = 256 * MiB;
/** A file of unknown size doubles its part size this many times as it uses up the part numbers. */
const GROWTH_STEPS = 10;

export interface PlannedPart {
  span: Span;
  /** The bucket can copy it from the origin. */
  copied: boolean;
}

export function basePartSize(limits: MultipartLimits, preferred = PART_SIZE): number {
  return Math.min(Math.max(preferred, limits.minPartSize), limits.maxPartSize);
}

/** Parts of one size, which are either all copied server-side or all uploaded. */
export function uniformParts(size: number, limits: MultipartLimits, copied: boolean): PlannedPart[] {
  const usual = basePartSize(limits, copied ? MAX_COPIED_PART : PART_SIZE);
  const partSize = Math.max(usual, Math.ceil(size / limits.maxParts));
  return [...piecesOf([0, size], partSize)].map((span) => ({ span, copied }));
}

/** The parts of a file whose size is not known yet, as far as the store's part numbers go. */
export function* growingParts(limits: MultipartLimits): Generator<Span, void> {
  const partsPerStep = limits.equalParts ? Infinity : Math.ceil(limits.maxParts / GROWTH_STEPS);
  for (let index = 0, at = 0; index < limits.maxParts; index++) {
    const size = Math.min(basePartSize(limits) * 2 ** Math.floor(index / partsPerStep), limits.maxPartSize);
    yield [at, (at += size)];
  }
}

/** Those parts cut to a size, or undefined if the file has outgrown them. */
export function streamedParts(size: number, limits: MultipartLimits): PlannedPart[] | undefined {
  const parts: PlannedPart[] = [];
  for (const [start, end] of growingParts(limits)) {
    parts.push({ span: [start, Math.min(end, size)], copied: false });
    if (end >= size) return parts;
  }
  return undefined;
}

/** The parts of a finished file, with as much as possible copied from the origin. */
export function planParts(content: Payload, limits: MultipartLimits): PlannedPart[] {
  // One part number is kept back for an origin that is copied whole.
  const partSize = Math.max(basePartSize(limits), Math.ceil(content.size / (limits.maxParts - 1)));
  const untouched = (span: Span) => content.matchesOrigin?.(span) ?? false;
  const parts: PlannedPart[] = [];

  const whole = content.origin?.size ?? 0;
  const fitsOnePart = whole >= Math.max(1, limits.minPartSize) && whole <= Math.min(limits.maxPartSize, content.size);
  if (limits.partCopy === 'whole' && !limits.equalParts && fitsOnePart && untouched([0, whole])) {
    parts.push({ span: [0, whole], copied: true });
  }

  const mergeLimit = limits.equalParts ? 0 : Math.min(MAX_COPIED_PART, limits.maxPartSize);
  for (const span of piecesOf([parts[0]?.span[1] ?? 0, content.size], partSize)) {
    const copied = limits.partCopy === 'range' && untouched(span);
    const last = parts.at(-1);
    if (copied && last?.copied && span[1] - last.span[0] <= mergeLimit) last.span = [last.span[0], span[1]];
    else parts.push({ span, copied });
  }
  return parts;
}
