// How S3 describes an object, in headers and in listings.
import { createHash } from 'node:crypto';
import type { Checksum, ChecksumAlgorithm } from '../../store/checksum.js';
import type {
  ByteRange,
  Call,
  DescribedObject,
  ListPage,
  ObjectDetails,
  ObjectHeaders,
  ObjectInfo,
  ObjectRef,
  VersionPage,
} from '../../store/driver.js';
import { requireExpected, StoreError } from '../../store/errors.js';
import type { ReplyHead } from '../network/reply-parser.js';
import { listedIn, readListing } from './listing-xml.js';
import { Xml } from './xml.js';

const METADATA = 'x-amz-meta-';
const HEADER_NAMES: [keyof ObjectHeaders, string][] = [
  ['contentType', 'content-type'],
  ['contentEncoding', 'content-encoding'],
  ['contentLanguage', 'content-language'],
  ['contentDisposition', 'content-disposition'],
  ['cacheControl', 'cache-control'],
  ['expires', 'expires'],
];

export const malformed = (what: string) => new StoreError('unavailable', `the store's reply ${what}`);

/** Stores differ in where they quote an ETag, so a version is one without its quotes. */
export function versionOf(etag: string | undefined): string {
  if (!etag) throw malformed('has no ETag');
  return etag.startsWith('"') ? etag.slice(1, -1) : etag;
}

/** Computes the multipart ETag, which Ceph omits on completion. A HEAD could return another writer's. */
export function etagOfParts(etags: readonly string[]): string {
  const digests = Buffer.from(etags.join(''), 'hex');
  return `${createHash('md5').update(digests).digest('hex')}-${etags.length}`;
}

/** Some gateways make an ETag of a time and a size. Only a digest says anything about the bytes. */
export const looksLikeDigest = (version: string) => /^[\da-f]{32}(-\d+)?$/.test(version);

export function objectInfo(
  key: string,
  etag: string | undefined,
  size: number,
  modified: number,
  storageClass?: string,
) {
  const info: ObjectInfo = { key, version: versionOf(etag), size, modified };
  if (looksLikeDigest(info.version)) info.contentId = info.version;
  if (storageClass && storageClass !== 'STANDARD') info.storageClass = storageClass;
  return info;
}

/** In whole seconds, which is all that a header has, so that a listing and a HEAD agree. */
export function parseTime(text = ''): number {
  return Math.floor(Date.parse(text) / 1000) * 1000 || 0;
}

/** What a write made. Only a copy's reply has a time. */
export function writtenObject(
  key: string,
  etag: string | undefined,
  size: number,
  storageClass?: string,
  modified?: string,
) {
  return objectInfo(key, etag, size, parseTime(modified) || Date.now(), storageClass);
}

/** Undefined unless the bucket keeps versions. */
export function versionIdOf({ headers }: ReplyHead): string | undefined {
  const id = headers.get('x-amz-version-id');
  return id === 'null' ? undefined : id || undefined;
}

export function detailsToHeaders({ headers, metadata }: ObjectDetails): Record<string, string> {
  const result: Record<string, string> = {};
  for (const [field, name] of HEADER_NAMES) if (headers[field]) result[name] = headers[field];
  for (const [name, value] of Object.entries(metadata)) result[METADATA + name] = value;
  return result;
}

export function describeObject(key: string, { headers }: ReplyHead): DescribedObject {
  const size = Number(headers.get('content-length'));
  if (!Number.isSafeInteger(size)) throw malformed('has no size');
  const entries: [string, string][] = [];
  headers.forEach((value, name) => name.startsWith(METADATA) && entries.push([name.slice(METADATA.length), value]));
  const details: ObjectDetails = { headers: {}, metadata: Object.fromEntries(entries) };
  for (const [field, name] of HEADER_NAMES) {
    // Some stores keep `aws-chunked`, which described the upload and not the object. Sent back, it would garble ours.
    const value =
      name === 'content-encoding'
        ? headers.get(name)?.replace(/^aws-chunked,? *|, *aws-chunked/, '')
        : headers.get(name);
    if (value) details.headers[field] = value;
  }
  const modified = parseTime(headers.get('last-modified'));
  return { ...objectInfo(key, headers.get('etag'), size, modified, headers.get('x-amz-storage-class')), details };
}

/** The cheapest to compute comes first. */
const ALGORITHMS: ChecksumAlgorithm[] = ['crc32', 'crc32c', 'crc64nvme', 'sha1', 'sha256', 'md5'];

