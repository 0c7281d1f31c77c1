// Converts between the JSON API's object resources and the Driver's types, and states GCS's limits.
import type { FileMetadata } from '@google-cloud/storage';
import { KiB } from '../../support/units.js';
import type { DescribedObject, ObjectDetails } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { preferred } from './checksums.js';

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
  'crc32c',
  'storageClass',
  'metadata',
  ...HEADERS,
].join();
export const DEFAULT_CONTENT_TYPE = 'application/octet-stream';

export function classOf({ storageClass = 'STANDARD' }: FileMetadata): string {
  // Older names of the standard class.
  return storageClass === 'REGIONAL' || storageClass === 'MULTI_REGIONAL' ? 'STANDARD' : storageClass;
}

/** With names in lower case. Some clients, and emulators, remove an entry by emptying it. */
export function metadataOf({ metadata }: FileMetadata): Record<string, string> {
  const entries = Object.entries(metadata ?? {}).filter(([, value]) => value !== null && value !== '');
  return Object.fromEntries(entries.map(([name, value]) => [name.toLowerCase(), String(value)]));
}

export function describe(resource: FileMetadata): DescribedObject {
  const { name, generation, md5Hash, crc32c } = resource;
  if (name === undefined || generation === undefined) {
    throw new StoreError('unavailable', 'Google Cloud Storage described an object without its name or generation');
  }
  const details: ObjectDetails = { headers: {}, metadata: metadataOf(resource) };
  for (const header of HEADERS) {
    if (resource[header]) details.headers[header] = resource[header];
  }
  const [storageClass, checksum] = [classOf(resource), preferred(md5Hash, crc32c)];
  return {
    key: name,
    version: String(generation),
    size: Number(resource.size ?? 0),
    modified: Date.parse(resource.updated ?? '') || Date.now(),
    ...(md5Hash && { contentId: md5Hash }),
    ...(storageClass !== 'STANDARD' && { storageClass }),
    ...(checksum && { checksum }),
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

/** A patch merges, so whatever `current` has and `wanted` lacks is set to null. */
export function patchFor(current: FileMetadata, wanted: FileMetadata): FileMetadata {
  const headers = HEADERS.filter((name) => current[name] ?? wanted[name]).map((name) => [name, wanted[name] ?? null]);
  const removed = Object.fromEntries(Object.keys(current.metadata ?? {}).map((name) => [name, null]));
  return { ...(Object.fromEntries(headers) as FileMetadata), metadata: { ...removed, ...wanted.metadata } };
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
  // Metadata travels in JSON, so it may be any text.
  for (const [name, value] of Object.entries(metadata)) {
    if (name === '' || /\p{Surrogate}/u.test(`${name} ${value}`)) {
      throw new StoreError('invalid', `the metadata entry ${JSON.stringify(name)} needs a name, and must be Unicode`);
    }
  }
  for (const [name, value] of Object.entries<string | undefined>({ ...headers })) {
    if (/[\0\r\n]/.test(value ?? '')) {
      throw new StoreError('invalid', `${JSON.stringify(name)} and its value do not make a valid HTTP header`);
    }
  }
}
