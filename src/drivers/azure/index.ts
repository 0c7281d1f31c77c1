// az:// and azure:// sources.
import { createHash } from 'node:crypto';
import type { CpkInfo } from '@azure/storage-blob';
import { UserError } from '../../support/user-error.js';
import type { Provider } from '../../store/provider.js';
import { splitLocation } from '../../store/source.js';
import { createClient } from '../exchange.js';
import { COMMON_OPTIONS, encryptionOf, refuseOtherOptions, storageClassOf } from '../settings.js';
import { helpForCode } from '../supplied.js';
import { callerOf } from './caller.js';
import { Container } from './container.js';
import { CREDENTIALS_HELP, findAccess } from './credentials.js';
import { AzureDriver } from './driver.js';
import { ONLINE_TIERS } from './properties.js';

const ACCOUNT_PROBE_TIMEOUT_MS = 3000;

export const connect: Provider = async (source, { log }) => {
  refuseOtherOptions(source, [...COMMON_OPTIONS, 'account']);
  const { options } = source;
  const { bucket, prefix } = splitLocation(source);
  if (!/^\$?[a-z0-9][a-z0-9-]*$/.test(bucket)) {
    throw new UserError(
      `"${bucket}" is not a container's name. Write ${source.scheme}://container/prefix, and give the account with --account`,
    );
  }
  const caller = callerOf(options, bucket);
  const access = caller.access ?? (await findAccess(options));
  const { kmsKey, customerKey } = encryptionOf(options, access.endpoint);
  const settings = {
    tier: storageClassOf(source, [...ONLINE_TIERS, 'Archive']),
    encryptionScope: kmsKey,
    customerProvidedKey: customerKey && describeKey(customerKey),
    checksums: options.checksums !== 'off',
  };

  const container = new Container(access, bucket, createClient(access.endpoint, options), caller);
  const driver = new AzureDriver(container, settings, await isHierarchical(container), log);
  const credentialsHelp = helpForCode(options) ?? CREDENTIALS_HELP;
  return { driver, prefix, identity: `az:${access.endpoint}/${bucket}`, credentialsHelp };
};

/** Undefined if the request is denied or fails. The driver then uses only calls that work on both kinds of account. */
function isHierarchical({ client }: Container): Promise<boolean | undefined> {
  return client.getAccountInfo({ abortSignal: AbortSignal.timeout(ACCOUNT_PROBE_TIMEOUT_MS) }).then(
    (account) => account.isHierarchicalNamespaceEnabled === true,
    () => undefined,
  );
}

function describeKey(key: Buffer): CpkInfo {
  return {
    encryptionAlgorithm: 'AES256',
    encryptionKey: key.toString('base64'),
    encryptionKeySha256: createHash('sha256').update(key).digest('base64'),
  };
}
