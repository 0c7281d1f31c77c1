// gs:// and gcs:// sources.
import { Storage } from '@google-cloud/storage';
import type { Log } from '../../support/log.js';
import { UserError } from '../../support/user-error.js';
import type { Provider, StoreOptions } from '../../store/provider.js';
import { splitLocation } from '../../store/source.js';
import { createClient } from '../exchange.js';
import { COMMON_OPTIONS, encryptionOf, parseEndpoint, refuseOtherOptions, storageClassOf } from '../settings.js';
import { helpForCode } from '../supplied.js';
import { callerOf } from './caller.js';
import { GcsClient } from './client.js';
import { Credentials, CREDENTIALS_HELP } from './credentials.js';
import { GcsDriver } from './driver.js';
import { STORAGE_CLASSES } from './properties.js';

const DEFAULT_ENDPOINT = 'https://storage.googleapis.com';

export const connect: Provider = async (source, { log }) => {
  refuseOtherOptions(source, [...COMMON_OPTIONS, 'requesterPays']);
  const { options } = source;
  const { bucket, prefix } = splitLocation(source);
  if (!/^[a-z0-9][a-z0-9._-]*$/.test(bucket)) {
    throw new UserError(`"${bucket}" is not a bucket's name: use lower-case letters, digits, ".", "_" and "-"`);
  }
  const caller = callerOf(options, bucket);
  const endpoint = parseEndpoint(
    caller?.endpoint ?? options.endpoint ?? process.env.STORAGE_EMULATOR_HOST ?? DEFAULT_ENDPOINT,
  );
  const settings = {
    storageClass: storageClassOf(source, STORAGE_CLASSES),
    sendsChecksums: options.checksums !== 'off',
    ...encryptionOf(options, endpoint),
  };

  const http = createClient(endpoint, options);
  const signsIn = caller?.auth === undefined ? wantsCredentials(endpoint, options, log) : caller.auth !== null;
  const credentials = signsIn ? await Credentials.find(options, http, caller?.auth ?? undefined) : undefined;
  if (options.requesterPays && !credentials) throw new UserError('--requester-pays needs credentials');
  const userProject =
    caller?.bucket.userProject ?? (options.requesterPays ? await credentials?.billingProject() : undefined);

  const client = new GcsClient(new Storage({ apiEndpoint: endpoint }), bucket, http, credentials, userProject, caller);
  const driver = new GcsDriver(client, settings, log);
  return { driver, prefix, identity: driver.identity, credentialsHelp: helpForCode(options) ?? CREDENTIALS_HELP };
};

/** Over plain HTTP, as to an emulator, credentials are sent only if named explicitly: a token would be exposed. */
function wantsCredentials(endpoint: string, { anonymous, keyFile, credentials }: StoreOptions, log: Log): boolean {
  if (credentials) return true;
  if (anonymous) return false;
  if (endpoint.startsWith('https:') || keyFile || process.env.GOOGLE_APPLICATION_CREDENTIALS) return true;
  log.warn(`sending no credentials to ${endpoint}, which is plain HTTP: give --anonymous or --key-file to choose`);
  return false;
}
