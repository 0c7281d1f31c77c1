// Checks, cleans and makes up the names of uploads, which often come from strangers.
import { randomUUID } from 'node:crypto';
import { extension } from 'mime-types';
import { RESERVED_PREFIX } from '../store/formats/reserved.js';
import { MAX_NAME_BYTES } from '../store/keys.js';
import { asDirectory } from './selection.js';

/** Separators, control characters, halves of characters, and the overrides that make `gpj.exe` read as `exe.jpg`. */
const UNSAFE = /[/\\\p{Control}\p{Surrogate}\u202a-\u202e\u2066-\u2069]/gu;
/** Ours: the trash and locks, a local store's own directory, and the parts of uploads to GCS. */
const RESERVED = [RESERVED_PREFIX.slice(0, -1), '.bucketmount'];
const PART = /^\.bucketmount-part-/;

const isSpecial = (name: string) => ['', '.', '..', ...RESERVED].includes(name) || PART.test(name);

/** With its dot, or empty if the name has no ordinary one. */
export const extensionOf = (name: string) => /(?<=[^/])\.\w{1,16}$/.exec(name)?.[0] ?? '';

/** Whether this is one ordinary name, which means the same in a bucket, a URL and a mount. */
export function isSafeName(name: string): boolean {
  return !isSpecial(name) && name.search(UNSAFE) < 0 && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

/** Whether each name in the key is safe, so that it stays below any prefix. A directory's final `/` is allowed. */
export function isSafeKey(key: string): boolean {
  return key.replace(/\/$/, '').split('/').every(isSafeName);
}

/** A safe name that is close to this one, in NFC, and free of what Windows and Azure refuse. */
export function normalizeName(name: string): string {
  const clean = name
    .normalize('NFC')
    .replace(UNSAFE, '_')
    .replace(/[<>:"|?*]/g, '_')
    .trimStart();
  const suffix = extensionOf(clean);
  const room = new Uint8Array(MAX_NAME_BYTES - suffix.length - 1);
  const { read } = new TextEncoder().encodeInto(clean.slice(0, clean.length - suffix.length), room);
  const fitted = (clean.slice(0, read) + suffix).replace(/[.\s]+$/, '');
  return isSpecial(fitted) ? `_${fitted}` : fitted;
}

export interface KeySettings {
  /** The directory that it goes in. */
  prefix?: string;
  /** The file's own name, of which only the extension is used. */
  name?: string;
  /** Gives the extension if the name has none. */
  contentType?: string;
}

export function extensionFor({ name = '', contentType = '' }: KeySettings): string {
  const ofType = contentType !== 'application/octet-stream' && extension(contentType);
  return extensionOf(name).toLowerCase() || (ofType ? `.${ofType}` : '');
}

/** `prefix/UUID.ext`, which nobody can guess. */
export function generateKey(settings: KeySettings = {}): string {
  return asDirectory(settings.prefix ?? '') + randomUUID() + extensionFor(settings);
}
