// What a program gives in code for Azure Blob Storage: its own client, or options for ours.
import {
  AnonymousCredential,
  StorageSharedKeyCredential,
  type BlobServiceClient,
  type ContainerClient,
  type PipelineLike,
  type StoragePipelineOptions,
} from '@azure/storage-blob';
import type { StoreOptions } from '../../store/provider.js';
import { UserError } from '../../support/user-error.js';
import { parseEndpoint } from '../settings.js';
import type { Access } from './credentials.js';
import { sharingTokens } from './entra.js';

export interface Caller {
  options: StoragePipelineOptions;
  /** The caller's request policies. */
  factories: PipelineLike['factories'];
  /** These two are set for a client of the caller's own. */
  client?: ContainerClient;
  access?: Access;
}

/** The client may be from another copy of the SDK, so `instanceof` cannot tell. */
function containerOf(client: object, name: string): ContainerClient {
  if ('getContainerClient' in client) return (client as BlobServiceClient).getContainerClient(name);
  if (!('listBlobsFlat' in client)) {
    throw new UserError('For Azure, the client option must be a BlobServiceClient or a ContainerClient');
  }
  const container = client as ContainerClient;
  if (container.containerName === name) return container;
  throw new UserError(`The source names the container ${name}, but the client is for ${container.containerName}`);
}

/** Our copy of the SDK signs only with a key of its own class. */
function credentialOf({ credential }: ContainerClient): Access['credential'] {
  if ('getToken' in credential) return sharingTokens(credential);
  const { accountName, accountKey } = credential as { accountName?: string; accountKey?: Buffer };
  if (accountName === undefined || !accountKey) return new AnonymousCredential();
  return new StorageSharedKeyCredential(accountName, accountKey.toString('base64'));
}

/** For a connection string, the SDK itself fills in the proxy of the environment. */
function isInEnvironment(proxy: string): boolean {
  const host = proxy.replace(/^.*\/\//, '');
  return Object.entries(process.env).some(
    ([name, value]) => /^(https?|all)_proxy$/i.test(name) && value?.includes(host),
  );
}

/** A blob's bytes go over our own connections, and must not silently bypass a proxy. */
function checked(options: StoragePipelineOptions): StoragePipelineOptions {
  const hasOwnProxy = options.proxyOptions && !isInEnvironment(options.proxyOptions.host);
  if (!options.httpClient && !hasOwnProxy) return options;
  throw new UserError(
    "An Azure client's httpClient and proxyOptions cannot be used: set HTTPS_PROXY, or give caBundle",
  );
}

export function callerOf({ client: given, clientOptions = {} }: StoreOptions, name: string): Caller {
  if (!given) return { options: checked(clientOptions), factories: [] };
  const client = containerOf(given, name);
  const { options, factories } = (client as object as { pipeline: PipelineLike }).pipeline;
  const { origin, pathname, search } = new URL(client.url);
  const endpoint = parseEndpoint(origin + pathname.replace(/\/[^/]+\/?$/, ''));
  const access = { endpoint, sas: search, credential: credentialOf(client), origin: 'the client option' };
  return { options: checked(options), factories, client, access };
}
