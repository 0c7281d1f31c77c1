// Converts between blob properties and the Driver's types.
import type { BlobHTTPHeaders, BlobProperties, BlobRequestConditions } from '@azure/storage-blob';
import type { DescribedObject, Expectation, ObjectDetails, ObjectHeaders } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';

/** Blobs have no Expires. */
const HEADERS = ['contentType', 'contentEncoding', 'contentLanguage', 'contentDisposition', 'cacheControl'] as const;
const DEFAULT_CONTENT_TYPE = 'application/octet-stream';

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

export function contentIdOf(md5?: Uint8Array): { contentId?: string } {
  return md5?.length ? { contentId: Buffer.from(md5).toString('base64') } : {};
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
    version: versionOf(properties),
    size: properties.contentLength ?? 0,
    modified: properties.lastModified?.getTime() ?? Date.now(),
    // Page and append blobs keep their MD5 while their bytes change.
    ...(blobType === 'BlockBlob' && !isStub && contentIdOf(properties.contentMD5)),
    ...(accessTier && accessTier !== 'Hot' && !accessTierInferred && { storageClass: accessTier }),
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
