// Plain and signed links. The signature comes from the signer that signs our own requests.
import type { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest, RequestPresigner } from '@smithy/types';
import type { LinkRequest, SignedLink } from '../../store/driver.js';
import { encodeKey } from '../../store/links.js';
import { type BucketAddress, destinationOf, requestTo } from './direct.js';
import { formatQuery } from './transport.js';

export function plainUrl(
  { config }: S3Client,
  { bucket, endpoint }: BucketAddress,
  region: string,
  key: string,
): string {
  const { url } = config.endpointProvider({
    Bucket: bucket,
    Region: region,
    Endpoint: endpoint?.href,
    ForcePathStyle: config.forcePathStyle === true,
  });
  return `${url.href.replace(/\/$/, '')}/${encodeKey(key)}`;
}

/** `required` are the headers that the link's user must send, beside an upload's content type. */
export async function presign(
  client: S3Client,
  address: BucketAddress,
  key: string,
  { method, seconds, contentType, contentDisposition, versionId, write }: LinkRequest,
  required: Record<string, string>,
): Promise<SignedLink> {
  const { url, signer } = await destinationOf(client, address);
  const isUpload = method === 'PUT';
  const query = isUpload
    ? { uploadId: write?.part?.id, partNumber: write?.part?.number.toString() }
    : { 'response-content-type': contentType, 'response-content-disposition': contentDisposition, versionId };
  const headers = { ...required, ...(isUpload && contentType && { 'content-type': contentType }) };
  const request: HttpRequest = requestTo(url, { method, key, query });
  // A client sets the length by itself, and a browser refuses to be told it.
  const length = write?.size !== undefined && { 'content-length': String(write.size) };
  Object.assign(request.headers, headers, length, { 'X-Amz-Content-Sha256': 'UNSIGNED-PAYLOAD' });

  const signed = await (signer as unknown as RequestPresigner).presign(request, {
    expiresIn: seconds,
    signingDate: new Date(Date.now() + client.config.systemClockOffset),
    signableHeaders: new Set(Object.keys(headers)),
    unhoistableHeaders: new Set(Object.keys(headers)),
  });
  return { url: url.origin + signed.path + formatQuery(signed.query), headers };
}
