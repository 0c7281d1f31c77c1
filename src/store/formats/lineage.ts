// The metadata of an object that was made by appends. From it a writer learns whether its unanswered append is in the
// object, and a reader that the object only grew. docs/formats.md gives the format.
import { createHash } from 'node:crypto';
import type { ObjectInfo, ObjectRef } from '../driver.js';
import { nameOf } from '../keys.js';
import type { Metadata } from './posix-metadata.js';
import { TOKEN_NAME } from './write-token.js';

export const LINEAGE_NAME = 'bucketmountlog';
const FORMAT = '1';
/** About 400 bytes, of the 2 KB that S3 allows. */
const MOST_WRITERS = 24;
const PATTERN = /^1 (\S+) (\S+ \d+ \d+( [\w-]+:\d+)+)$/;

/** A writer keeps its name only while it appends on top of its own last append, so each append implies its earlier ones. */
export interface Append {
  writer: string;
  /** The object's size after it. */
  end: number;
}

export interface Lineage {
  /** A hash of the version beneath the first append. */
  base: string;
  /** When that version was stored, in seconds. */
  since: number;
  /** Every byte from this offset on is by one of the writers in `appends`. */
  from: number;
  /** The last append of each recent writer, the oldest first. */
  appends: Append[];
}

function hashOf(...values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('base64url').slice(0, 11);
}

const baseOf = (object: ObjectRef | undefined) => hashOf(object?.version, object?.size);

/** Other programs keep metadata that they do not know, so the entry counts only on the write that it was made for. */
function sealOf(text: string, key: string, size: number, metadata: Metadata): string {
  return hashOf(text, nameOf(key), size, metadata[TOKEN_NAME], metadata.mtime);
}

export function encodeLineage({ base, since, from, appends }: Lineage, key: string, size: number, metadata: Metadata) {
  const text = [base, since, from, ...appends.map(({ writer, end }) => `${writer}:${end}`)].join(' ');
  return `${FORMAT} ${sealOf(text, key, size, metadata)} ${text}`;
}

export function lineageOf(object: ObjectInfo | undefined): Lineage | undefined {
  const metadata = object?.details?.metadata ?? {};
  const [, seal, text] = PATTERN.exec(metadata[LINEAGE_NAME] ?? '') ?? [];
  if (!object || !text || seal !== sealOf(text, object.key, object.size, metadata)) return undefined;
  const [base = '', since, from, ...entries] = text.split(' ');
  const appends = entries.map((entry) => entry.split(':')).map(([writer = '', end]) => ({ writer, end: Number(end) }));
  return { base, since: Number(since), from: Number(from), appends };
}

/** The lineage of `origin` with one more append. With no origin, the append makes the object. */
export function lineageAfter(origin: ObjectInfo | undefined, append: Append): Lineage {
  const since = Math.floor((origin?.modified ?? Date.now()) / 1000);
  const before = lineageOf(origin) ?? { base: baseOf(origin), since, from: origin?.size ?? 0, appends: [] };
  const appends = [...before.appends.filter(({ writer }) => writer !== append.writer), append];
  const dropped = appends.length > MOST_WRITERS ? appends.shift() : undefined;
  return { ...before, from: dropped?.end ?? before.from, appends };
}

/** Whether the object has this append in it. */
export function includesAppend(lineage: Lineage | undefined, { writer, end }: Append): boolean {
  return lineage?.appends.some((last) => last.writer === writer && last.end >= end) ?? false;
}

export function beginsWith(lineage: Lineage | undefined, object: ObjectRef): boolean {
  return lineage?.base === baseOf(object);
}
