// What makes an append happen exactly once: each upload names its writer in the object's lineage, and whoever appends
// on top keeps that entry.
import { LRUCache } from 'lru-cache';
import { randomBytes } from 'node:crypto';
import type { ObjectInfo } from '../../store/driver.js';
import { includesAppend, lineageOf, type Append } from '../../store/formats/lineage.js';
import { piecesOf } from '../../support/ranges.js';
import { MiB } from '../../support/units.js';
import type { Buffers } from '../../transfer/buffers.js';
import type { Content } from '../staging/content.js';
import type { Attempt, Change } from './change.js';

/** This mount's names in the lineages of the files that it appends to. */
export class WriterNames {
  /** By key: our last append, unless a later one under that name may have landed. */
  private readonly last = new LRUCache<string, Append>({ max: 1000 });

  /** The name for an append to `origin`. It is not given again until `settle` says what became of the append. */
  take(key: string, origin: ObjectInfo | undefined): Append {
    const last = this.last.get(key);
    this.last.delete(key);
    if (last && includesAppend(lineageOf(origin), last)) return last;
    return { writer: randomBytes(6).toString('base64url'), end: 0 };
  }

  settle(key: string, last: Append): void {
    this.last.set(key, last);
  }
}

async function holdsBytesOf(found: ObjectInfo, content: Content, end: number, buffers: Buffers): Promise<boolean> {
  const start = content.origin?.size ?? 0;
  if (end <= start || end > found.size) return false;
  for (const span of piecesOf([start, end], MiB)) {
    const ours = Buffer.allocUnsafe(span[1] - span[0]);
    await content.fill(span, [ours], buffers);
    const theirs = await buffers.read(found, span[0], ours.length);
    const isEqual = ours.equals(Buffer.concat(theirs.chunks));
    theirs.release();
    if (!isEqual) return false;
  }
  return true;
}

/**
 * The append of the change's file that lies beneath someone else's in `found`, if one does. Where the lineage does not
 * reach back that far, the bytes decide. Throws if `found` is gone before they are read.
 */
export async function appendBeneath(change: Change, found: ObjectInfo, buffers: Buffers): Promise<Attempt | undefined> {
  const file = change.appender;
  if (!file || found.version === change.stored?.version) return undefined;
  const attempts = change.attempts.filter((attempt) => attempt.file === file && attempt.appendedTo !== undefined);
  const lineage = lineageOf(found);
  const named = attempts.find(({ writer, size: end = 0 }) => writer && includesAppend(lineage, { writer, end }));
  if (named || (lineage && lineage.from <= (file.origin?.size ?? 0))) return named;

  using content = file.sealedContent();
  for (const attempt of attempts.toReversed()) {
    if (!attempt.wasRefused && (await holdsBytesOf(found, content, attempt.size ?? 0, buffers))) return attempt;
  }
  return undefined;
}
