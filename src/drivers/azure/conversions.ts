// Converts between blob properties and the Driver's types.
import type { BlobHTTPHeaders, BlobProperties, BlobRequestConditions } from '@azure/storage-blob';
import type { Checksum } from '../../store/checksum.js';
import type { DescribedObject, Expectation, ObjectDetails, ObjectHeaders, ObjectInfo } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import type { ReplyHead } from '../exchange.js';

/** Blobs have no Expires. */
const HEADERS = ['contentType', 'contentEncoding', 'contentLanguage', 'contentDisposition', 'cacheControl'] as const;
const DEFAULT_CONTENT_TYPE = 'application/octet-stream';
const MD5_BYTES = 16;

/** What listings and HEAD replies have in common. */
type Properties = ObjectHeaders &
  Partial<
    Pick<BlobProperties, 'etag' | 'lastModified' | 'contentLength' | 'contentMD5' | 'blobType' | 'copyStatus'>
  > & {
    accessTier?: string;
    accessTierInferred?: boolean;
  };

export interface Stamp {
  etag?: string;
  lastModified?: Date;
  contentMD5?: Uint8Array;
}

/** Whether the blob is the stub of a failed copy. */
export function hasFailed({ copyStatus, contentLength }: Properties): boolean {
  return (copyStatus === 'failed' || copyStatus === 'aborted') && !contentLength;
}

/** The metadata entries by which write-back and the wrappers recognise a completed write of their own. */
export const isWriteMark = (name: string) => /^bucketmount/i.test(name);

/** Listings leave out the quotes that every other reply has. */
export function versionOf({ etag }: { etag?: string }): string {
  if (!etag) throw new StoreError('unavailable', 'Azure Blob Storage sent no ETag');
  return etag.replaceAll('"', '');
}

export function conditionsFor(expect: Expectation): BlobRequestConditions {
  if (expect === undefined) return {};
  return expect === null ? { ifNoneMatch: '*' } : { ifMatch: `"${expect}"` };
}

export function stamped(stamp: Stamp): Pick<ObjectInfo, 'version' | 'modified'> {
  return { version: versionOf(stamp), modified: stamp.lastModified?.getTime() ?? Date.now() };
}

export function storageClassFor(tier: string | undefined): Pick<ObjectInfo, 'storageClass'> {
  return tier && tier !== 'Hot' ? { storageClass: tier } : {};
}

/** A writer may set Content-MD5 to anything, such as the digest in hex. */
export function digestOf(md5?: Uint8Array): Pick<ObjectInfo, 'contentId' | 'checksum'> {
  if (!md5?.length) return {};
  const value = Buffer.from(md5).toString('base64');
  return { contentId: value, ...(md5.length === MD5_BYTES && { checksum: { algorithm: 'md5', value } }) };
}

/** The whole blob's checksum in a reply to Get Blob. With a range, Content-MD5 would be that of the range. */
export function checksumIn({ status, headers }: ReplyHead): Checksum | undefined {
  if (headers.get('x-ms-blob-type') !== 'BlockBlob') return undefined;
  const md5 = headers.get(status === 200 ? 'content-md5' : 'x-ms-blob-content-md5');
  return digestOf(Buffer.from(md5 ?? '', 'base64')).checksum;
}

export function describe(key: string, properties: Properties, metadata: object = {}): DescribedObject {
  const details: ObjectDetails = { headers: {}, metadata: {} };
  for (const header of HEADERS) {
    if (properties[header]) details.headers[header] = properties[header];
  }
  // The target of a copy has its metadata and MD5 before it has its bytes.
  const isStub = properties.copyStatus === 'pending' || hasFailed(properties);
  for (const [name, value] of Object.entries(metadata)) {
    if (typeof value === 'string' && !(isStub && isWriteMark(name))) details.metadata[name.toLowerCase()] = value;
  }
  const { accessTier, accessTierInferred, blobType } = properties;
  return {
    key,
    size: properties.contentLength ?? 0,
    ...stamped(properties),
    // Page and append blobs keep their MD5 while their bytes change.
    ...(blobType === 'BlockBlob' && !isStub && digestOf(properties.contentMD5)),
    ...(!accessTierInferred && storageClassFor(accessTier)),
    details,
  };
}

export function blobHeadersFor(headers: ObjectHeaders): BlobHTTPHeaders {
  return {
    blobContentType: headers.contentType ?? DEFAULT_CONTENT_TYPE,
    blobContentEncoding: headers.contentEncoding,
    blobContentLanguage: headers.contentLanguage,
    blobContentDisposition: headers.contentDisposition,
    blobCacheControl: headers.cacheControl,
  };
}
