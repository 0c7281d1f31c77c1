// What the AWS variables and the profile say, read as the AWS CLI reads them.
import type { StoreOptions } from '../../store/provider.js';
import { UserError } from '../../support/user-error.js';
import { trustedAuthorities } from '../network/proxy.js';
import { profileSetting, sdk } from './sdk.js';

export interface AwsSettings {
  endpoint: string | undefined;
  region: string | undefined;
  /** The SDK's own answer. It ignores AWS_DEFAULT_REGION, and may ask the instance metadata service. */
  sdkRegion(): Promise<string | undefined>;
}

export const isRegionName = (name: string) => /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i.test(name);

/** An empty variable counts as unset. */
const variable = (name: string) => process.env[name] || undefined;

export async function awsSettings(profile: string | undefined): Promise<AwsSettings> {
  // Any other `defaultsMode` may query the instance metadata service.
  const { config } = new sdk.S3Client({ profile, defaultsMode: 'legacy' });
  const regions = [variable('AWS_REGION'), variable('AWS_DEFAULT_REGION'), await profileSetting(profile, 'region')];
  return {
    endpoint: await config.serviceConfiguredEndpoint?.(),
    region: regions.find((name) => name && isRegionName(name)),
    sdkRegion: () => config.region().catch(() => undefined),
  };
}

export async function caBundleOf({ caBundle, profile }: StoreOptions): Promise<string | undefined> {
  return caBundle ?? variable('AWS_CA_BUNDLE') ?? (await profileSetting(profile, 'ca_bundle'));
}

export async function authoritiesOf(options: StoreOptions): Promise<string[] | undefined> {
  const caBundle = await caBundleOf(options);
  try {
    return trustedAuthorities(caBundle);
  } catch (cause) {
    if (caBundle === options.caBundle || !(cause instanceof UserError)) throw cause;
    const setting = variable('AWS_CA_BUNDLE') ? 'AWS_CA_BUNDLE' : "the profile's ca_bundle";
    throw new UserError(`${cause.message}, or correct ${setting}`, { cause });
  }
}
