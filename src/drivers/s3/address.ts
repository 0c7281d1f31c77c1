// Resolves a bucket's endpoint, region and provider from the scheme, the options and the AWS settings.
import { UserError } from '../../support/user-error.js';
import type { Source } from '../../store/provider.js';
import { splitLocation } from '../../store/source.js';
import { awsSettings, isRegionName } from './aws-settings.js';
import { regionOfZone } from './express.js';
import { AMAZON, B2, COMPATIBLE, MINIO, type Preset, R2 } from './presets.js';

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
const REGION_OF_HOST = /^s3(?:-fips)?\.(?:dualstack\.)?([\w-]+)\.(?:backblazeb2|amazonaws)\./;

/** Each of Amazon's partitions has bucket names of its own. */
const amazonRealm = (region = '') => `amazon${/^(cn|us-gov|us-iso\w*|eusc)-/.exec(region)?.[1] ?? ''}`;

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
  const text = options.endpoint ?? endpointOfScheme(source) ?? (options.client ? undefined : settings.endpoint);
  const zoneRegion = regionOfZone(splitLocation(source).bucket);
  const regionOr = async (implied: string | undefined) =>
    options.region ?? implied ?? settings.region ?? (await settings.sdkRegion()) ?? 'us-east-1';
  if (text === undefined) {
    if (MISSING_ENDPOINT[scheme]) throw new UserError(MISSING_ENDPOINT[scheme]);
    const region = await regionOr(zoneRegion);
    return { preset: AMAZON, endpoint: undefined, region, realm: amazonRealm(region) };
  }

  const endpoint = parseEndpoint(text);
  const preset =
    PRESET_OF_SCHEME[scheme] ?? PRESET_OF_HOST.find(([host]) => host.test(endpoint.hostname))?.[1] ?? COMPATIBLE;
  const region = await regionOr(preset === R2 ? 'auto' : (REGION_OF_HOST.exec(endpoint.hostname)?.[1] ?? zoneRegion));
  // The realm names existing journals, so it must not come to depend on AWS_DEFAULT_REGION or on the host.
  const realm =
    preset === AMAZON
      ? amazonRealm(options.region ?? (await settings.sdkRegion()))
      : endpoint.host + endpoint.pathname.replace(/\/$/, '');
  return { preset, endpoint, region, realm };
}
