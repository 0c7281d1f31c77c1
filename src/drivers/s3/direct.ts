// A fast path for the most frequent requests. They need no serialiser, and the SDK's command pipeline would dominate
// their CPU cost, so they use the SDK only for endpoint resolution and signing.
import type { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest, RequestSigner } from '@smithy/types';
import { encodeKey } from '../../store/links.js';
import { attach, type Exchange } from './transport.js';

export interface DirectRequest {
  method: 'GET' | 'HEAD' | 'PUT' | 'DELETE';
  /** Empty for the bucket itself. */
  key: string;
  query?: Record<string, string | undefined>;
}

export interface BucketAddress {
  bucket: string;
  endpoint: URL | undefined;
}

interface Destination {
  url: URL;
  signer: RequestSigner;
}

/** A client serves one bucket in one region. */
const destinations = new WeakMap<S3Client, Promise<Destination>>();

async function findDestination({ config }: S3Client, bucket: string, endpoint: URL | undefined): Promise<Destination> {
  const { url, properties } = config.endpointProvider({
    Bucket: bucket,
    Region: await config.region(),
    Endpoint: endpoint?.href,
    ForcePathStyle: config.forcePathStyle === true,
    UseFIPS: await config.useFipsEndpoint(),
    UseDualStack: await config.useDualstackEndpoint(),
    DisableS3ExpressSessionAuth: true,
  });
  return { url, signer: await config.signer(properties?.authSchemes?.[0]) };
}

export function destinationOf(client: S3Client, { bucket, endpoint }: BucketAddress): Promise<Destination> {
  const destination = destinations.get(client) ?? findDestination(client, bucket, endpoint);
  destinations.set(client, destination);
  return destination;
}

export function requestTo(url: URL, { method, key, query = {} }: DirectRequest): HttpRequest {
  return {
    method,
    protocol: url.protocol,
    hostname: url.hostname,
    port: Number(url.port) || undefined,
    path: `${url.pathname.replace(/\/$/, '')}/${encodeKey(key)}`,
    query: Object.fromEntries(Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined)),
    headers: { host: url.host },
  };
}

export async function sendDirectly(
  client: S3Client,
  address: BucketAddress,
  direct: DirectRequest,
  exchange: Exchange,
): Promise<void> {
  const { url, signer } = await destinationOf(client, address);
  const request = requestTo(url, direct);
  attach(request, exchange);
  const signingDate = new Date(Date.now() + client.config.systemClockOffset);
  await client.config.requestHandler.handle(await signer.sign(request, { signingDate }), {});
}
