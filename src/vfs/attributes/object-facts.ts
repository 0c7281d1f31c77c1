// The `user.bucketmount.` xattrs. They are never listed, so `cp -a` and `rsync -X` do not carry them along.
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { ObjectHeaders } from '../../store/driver.js';
import { tierOf, untagged } from '../../store/member-tags.js';
import type { Edits, FileState } from '../../writeback/file-state.js';
import { FsError } from '../errors.js';
import type { VolumeSettings } from '../volume-api.js';
import { composeDetails, headerEdit } from './object-details.js';

const PREFIX = 'user.bucketmount.';
const HEADERS = new Map<string, keyof ObjectHeaders>([
  ['content-type', 'contentType'],
  ['cache-control', 'cacheControl'],
  ['content-disposition', 'contentDisposition'],
]);

export interface FactDeps {
  settings: VolumeSettings;
  metadataCache: MetadataCache;
}

export function isFact(name: string): boolean {
  return name.startsWith(PREFIX);
}

/** What the store says now, unless the file has changes that it has yet to get. */
export async function readFact({ metadataCache, settings }: FactDeps, file: FileState, name: string) {
  const fact = name.slice(PREFIX.length);
  const isStored = () => file.isStored && !file.draft;
  if (fact === 'state') return isStored() ? 'stored' : 'pending';
  if (fact === 'url') return settings.urlOf?.(file.key);

  const header = HEADERS.get(fact);
  if (!header && !['etag', 'version', 'storage-class', 'tier'].includes(fact)) return undefined;
  const origin = file.origin && (await metadataCache.refresh(file.origin.key));
  if (header && isStored()) return origin?.details.headers[header];
  if (header) return composeDetails({ key: file.key, origin, edits: file.allEdits, newBytes: false }).headers[header];
  if (!origin || !isStored()) return undefined;
  if (fact === 'storage-class') return origin.storageClass ?? 'STANDARD';
  return fact === 'tier' ? tierOf(origin.version) : untagged(origin.version);
}

/** The edit that sets a header, or removes it if there is no value. */
export function editFact(name: string, value: Uint8Array | undefined): Edits {
  const header = HEADERS.get(name.slice(PREFIX.length));
  if (!header) throw new FsError('EPERM', `${name} cannot be set. Those that can: ${[...HEADERS.keys()].join(', ')}`);
  const text = value && Buffer.from(value).toString('latin1');
  if (text !== undefined && !/^[ -~]+$/.test(text)) throw new FsError('EINVAL', `${name} takes printable ASCII only`);
  return headerEdit(header, text ?? null);
}