/** The checksum of the whole object. One of an object made of parts may be only a checksum of their checksums. */
export function checksumIn({ status, headers }: ReplyHead): Checksum | undefined {
  const type = headers.get('x-amz-checksum-type') ?? (headers.get('etag')?.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT');
  if (status !== 200 || type !== 'FULL_OBJECT') return undefined;
  for (const algorithm of ALGORITHMS) {
    const value = headers.get(`x-amz-checksum-${algorithm}`);
    if (value && !value.includes('-')) return { algorithm, value };
  }
  return undefined;
}

export function reportChecksum(head: ReplyHead, call: Call | undefined): void {
  const checksum = call?.onChecksum && checksumIn(head);
  if (checksum) call.onChecksum?.(checksum);
}

/** Whether the store inflated a gzip-encoded object for us, as R2 does. It then weakens the ETag. */
export function wasInflated({ headers }: ReplyHead): boolean {
  return headers.get('etag')?.startsWith('W/') ?? false;
}

export const formatRange = ({ offset, length }: ByteRange) => `bytes=${offset}-${offset + length - 1}`;

/** Throws unless a successful reply is about to bring just this range of this version. */
export function checkRead({ status, headers }: ReplyHead, object: ObjectRef, { offset, length }: ByteRange): void {
  requireExpected(object.key, object.version, versionOf(headers.get('etag')));
  const rightRange =
    status === 206
      ? headers.get('content-range') === `bytes ${offset}-${offset + length - 1}/${object.size}`
      : status === 200 && length === object.size;
  if (!rightRange || Number(headers.get('content-length') ?? length) !== length) {
    throw malformed(`holds another range of "${object.key}" than we asked for`);
  }
}

/** S3 encodes keys as a form does, with `+` for a space. Undefined if the key is not UTF-8, and so has no name here. */
function decodeKey(key: string): string | undefined {
  try {
    return /[%+]/.test(key) ? decodeURIComponent(key.replaceAll('+', ' ')) : key;
  } catch {
    return undefined;
  }
}

export function parseListing(body: Buffer, onSkipped: (encodedKey: string) => void): ListPage {
  const { plain, xml } = readListing(body);
  if (!xml.closes('ListBucketResult') && !xml.closes('ListObjectsV2Output')) throw malformed('is not an S3 listing');
  const encoded = xml.text('EncodingType') === 'url';
  const nameOf = (text: string | undefined) => {
    if (text === undefined) throw malformed('lists an entry with no name');
    const name = encoded ? decodeKey(text) : text;
    if (name === undefined) onSkipped(text);
    return name;
  };

  const page: ListPage = { objects: [], prefixes: [] };
  for (const entry of plain.concat(Array.from(xml.elements('Contents'), listedIn))) {
    const key = nameOf(entry.key);
    const size = Number(entry.size || NaN);
    if (key === undefined) continue;
    if (!Number.isSafeInteger(size)) throw malformed(`lists "${key}" with no size`);
    // Gateways to a file system list a directory with no ETag.
    const etag = entry.etag || (key.endsWith('/') ? 'directory' : undefined);
    page.objects.push(objectInfo(key, etag, size, parseTime(entry.modified), entry.storageClass));
  }
  for (const entry of xml.elements('CommonPrefixes')) {
    const prefix = nameOf(entry.text('Prefix'));
    if (prefix !== undefined) page.prefixes.push(prefix);
  }

  const [cursor, truncated] = [xml.text('NextContinuationToken'), xml.text('IsTruncated')];
  if (cursor && truncated !== 'false') page.cursor = cursor;
  else if (truncated === 'true') {
    throw new StoreError('unsupported', 'the store cannot continue a listing: it does not support ListObjectsV2');
  }
  return page;
}

export function parseVersions(body: Buffer): VersionPage {
  const xml = new Xml(body);
  if (!xml.closes('ListVersionsResult') && !xml.closes('ListObjectVersionsOutput'))
    throw malformed('is not a listing of versions');
  const decode = (text = '') => (xml.text('EncodingType') === 'url' ? decodeKey(text) : text);
  const entriesOf = (element: 'Version' | 'DeleteMarker') =>
    [...xml.elements(element)].flatMap((entry) => {
      const key = decode(entry.text('Key'));
      if (key === undefined) return [];
      const [size, modified] = [Number(entry.text('Size') ?? 0), parseTime(entry.text('LastModified'))];
      return {
        ...objectInfo(key, entry.text('ETag') || 'none', size, modified, entry.text('StorageClass')),
        versionId: entry.text('VersionId') || 'null',
        current: entry.text('IsLatest') === 'true',
        ...(element === 'DeleteMarker' && { deleteMarker: true }),
      };
    });
  const next = {
    'key-marker': decode(xml.text('NextKeyMarker')),
    'version-id-marker': xml.text('NextVersionIdMarker'),
  };
  return {
    versions: [...entriesOf('Version'), ...entriesOf('DeleteMarker')],
    cursor: xml.text('IsTruncated') === 'true' ? JSON.stringify(next) : undefined,
  };
}
