// Checks of the store options that several providers take.
import { readFileSync } from 'node:fs';
import { STORE_OPTIONS } from '../config/options.js';
import { nameOf } from '../config/table.js';
import type { Source, StoreOptions } from '../store/provider.js';
import { UserError } from '../support/user-error.js';

const CUSTOMER_KEY_BYTES = 32;
const CUSTOMER_KEY_VARIABLE = 'BUCKETMOUNT_SSE_CUSTOMER_KEY';

/** What both Google and Azure take. */
export const COMMON_OPTIONS = [
  'endpoint',
  'anonymous',
  'keyFile',
  'storageClass',
  'sse',
  'sseKmsKey',
  'sseKeyFile',
  'checksums',
  'caBundle',
  // It does nothing here, and a composite gives it to all its members.
  'createDir',
] as const;

export function refuseOtherOptions({ scheme, options }: Source, accepted: (keyof StoreOptions)[]): void {
  for (const name of Object.keys(STORE_OPTIONS) as (keyof StoreOptions)[]) {
    const value = options[name];
    const isGiven = Array.isArray(value) ? value.length > 0 : Boolean(value);
    if (isGiven && !accepted.includes(name)) throw new UserError(`--${nameOf(name)} does not apply to ${scheme}://`);
  }
  if (options.anonymous && options.keyFile !== undefined) {
    throw new UserError('--anonymous and --key-file contradict each other');
  }
}

/** Without a final slash. A bare host means HTTPS. */
export function parseEndpoint(text: string): string {
  const spelled = text.includes('://') ? text : `https://${text}`;
  const url = URL.canParse(spelled) ? new URL(spelled) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw new UserError('The endpoint must be an http:// or https:// URL with no user name and no query');
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** The provider's own spelling of the class. */
export function storageClassOf({ scheme, options }: Source, known: string[]): string | undefined {
  const { storageClass } = options;
  if (storageClass === undefined) return undefined;
  const match = known.find((name) => name.toLowerCase() === storageClass.toLowerCase());
  if (!match) throw new UserError(`--storage-class for ${scheme}:// must be one of: ${known.join(', ')}`);
  return match;
}

export interface Encryption {
  kmsKey?: string;
  customerKey?: Buffer;
}

/** For providers that always encrypt, so that `managed` asks for nothing. A key implies its mode. */
export function encryptionOf({ sse, sseKmsKey, sseKeyFile }: StoreOptions, endpoint: string): Encryption {
  const mode = sse ?? (sseKmsKey !== undefined ? 'kms' : sseKeyFile !== undefined ? 'customer' : 'managed');
  if (mode !== 'kms' && sseKmsKey !== undefined) throw new UserError('--sse-kms-key needs --sse kms');
  if (mode !== 'customer' && sseKeyFile !== undefined) throw new UserError('--sse-key-file needs --sse customer');
  if (mode === 'kms' && !sseKmsKey) throw new UserError('--sse kms needs --sse-kms-key');
  if (mode === 'customer' && !endpoint.startsWith('https:')) {
    throw new UserError('--sse customer sends the key with every request. Use an https:// endpoint');
  }
  return mode === 'customer' ? { customerKey: readCustomerKey(sseKeyFile) } : { kmsKey: sseKmsKey };
}

function readCustomerKey(file: string | undefined): Buffer {
  let stored = Buffer.from(process.env[CUSTOMER_KEY_VARIABLE] ?? '');
  try {
    if (file !== undefined) stored = readFileSync(file);
  } catch (cause) {
    throw new UserError(`Cannot read --sse-key-file ${file ?? ''}`, { cause });
  }
  const key = stored.length === CUSTOMER_KEY_BYTES ? stored : Buffer.from(stored.toString(), 'base64');
  if (key.length === CUSTOMER_KEY_BYTES) return key;
  const place = file ?? `--sse-key-file or ${CUSTOMER_KEY_VARIABLE}`;
  throw new UserError(`--sse customer needs a key of ${CUSTOMER_KEY_BYTES} bytes, raw or in base64, in ${place}`);
}
