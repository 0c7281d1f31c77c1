// What a program gives in code for S3: credentials, its own `S3Client`, or options for ours.
import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import type { AwsCredentialIdentity } from '@smithy/types';
import type { StoreOptions } from '../../store/provider.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import type { HttpClient } from '../network/client.js';
import { expiryOf, Supplied, SUPPLIED, textIn, type Fields } from '../supplied.js';
import type { Addressing } from './addressing.js';
import { HandlerTransport } from './handler-transport.js';
import { Pipeline } from './pipeline.js';
import { sdk } from './sdk.js';

export interface Caller {
  /** The store's options, with the address that the caller's client has. */
  options: StoreOptions;
  /** Unlike the option, `virtual` leaves the SDK to fall back on the path where a host name cannot serve. */
  addressing?: Addressing;
  /** Overrides the settings of our client. */
  config: S3ClientConfig;
  /** Called when the store has rejected the credentials. */
  renewCredentials?: () => Promise<unknown>;
  /** If set, every request goes through the caller's middleware. */
  pipeline?: Pipeline;
  /** In place of our connections. */
  http?: HttpClient;
  /** What `sdkClient` gives. */
  plainClient?: (ours: S3ClientConfig) => S3Client;
}

/** The address aside, these are the settings that decide where a request goes and how it is signed. */
const CARRIED = [
  'credentials',
  'useFipsEndpoint',
  'useDualstackEndpoint',
  'useAccelerateEndpoint',
  'sigv4aSigningRegionSet',
  'systemClockOffset',
  'signer',
  'logger',
] as const;

function keysIn(fields: Fields): AwsCredentialIdentity {
  const [accessKeyId, secretAccessKey] = [textIn(fields, 'accessKeyId'), textIn(fields, 'secretAccessKey')];
  if (!accessKeyId || !secretAccessKey)
    throw new UserError(`For S3, ${SUPPLIED} needs accessKeyId and secretAccessKey`);
  const sessionToken = fields.sessionToken ? textIn(fields, 'sessionToken') : undefined;
  const expires = expiryOf(fields);
  return { accessKeyId, secretAccessKey, sessionToken, expiration: expires < Infinity ? new Date(expires) : undefined };
}

/** The client may be from another copy of the SDK, so `instanceof` cannot tell. */
function asS3Client(client: object): S3Client {
  const { config, middlewareStack } = client as Partial<S3Client>;
  if (config?.serviceId === 'S3' && middlewareStack) return client as S3Client;
  throw new UserError('For S3, the client option must be an S3Client');
}

async function endpointOf({ config }: S3Client): Promise<string | undefined> {
  const endpoint = await config.endpoint?.();
  if (!endpoint) return config.ignoreConfiguredEndpointUrls ? undefined : config.serviceConfiguredEndpoint?.();
  const { protocol, hostname, port, path } = endpoint;
  return `${protocol}//${hostname}${port ? `:${port}` : ''}${path}`;
}

/** Takes from `client` the settings that `isGiven` says the caller chose. */
async function following(
  client: S3Client,
  options: StoreOptions,
  isGiven: (name: keyof S3ClientConfig) => boolean,
): Promise<Caller> {
  const { config } = client;
  const address: StoreOptions = {
    ...(isGiven('endpoint') && { endpoint: await endpointOf(client) }),
    ...(isGiven('region') && { region: await config.region().catch(ignore) }),
  };
  return {
    options: { ...options, ...address },
    config: Object.fromEntries(CARRIED.filter(isGiven).map((name) => [name, config[name]])),
    pipeline: new Pipeline(client),
    ...(isGiven('forcePathStyle') && { addressing: config.forcePathStyle === true ? 'path' : 'virtual' }),
    ...(isGiven('requestHandler') && { http: new HandlerTransport(config.requestHandler) }),
    ...(isGiven('credentials') && { renewCredentials: () => config.credentials({ forceRefresh: true }) }),
  };
}

async function fromClientOptions(options: StoreOptions): Promise<Caller> {
  const given: S3ClientConfig | undefined = options.clientOptions;
  if (!given) return { options, config: {} };
  const client = new sdk.S3Client({ defaultsMode: 'legacy', region: options.region ?? 'us-east-1', ...given });
  const own = { ...options, profile: given.profile ?? options.profile };
  const caller = await following(client, own, (name) => given[name] !== undefined);
  return { ...caller, plainClient: (ours) => new sdk.S3Client({ ...ours, ...given }) };
}

export async function callerOf(options: StoreOptions): Promise<Caller> {
  if (options.client) {
    const client = asS3Client(options.client);
    return { ...(await following(client, options, () => true)), plainClient: () => client };
  }
  const supplied = options.credentials && (await Supplied.from(options.credentials, keysIn));
  const caller = await fromClientOptions(options);
  if (!supplied) return caller;
  return {
    ...caller,
    // The SDK writes to the object that it is given.
    config: { ...caller.config, credentials: async () => ({ ...(await supplied.current()) }) },
    renewCredentials: () => supplied.renew(),
  };
}
