// POSIX attributes as object metadata. We write the form that s3fs uses, and read those of its peers too.

import { PERMISSIONS, S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK } from './mode.js';

export type Metadata = Readonly<Record<string, string>>;

/** Metadata entries to set, or to remove (`null`). */
export type Edits = Readonly<Record<string, string | null>>;

export interface StoredAttributes {
  type?: number;
  permissions?: number;
  uid?: number;
  gid?: number;
  rdev?: number;
  atime?: bigint;
  mtime?: bigint;
  ctime?: bigint;
}

const NANOSECONDS = 1_000_000_000n;
const FILE_TYPES = [S_IFREG, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK];
const OTHERS_MTIMES = ['gcsfuse_mtime', 'goog-reserved-file-mtime'];

/** Metadata of other programs that describes the old bytes, and must be dropped when they are replaced. */
export const ABOUT_OLD_BYTES = [...OTHERS_MTIMES, 'md5chksum'];

export function nanosecondsOf(milliseconds: number): bigint {
  return BigInt(Math.floor(milliseconds)) * 1_000_000n;
}

/** Whole seconds, then the nanoseconds after them, as in a `timespec`. */
export function formatTime(time: bigint): string {
  const fraction = ((time % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
  const seconds = (time - fraction) / NANOSECONDS;
  return fraction === 0n ? String(seconds) : `${seconds}.${String(fraction).padStart(9, '0')}`;
}

function parseTime(text: string | undefined): bigint | undefined {
  if (text === undefined) return undefined;
  // The two forms that we write.
  if (/^\d{1,18}\.\d{9}$/.test(text)) return BigInt(text.replace('.', ''));
  if (/^\d{1,18}$/.test(text)) return BigInt(text) * NANOSECONDS;
  const [, whole = '', fraction = '', zone = ''] = /^([^.]*)(?:\.(\d+))?(.*)$/s.exec(text) ?? [];
  const nanoseconds = BigInt(fraction.slice(0, 9).padEnd(9, '0'));
  if (/^-?\d{1,18}$/.test(whole + zone)) return BigInt(whole) * NANOSECONDS + nanoseconds;
  const milliseconds = /^\d{4}-\d\d-\d\dT/.test(whole) ? Date.parse(whole + zone) : NaN;
  return Number.isNaN(milliseconds) ? undefined : nanosecondsOf(milliseconds) + nanoseconds;
}

function parseId(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,10}$/.test(text) && Number(text) < 2 ** 32 ? Number(text) : undefined;
}

/** s3fs writes a mode in decimal and rclone in octal. Only one reading gives a type that the object can have. */
function parseMode(text: string | undefined, types: readonly number[]): number | undefined {
  if (text === undefined || !/^\d{1,7}$/.test(text)) return undefined;
  const octal = /^[0-7]+$/.test(text) ? [parseInt(text, 8)] : [];
  const readings = text.startsWith('0') ? octal : [Number(text), ...octal];
  return readings.find((mode) => types.includes(mode & ~PERMISSIONS)) ?? readings.find((mode) => mode <= PERMISSIONS);
}

/** Old gcsfuse keeps a link's target in metadata, where everyone else makes it the body. */
export function inlineLinkTarget(metadata: Metadata | undefined): string | undefined {
  return metadata?.gcsfuse_symlink_target;
}

function isOthersLink(metadata: Metadata): boolean {
  const flags = [metadata.is_symlink, metadata['goog-reserved-file-is-symlink']];
  return flags.includes('true') || inlineLinkTarget(metadata) !== undefined;
}

export function mtimeOf(metadata: Metadata): bigint | undefined {
  return parseTime(metadata.mtime ?? OTHERS_MTIMES.map((name) => metadata[name]).find(Boolean));
}

/** A value that makes no sense counts as absent. */
export function decodeAttributes(metadata: Metadata, isDirectory: boolean): StoredAttributes {
  const googleMode = metadata['goog-reserved-posix-mode'];
  const mode = parseMode(metadata.mode ?? (googleMode && `0${googleMode}`), isDirectory ? [S_IFDIR] : FILE_TYPES);
  const link = !isDirectory && isOthersLink(metadata);
  return {
    type: link ? S_IFLNK : (mode ?? 0) & S_IFMT || undefined,
    permissions: mode === undefined ? undefined : mode & PERMISSIONS,
    uid: parseId(metadata.uid ?? metadata['goog-reserved-posix-uid']),
    gid: parseId(metadata.gid ?? metadata['goog-reserved-posix-gid']),
    rdev: parseId(metadata.rdev),
    atime: parseTime(metadata.atime),
    mtime: mtimeOf(metadata),
    ctime: parseTime(metadata.ctime),
  };
}

/** The edits for a file whose bytes were written at this time. */
export function writtenAt(milliseconds: number): Edits {
  const time = formatTime(nanosecondsOf(milliseconds));
  return { mtime: time, ctime: time };
}

/** Whether utimens set the mtime. A plain write leaves it equal to the ctime. */
export function timeWasSet(entries: Edits | undefined): boolean {
  return entries?.mtime !== undefined && entries.mtime !== entries.ctime;
}

export function changedNow(): Edits {
  return { ctime: formatTime(nanosecondsOf(Date.now())) };
}

/** Whether a listing alone would show the object wrongly, its times aside. */
export function hasOwnAttributes(metadata: Metadata | undefined): boolean {
  return ['mode', 'uid', 'gid', 'xattr'].some((name) => metadata?.[name] !== undefined);
}

/** s3fs's form: a JSON object of base64 values, percent-encoded. */
export function encodeXattrs(xattrs: ReadonlyMap<string, Uint8Array>): Edits {
  const entries = [...xattrs].map(([name, value]) => [name, Buffer.from(value).toString('base64')]);
  return { xattr: entries.length === 0 ? null : encodeURIComponent(JSON.stringify(Object.fromEntries(entries))) };
}

export function decodeXattrs(metadata: Metadata | undefined): Map<string, Uint8Array> {
  if (metadata?.xattr === undefined) return new Map();
  try {
    const parsed = JSON.parse(decodeURIComponent(metadata.xattr)) as Record<string, string>;
    return new Map(Object.entries(parsed).map(([name, value]) => [name, Buffer.from(value, 'base64')]));
  } catch {
    return new Map();
  }
}
