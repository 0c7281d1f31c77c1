// The token in an object's metadata, by which a retry knows its own earlier write. docs/formats.md gives the format.
import { createHash, randomBytes } from 'node:crypto';
import type { ObjectInfo } from '../driver.js';
import type { Metadata } from './posix-metadata.js';

export const TOKEN_NAME = 'bucketmount';

/** Short, since S3 allows an object only 2 KB of metadata. */
export function newToken(): string {
  return randomBytes(9).toString('base64url');
}

function suffixFor({ version, size }: ObjectInfo, metadata: Metadata): string {
  const text = JSON.stringify([version, size, metadata.mtime]);
  return `.${createHash('sha256').update(text).digest('base64url').slice(0, 11)}`;
}

/** The token of a write that gives `origin` this metadata and leaves its bytes alone. */
export function tokenOfUpdate(origin: ObjectInfo, metadata: Metadata): string {
  return newToken() + suffixFor(origin, metadata);
}

/**
 * Whether `found` says that it is `origin` with other metadata. Under SSE-KMS nothing else shows that. A program that
 * rewrites the bytes and keeps their size and all metadata passes too, so this does not prove that the bytes are equal.
 */
export function isUpdateOf(found: ObjectInfo, origin: ObjectInfo): boolean {
  const metadata = found.details?.metadata ?? {};
  return found.size === origin.size && metadata[TOKEN_NAME]?.endsWith(suffixFor(origin, metadata)) === true;
}
