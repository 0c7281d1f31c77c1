// A fast path for the most frequent requests. They need no serialiser, and the SDK's command pipeline would dominate
// their CPU cost, so they use the SDK only for the endpoint and the credentials.
import type { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest, RequestSigner } from '@smithy/types';
import { encodeKey } from '../../store/links.js';
import { Signer } from './signature.js';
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
  /** Absent where requests need more than a plain signature, as on a directory bucket. */
  plainSigner?: Signer;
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
  const scheme = properties?.authSchemes?.[0];
  const isPlain = scheme?.name === 'sigv4' && scheme.signingName === 's3';
  return {
    url,
    signer: await config.signer(scheme),
    ...(isPlain && { plainSigner: new Signer(scheme.signingRegion) }),
  };
}

export function destinationOf(client: S3Client, { bucket, endpoint }: BucketAddress): Promise<Destination> {
  const destination = destinations.get(client) ?? findDestination(client, bucket, endpoint);
  destinations.set(client, destination);
  return destination;
}

export function requestTo(url: URL, { method, key, query }: DirectRequest): HttpRequest {
  const given: Record<string, string> = {};
  for (const name in query) if (query[name] !== undefined) given[name] = query[name];
  return {
    method,
    protocol: url.protocol,
    hostname: url.hostname,
    port: Number(url.port) || undefined,
    path: `${url.pathname.replace(/\/$/, '')}/${encodeKey(key)}`,
    query: given,
    headers: { host: url.host },
  };
}

export async function sendDirectly(
  client: S3Client,
  address: BucketAddress,
  direct: DirectRequest,
  exchange: Exchange,
): Promise<void> {
  const { url, signer, plainSigner } = await destinationOf(client, address);
  const { config } = client;
  const request = requestTo(url, direct);
  attach(request, exchange);
  const credentials = await config.credentials();
  const signingDate = new Date(Date.now() + config.systemClockOffset);
  const isPlain = plainSigner && credentials.accessKeyId !== '';
  if (isPlain) plainSigner.sign(request, credentials, signingDate);
  await config.requestHandler.handle(isPlain ? request : await signer.sign(request, { signingDate }), {});
}
