import type { Capabilities, MultipartLimits } from '../store/driver.js';
import { piecesOf, type Span } from '../support/ranges.js';
import { GiB, MiB } from '../support/units.js';
import type { Payload } from './payloads.js';

/** Large enough to amortise request latency, and small enough that many parts fit in memory. */
export const PART_SIZE = 8 * MiB;
/** Server-side copies need no buffer. The limit keeps them parallel, and each within the request timeout. */
const MAX_COPIED_PART = 256 * MiB;
/** S3's limit for one copy request. A driver that takes more copies in steps of its own, and reports their progress. */
const MAX_SILENT_COPY = 5 * GiB;
/** When the final size is unknown, the part numbers are split into this many runs, each with twice the part size. */
const GROWTH_STEPS = 10;

export interface PlannedPart {
  span: Span;
  /** The part is copied server-side from the payload's origin, and not uploaded. */
  copied: boolean;
}

export function basePartSize(limits: MultipartLimits, preferred = PART_SIZE): number {
  return Math.min(Math.max(preferred, limits.minPartSize), limits.maxPartSize);
}

/** Whether one `copy` is the best way to copy an object. A long silent one cannot be told from a dead connection. */
export function suitsOneCopy(size: number, { maxCopySize, multipart }: Capabilities): boolean {
  if (size > maxCopySize) return false;
  return size <= MAX_COPIED_PART || multipart.partCopy !== 'range' || maxCopySize > MAX_SILENT_COPY;
}

/** Parts of one size, which are either all copied server-side or all uploaded. */
export function uniformParts(size: number, limits: MultipartLimits, copied: boolean): PlannedPart[] {
  const usual = basePartSize(limits, copied ? MAX_COPIED_PART : PART_SIZE);
  const partSize = Math.max(usual, Math.ceil(size / limits.maxParts));
  return [...piecesOf([0, size], partSize)].map((span) => ({ span, copied }));
}

/** Part boundaries for a file whose final size is unknown, up to the store's `maxParts`. */
export function* growingParts(limits: MultipartLimits): Generator<Span, void> {
  const partsPerStep = limits.equalParts ? Infinity : Math.ceil(limits.maxParts / GROWTH_STEPS);
  for (let index = 0, at = 0; index < limits.maxParts; index++) {
    const size = Math.min(basePartSize(limits) * 2 ** Math.floor(index / partsPerStep), limits.maxPartSize);
    yield [at, (at += size)];
  }
}

/** `growingParts` truncated to `size`, or undefined if they cannot cover it. */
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
  // Reserve one part number for an origin that is copied as a single part.
  const partSize = Math.max(basePartSize(limits), Math.ceil(content.size / (limits.maxParts - 1)));
  const untouched = (span: Span) => content.matchesOrigin?.(span) ?? false;
  const parts: PlannedPart[] = [];

  const whole = content.origin?.size ?? 0;
  const fitsOnePart = whole >= Math.max(1, limits.minPartSize) && whole <= Math.min(limits.maxPartSize, content.size);
  if (limits.partCopy === 'whole' && !limits.equalParts && fitsOnePart && untouched([0, whole])) {
    parts.push({ span: [0, whole], copied: true });
  }

  const mergeLimit = limits.equalParts ? 0 : Math.min(MAX_COPIED_PART, limits.maxPartSize);
  // An append copies all of its origin, so that none of it is fetched or sent again.
  const isAppend = whole >= partSize && whole < content.size && untouched([0, whole]);
  if (limits.partCopy === 'range' && isAppend && mergeLimit >= 2 * partSize) {
    const size = Math.ceil(whole / Math.ceil(whole / mergeLimit));
    for (const span of piecesOf([0, whole], size)) parts.push({ span, copied: true });
  }

  for (const span of piecesOf([parts.at(-1)?.span[1] ?? 0, content.size], partSize)) {
    const copied = limits.partCopy === 'range' && untouched(span);
    const last = parts.at(-1);
    if (copied && last?.copied && span[1] - last.span[0] <= mergeLimit) last.span = [last.span[0], span[1]];
    else parts.push({ span, copied });
  }
  return parts;
}
