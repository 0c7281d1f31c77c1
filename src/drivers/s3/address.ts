// Resolves a bucket's endpoint, region and provider from the scheme, the options and the AWS settings.
import { UserError } from '../../support/user-error.js';
import type { Source } from '../../store/provider.js';
import { AMAZON, B2, COMPATIBLE, MINIO, type Preset, R2 } from './presets.js';
import { sdk } from './sdk.js';
import { isRegionName } from './session.js';

export interface Address {
  preset: Preset;
  /** Undefined for Amazon's own, which the SDK derives from the region. */
  endpoint: URL | undefined;
  /** The initial region. A wrong one is corrected from the store's reply. */
  region: string;
  /** Tells this store from any other that could have a bucket of the same name. */
  realm: string;
}

const PRESET_OF_SCHEME: Record<string, Preset> = { r2: R2, b2: B2, minio: MINIO };
const PRESET_OF_HOST: [RegExp, Preset][] = [
  [/(^|\.)s3[.-]([\w.-]+\.)?amazonaws\.com(\.cn)?$/, AMAZON],
  [/\.r2\.cloudflarestorage\.com$/, R2],
  [/\.backblazeb2\.com$/, B2],
];

function parseEndpoint(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !['http:', 'https:'].includes(url.protocol)) {
    throw new UserError('The endpoint must be a URL that starts with https:// or http://, such as https://host:9000');
  }
  if (url.username || url.password || url.search) {
    throw new UserError('The endpoint cannot have a user, a password or a query. Put keys in the environment');
  }
  return url;
}

/** What AWS_ENDPOINT_URL, AWS_REGION and the profile say. */
async function awsSettings(profile: string | undefined): Promise<{ endpoint?: string; region?: string }> {
  // Any other `defaultsMode` may query the instance metadata service.
  const { config } = new sdk.S3Client({ profile, defaultsMode: 'legacy' });
  const region = await config.region().catch(() => undefined);
  return { endpoint: await config.serviceConfiguredEndpoint?.(), region };
}

function endpointOfScheme({ scheme, options: { account, region } }: Source): string | undefined {
  if (scheme === 'r2' && account !== undefined) {
    if (!/^[a-z\d]+(\.[a-z]+)?$/i.test(account)) throw new UserError(`"${account}" is not a Cloudflare account id`);
    return `https://${account}.r2.cloudflarestorage.com`;
  }
  return scheme === 'b2' && region !== undefined ? `https://s3.${region}.backblazeb2.com` : undefined;
}

const MISSING_ENDPOINT: Record<string, string> = {
  r2: 'An r2:// source needs the Cloudflare account id. Add --account ID, or --endpoint URL',
  b2: "A b2:// source needs the bucket's region. Add one such as --region us-west-004, or --endpoint URL",
  minio: "A minio:// source needs the server's address. Add one such as --endpoint http://host:9000",
};

export async function resolveAddress(source: Source): Promise<Address> {
  const { scheme, options } = source;
  if (options.region !== undefined && !isRegionName(options.region)) {
    throw new UserError(`"${options.region}" is not the name of a region. Give --region one such as eu-west-1`);
  }
  const settings = await awsSettings(options.profile);
  const text = options.endpoint ?? endpointOfScheme(source) ?? settings.endpoint;
  const region = options.region ?? settings.region ?? 'us-east-1';
  const amazonRealm = `amazon${/^(cn|us-gov|us-iso\w*|eusc)-/.exec(region)?.[1] ?? ''}`;
  if (text === undefined) {
    if (MISSING_ENDPOINT[scheme]) throw new UserError(MISSING_ENDPOINT[scheme]);
    return { preset: AMAZON, endpoint: undefined, region, realm: amazonRealm };
  }

  const endpoint = parseEndpoint(text);
  const preset =
    PRESET_OF_SCHEME[scheme] ?? PRESET_OF_HOST.find(([host]) => host.test(endpoint.hostname))?.[1] ?? COMPATIBLE;
  const regionOfHost = preset === R2 ? 'auto' : /^s3\.([\w-]+)\.(backblazeb2|amazonaws)\./.exec(endpoint.hostname)?.[1];
  const realm = preset === AMAZON ? amazonRealm : endpoint.host + endpoint.pathname.replace(/\/$/, '');
  return { preset, endpoint, region: options.region ?? regionOfHost ?? region, realm };
}
