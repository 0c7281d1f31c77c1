// The objects by which a program names a store, with its credentials and its members, and their validation.
import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import type { BlobServiceClient, ContainerClient, StoragePipelineOptions } from '@azure/storage-blob';
import type { Bucket, Storage, StorageOptions } from '@google-cloud/storage';
import { MEMBER_KEYS, type Description, type StoreReference } from '../config/description.js';
import { STORE_OPTIONS } from '../config/options.js';
import { POLICY_OPTIONS } from '../config/policy-options.js';
import { isTable } from '../config/section.js';
import { ANY_STORE_KEYS, KEYS_BY_TYPE, REQUIRED_KEYS, STORE_KEYS } from '../config/store-keys.js';
import type { CodeOptions, PoolStrategy } from '../config/store-spec.js';
import { nameOf, readGiven, within } from '../config/table.js';
import { UserError } from '../support/user-error.js';
import { credentialsFunctionOf, type CredentialsOption } from './credentials.js';
import { assignmentsOf, refuseUnknown, type Settings } from './settings.js';

export const STORE_SETTINGS = { ...STORE_OPTIONS, ...POLICY_OPTIONS, publicUrl: ANY_STORE_KEYS.publicUrl };

export interface SdkOptions {
  /** Values, or a function that is called again before they expire and when the store rejects them. */
  credentials?: CredentialsOption;
  /** Your own client. Requests use its credentials, address and middleware, and it is never closed. */
  client?: S3Client | Storage | Bucket | BlobServiceClient | ContainerClient;
  /** For the constructor of our client. */
  clientOptions?: S3ClientConfig | StorageOptions | StoragePipelineOptions;
}

export interface SourceOptions extends Settings<typeof STORE_SETTINGS>, SdkOptions {
  /** What messages and statistics call it. */
  name?: string;
}

export interface PlainSource extends SourceOptions {
  source: StoreSource;
}

/** Times are such as `'7d'`, or milliseconds. */
export interface TieredSource extends SourceOptions {
  type: 'tiered';
  hot: StoreSource;
  cold: StoreSource;
  hotFor: string | number;
  sweepEvery?: string | number;
}

export interface MirrorSource extends SourceOptions {
  type: 'mirror';
  primary: StoreSource;
  backup: StoreSource;
}

export interface PoolSource extends SourceOptions {
  type: 'pool';
  members: readonly StoreSource[];
  weights?: readonly number[];
  strategy?: PoolStrategy;
}

export type SourceObject = PlainSource | TieredSource | MirrorSource | PoolSource;

/** A URL, `NAME` or `NAME:path` from the config file, or an object. */
export type StoreSource = string | SourceObject;

type Given = Partial<Record<string, unknown>>;

const { tiered, mirror, pool } = KEYS_BY_TYPE;
const CODE_KEYS = ['credentials', 'client', 'clientOptions'];

/** The keys of a source that no flag stands for. */
export const SOURCE_KEYS = ['source', 'type', 'name', ...CODE_KEYS, ...Object.keys({ ...tiered, ...mirror, ...pool })];

/** What each option decides, so that giving both would leave one of them ignored. */
const EXCLUDES = {
  client: [
    'credentials',
    'clientOptions',
    'anonymous',
    'keyFile',
    'profile',
    'endpoint',
    'region',
    'addressing',
    'account',
  ],
  credentials: ['anonymous', 'keyFile'],
};

function refuseContradictions(given: Given): void {
  for (const [option, others] of Object.entries(EXCLUDES)) {
    const other = given[option] ? others.find((name) => given[name]) : undefined;
    if (other) throw new UserError(`${option} and ${other} contradict each other. Give one of them`);
  }
}

function codeOptionsOf({ credentials, ...given }: Given): CodeOptions {
  const code: CodeOptions = credentials === undefined ? {} : { credentials: credentialsFunctionOf(credentials) };
  for (const key of ['client', 'clientOptions'] as const) {
    const value = given[key];
    if (isTable(value)) code[key] = value;
    else if (value !== undefined) throw new UserError(`${key} must be an object`);
  }
  return code;
}

/** Checks that the keys are those of one type of store. */
function checkType(given: Given): void {
  const { type = 'plain' } = readGiven(ANY_STORE_KEYS, assignmentsOf(ANY_STORE_KEYS, { type: given.type }));
  const isGiven = (key: string) => given[key] !== undefined && given[key] !== null;
  for (const [other, keys] of Object.entries({ tiered, mirror, pool })) {
    const stray = other === type ? undefined : Object.keys(keys).find(isGiven);
    if (stray) throw new UserError(`${stray} needs type: '${other}'`);
  }
  if (isGiven('source') !== (type === 'plain')) {
    throw new UserError(
      type === 'plain' ? 'a store needs a source, such as s3://bucket' : 'give source or type, not both',
    );
  }
  const required = Object.keys(KEYS_BY_TYPE[type]).filter((key) => REQUIRED_KEYS[type].includes(nameOf(key)));
  const missing = type === 'plain' ? undefined : required.find((key) => !isGiven(key));
  if (missing) throw new UserError(`a ${type} store needs ${missing}`);
}

/** `enclosing` lists the objects that this one is a member of. */
function readSource(given: unknown, enclosing: unknown[] = []): StoreReference {
  if (typeof given === 'string') return given;
  if (!isTable(given)) throw new UserError('a store needs a source, such as s3://bucket, or an object that has one');
  if (enclosing.includes(given)) throw new UserError('a store cannot be a member of itself');
  if (given.url !== undefined) throw new UserError('in code, the URL of a store is its source, not its url');
  refuseUnknown('a store', given, [...SOURCE_KEYS, ...Object.keys(STORE_SETTINGS)]);
  refuseContradictions(given);
  checkType(given);

  const { source, members, name } = given;
  if (name !== undefined && (typeof name !== 'string' || name === '')) throw new UserError('name must be a string');
  const structural = ['source', 'members', 'name', ...MEMBER_KEYS, ...CODE_KEYS];
  const settings = Object.fromEntries(Object.entries(given).filter(([key]) => !structural.includes(key)));
  const description: Description = {
    ...readGiven(STORE_KEYS, assignmentsOf(STORE_KEYS, settings)),
    ...codeOptionsOf(given),
    name,
  };

  const inner = (value: unknown) => readSource(value, [...enclosing, given]);
  if (source !== undefined) description.source = inner(source);
  for (const key of MEMBER_KEYS) {
    if (given[key] !== undefined) description[key] = within(key, () => inner(given[key]));
  }
  if (members !== undefined) {
    if (!Array.isArray(members)) throw new UserError('members must be an array');
    description.members = members.map((member, index) => within(`members[${index}]`, () => inner(member)));
  }
  return description;
}

/** Splits the options of `openStore` or `mount` into the store that they name and the rest, which flags stand for. */
export function splitSource(options: Given): { reference: StoreReference; settings: Given } {
  refuseContradictions(options);
  const entries = Object.entries(options);
  return {
    reference: readSource(Object.fromEntries(entries.filter(([key]) => SOURCE_KEYS.includes(key)))),
    settings: Object.fromEntries(entries.filter(([key]) => !SOURCE_KEYS.includes(key))),
  };
}
