// Converts between the JSON API's object resources and the Driver's types, and states GCS's limits.
import type { FileMetadata } from '@google-cloud/storage';
import { KiB } from '../../support/units.js';
import type { DescribedObject, ObjectDetails } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';

export const MAX_KEY_BYTES = 1024;
const MAX_METADATA_BYTES = 8 * KiB;

/** The JSON API has no field for Expires. */
export const HEADERS = [
  'contentType',
  'contentEncoding',
  'contentLanguage',
  'contentDisposition',
  'cacheControl',
] as const;
export const FIELDS = [
  'name',
  'generation',
  'size',
  'updated',
  'md5Hash',
  'storageClass',
  'metadata',
  ...HEADERS,
].join();
export const DEFAULT_CONTENT_TYPE = 'application/octet-stream';

/** The last two are older names of the first. */
const STANDARD_CLASSES = new Set(['STANDARD', 'REGIONAL', 'MULTI_REGIONAL']);

export function describe(resource: FileMetadata): DescribedObject {
  const { name, generation, md5Hash, storageClass } = resource;
  if (name === undefined || generation === undefined) {
    throw new StoreError('unavailable', 'Google Cloud Storage described an object without its name or generation');
  }
  const details: ObjectDetails = { headers: {}, metadata: {} };
  for (const header of HEADERS) {
    if (resource[header]) details.headers[header] = resource[header];
  }
  for (const [entry, value] of Object.entries(resource.metadata ?? {})) {
    // Some clients, and emulators, remove an entry by emptying it.
    if (value !== null && value !== '') details.metadata[entry.toLowerCase()] = String(value);
  }
  return {
    key: name,
    version: String(generation),
    size: Number(resource.size ?? 0),
    modified: Date.parse(resource.updated ?? '') || Date.now(),
    ...(md5Hash && { contentId: md5Hash }),
    ...(storageClass && !STANDARD_CLASSES.has(storageClass) && { storageClass }),
    details,
  };
}

export function resourceFor({ headers, metadata }: ObjectDetails): FileMetadata {
  const resource: FileMetadata = { contentType: DEFAULT_CONTENT_TYPE, metadata };
  for (const header of HEADERS) {
    if (headers[header]) resource[header] = headers[header];
  }
  return resource;
}

/** A patch merges, so whatever must go is set to null. Names that stay keep the case that their writer chose. */
export function patchFor(current: FileMetadata, details: ObjectDetails): FileMetadata {
  const added = new Map(Object.entries(details.metadata));
  const existing = Object.entries(current.metadata ?? {}).map(([name, old]) => {
    const value = details.metadata[name.toLowerCase()] ?? (old === '' ? old : null);
    added.delete(name.toLowerCase());
    return [name, value] as const;
  });
  return {
    ...Object.fromEntries(HEADERS.filter((header) => current[header]).map((header) => [header, null])),
    ...resourceFor(details),
    metadata: Object.fromEntries([...existing, ...added]),
  };
}

export function validateKey(key: string): void {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) {
    throw new StoreError('key-too-long', `Google Cloud Storage takes names of at most ${MAX_KEY_BYTES} bytes`);
  }
  if (/^\.{0,2}$|[\r\n]|\p{Surrogate}|^\.well-known\/acme-challenge\//u.test(key)) {
    throw new StoreError(
      'invalid',
      `Google Cloud Storage cannot hold the name ${JSON.stringify(key)}: ` +
        'it must be Unicode with no line break, not "." or "..", and not under .well-known/acme-challenge/',
    );
  }
}

export function validateDetails({ headers, metadata }: ObjectDetails): void {
  if (Buffer.byteLength(Object.entries(metadata).flat().join('')) > MAX_METADATA_BYTES) {
    throw new StoreError('metadata-too-large', `Google Cloud Storage takes ${MAX_METADATA_BYTES} bytes of metadata`);
  }
  for (const [name, value] of [...Object.entries(metadata), ...Object.entries<string | undefined>({ ...headers })]) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[\0\r\n]/.test(value ?? '')) {
      throw new StoreError('invalid', `${JSON.stringify(name)} and its value do not make a valid HTTP header`);
    }
  }
}
