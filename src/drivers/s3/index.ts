// s3://, r2://, b2:// and minio://.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isStoreError, unlessAborted } from '../../store/errors.js';
import type { Provider, ProviderContext, StoreOptions } from '../../store/provider.js';
import { splitLocation } from '../../store/source.js';
import { UserError } from '../../support/user-error.js';
import { HttpClient } from '../network/client.js';
import { helpForCode } from '../supplied.js';
import { resolveAddress } from './address.js';
import { chooseAddressing } from './addressing.js';
import { authoritiesOf, isRegionName } from './aws-settings.js';
import type { Caller } from './caller.js';
import { createS3Driver } from './driver.js';
import { encryptionFor } from './encryption.js';
import { MINIO } from './presets.js';
import { Session } from './session.js';
import { withVersionedMinio } from './versioned-minio.js';

/** Enough for a credential_process or a token service. A longer wait means that the source is unreachable. */
const CREDENTIALS_TIMEOUT = 15_000;

/** Keeps a bucket's region between runs. It is only a hint, so failing to read or write it is no error. */
function regionMemory(identity: string, { cacheDir, log }: ProviderContext) {
  const path = cacheDir && join(cacheDir, 'regions', createHash('sha256').update(identity).digest('hex').slice(0, 32));
  return {
    recall(): string | undefined {
      try {
        return path ? [readFileSync(path, 'utf8')].find(isRegionName) : undefined;
      } catch {
        return undefined;
      }
    },
    remember(region: string): void {
      if (!path) return;
      try {
        mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
        writeFileSync(path, region);
      } catch (error) {
        log.debug({ path, reason: String(error) }, "could not save the bucket's region");
      }
    },
  };
}

function describeCredentials(provider: string, { anonymous, profile = process.env.AWS_PROFILE }: StoreOptions): string {
  if (anonymous) return `With --anonymous, ${provider} allows only what the bucket allows everyone`;
  const credentialsFile = process.env.AWS_SHARED_CREDENTIALS_FILE ?? '~/.aws/credentials';
  const configFile = process.env.AWS_CONFIG_FILE ?? '~/.aws/config';
  const places = [
    ...(profile ? [] : ['AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY']),
    `the profile "${profile ?? 'default'}" of ${credentialsFile} and ${configFile}`,
    'a web identity token',
    "and the container's or instance's role",
  ];
  return `Credentials for ${provider} are looked for in ${places.join(', ')}. For a public bucket, use --anonymous`;
}

async function callerIn(options: StoreOptions): Promise<Caller | undefined> {
  if (!(options.credentials ?? options.client ?? options.clientOptions)) return undefined;
  return (await import('./caller.js')).callerOf(options);
}

export const connect: Provider = async (source, context) => {
  const { log } = context;
  const { bucket, prefix } = splitLocation(source);
  if (!/^[a-z\d][\w.-]*$/i.test(bucket)) throw new UserError(`"${bucket}" cannot be the name of a bucket`);

  const caller = await callerIn(source.options);
  const { options } = caller ?? source;
  const { preset, endpoint, region, realm } = await resolveAddress({ ...source, options });
  const encryption = encryptionFor(options, endpoint);
  const identity = `s3://${realm}/${bucket}`;
  const memory = regionMemory(identity, context);
  const session = new Session({
    bucket,
    endpoint,
    addressing: caller?.addressing ?? chooseAddressing(options.addressing ?? 'auto', bucket, endpoint),
    region: options.client ? region : (memory.recall() ?? region),
    profile: options.profile,
    anonymous: !caller?.config.credentials && (options.anonymous ?? false),
    requesterPays: options.requesterPays ?? false,
    http: caller?.http ?? new HttpClient(await authoritiesOf(options)),
    caller,
    log,
    onRegionFound: (found) => memory.remember(found),
  });

  const credentialsHelp = helpForCode(options) ?? describeCredentials(preset.name, options);
  try {
    await unlessAborted(() => session.requireCredentials(), AbortSignal.timeout(CREDENTIALS_TIMEOUT));
  } catch (error) {
    session.close();
    if (!isStoreError(error)) throw error;
    const reason = error.kind === 'aborted' ? 'the search for credentials timed out' : error.message;
    throw new UserError(`Cannot open the bucket ${bucket}: ${reason}. ${credentialsHelp}`);
  }

  const storageClass = options.storageClass?.toUpperCase();
  const store = { identity, checksums: options.checksums };
  const driver = createS3Driver({ session, bucket, preset, encryption, storageClass, log, ...store });
  return { driver: withVersionedMinio(driver, session, preset === MINIO), prefix, identity, credentialsHelp };
};
