// Server-side encryption, as the headers that each kind of request needs.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { UserError } from '../../support/user-error.js';
import type { StoreOptions } from '../../store/provider.js';
import type { Headers } from './context.js';

export interface Encryption {
  /** For a request that makes an object. */
  create: Headers;
  /** For one that reads an object, or adds to an upload. */
  use: Headers;
  copySource: Headers;
}

const SSE = 'server-side-encryption';
const KEY_SIZE = 32;
const KEY_VARIABLE = 'BUCKETMOUNT_SSE_CUSTOMER_KEY';

function readCustomerKey(file: string | undefined): Buffer {
  let given: Buffer;
  try {
    given = file === undefined ? Buffer.from(process.env[KEY_VARIABLE] ?? '') : readFileSync(file);
  } catch (cause) {
    throw new UserError(`Cannot read the encryption key ${file ?? ''}. Give --sse-key-file a readable file`, { cause });
  }
  if (given.length === 0 && file === undefined) {
    throw new UserError(`--sse customer needs a key. Name its file with --sse-key-file, or set ${KEY_VARIABLE}`);
  }
  const key = given.length === KEY_SIZE ? given : Buffer.from(given.toString(), 'base64');
  if (key.length !== KEY_SIZE) {
    throw new UserError(`The encryption key in ${file ?? KEY_VARIABLE} must be ${KEY_SIZE} bytes, raw or in base64`);
  }
  return key;
}

function customerHeaders(prefix: string, key: Buffer): Headers {
  return {
    [`${prefix}${SSE}-customer-algorithm`]: 'AES256',
    [`${prefix}${SSE}-customer-key`]: key.toString('base64'),
    [`${prefix}${SSE}-customer-key-md5`]: createHash('md5').update(key).digest('base64'),
  };
}

function crossesNetworkInClear({ protocol, hostname }: URL): boolean {
  return protocol === 'http:' && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

export function encryptionFor({ sse, sseKmsKey, sseKeyFile }: StoreOptions, endpoint: URL | undefined): Encryption {
  const kind = sse ?? (sseKmsKey ? 'kms' : sseKeyFile && 'customer');
  if (sseKmsKey && kind !== 'kms') throw new UserError('--sse-kms-key goes only with --sse kms');
  if (sseKeyFile && kind !== 'customer') throw new UserError('--sse-key-file goes only with --sse customer');

  if (kind === 'customer') {
    if (endpoint && crossesNetworkInClear(endpoint)) {
      throw new UserError('--sse customer sends the key with every request. Use an https:// endpoint');
    }
    const key = readCustomerKey(sseKeyFile);
    const use = customerHeaders('x-amz-', key);
    return { create: use, use, copySource: customerHeaders('x-amz-copy-source-', key) };
  }
  const create: Headers = kind ? { [`x-amz-${SSE}`]: kind === 'kms' ? 'aws:kms' : 'AES256' } : {};
  if (sseKmsKey) create[`x-amz-${SSE}-aws-kms-key-id`] = sseKmsKey;
  return { create, use: {}, copySource: {} };
}
