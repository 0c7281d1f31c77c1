// What an open store tells about itself.
import type { S3Client } from '@aws-sdk/client-s3';
import type { ContainerClient } from '@azure/storage-blob';
import type { Bucket } from '@google-cloud/storage';
import { STORE_OPTIONS, type StoreOptions } from '../config/options.js';
import type { PolicyOptions } from '../config/policy-options.js';
import { withoutUrlSecrets } from '../config/query.js';
import type { PlainSpec, PoolStrategy, StoreSpec } from '../config/store-spec.js';
import { pick } from '../config/table.js';
import { providerFor, type BuiltInProvider } from '../drivers/index.js';
import type { Store } from '../open/index.js';
import { StoreError } from '../store/errors.js';
import { labelOf, parseSource } from '../store/source.js';

/** Any other string is a scheme that `registerDriver` gave its driver. */
export type Provider = BuiltInProvider | 'tiered' | 'mirror' | 'pool' | (string & Record<never, never>);

/** The options in force, in bytes and milliseconds. Credentials, clients and the values of headers are left out. */
export interface StoreSettings extends StoreOptions, PolicyOptions {
  provider: Provider;
  name?: string;
  /** The URL of a plain store. */
  source?: string;
  /** What followed `NAME:`. */
  path?: string;
  publicUrl?: string;
  hot?: StoreSettings;
  cold?: StoreSettings;
  hotFor?: number;
  sweepEvery?: number;
  primary?: StoreSettings;
  backup?: StoreSettings;
  members?: StoreSettings[];
  weights?: number[];
  strategy?: PoolStrategy;
}

export interface SdkClients {
  s3: S3Client;
  gcs: Bucket;
  azure: ContainerClient;
}

function providerIn(spec: StoreSpec): Provider {
  return spec.type === 'plain' ? providerFor(parseSource(spec.url).scheme) : spec.type;
}

function plainSettings({ url, options }: PlainSpec): Partial<StoreSettings> {
  return {
    source: labelOf(parseSource(url)),
    ...pick(STORE_OPTIONS, options),
    endpoint: options.endpoint && withoutUrlSecrets(options.endpoint),
    header: options.header?.map((line) => line.replace(/:.*/s, '')),
  };
}

function ownSettings(spec: StoreSpec): Partial<StoreSettings> {
  switch (spec.type) {
    case 'plain':
      return plainSettings(spec);
    case 'tiered':
      return {
        hot: settingsIn(spec.hot),
        cold: settingsIn(spec.cold),
        hotFor: spec.hotFor,
        sweepEvery: spec.sweepEvery,
      };
    case 'mirror':
      return { primary: settingsIn(spec.primary), backup: settingsIn(spec.backup) };
    case 'pool':
      return { members: spec.members.map(settingsIn), weights: spec.weights, strategy: spec.strategy };
  }
}

function settingsIn(spec: StoreSpec): StoreSettings {
  const { name, path, policy } = spec;
  const publicUrl = spec.publicUrl && withoutUrlSecrets(spec.publicUrl);
  const all = Object.entries<unknown>({ name, path, ...ownSettings(spec), publicUrl, ...policy });
  return { provider: providerIn(spec), ...Object.fromEntries(all.filter(([, value]) => value !== undefined)) };
}

export function providerOf(store: Store): Provider {
  return providerIn(store.spec());
}

/** A copy, so that changing it changes no rule. */
export function settingsOf(store: Store): StoreSettings {
  return structuredClone(settingsIn(store.spec()));
}

/** With `expected`, it fails unless the store is on that provider. */
export function sdkClientOf<Name extends keyof SdkClients>(store: Store, expected?: Name): SdkClients[Name] {
  const { sdkClient } = store.driver;
  if (!sdkClient) throw new StoreError('unsupported', 'only a plain store on S3, GCS or Azure has an SDK');
  const provider = providerOf(store);
  if (expected !== undefined && expected !== provider) {
    throw new StoreError('unsupported', `the store's provider is ${provider}, not ${expected}`);
  }
  return sdkClient() as SdkClients[Name];
}
