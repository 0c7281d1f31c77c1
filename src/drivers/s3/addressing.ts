// Whether a URL names the bucket in its path or in its host.
import { isIP } from 'node:net';
import { StoreError } from '../../store/errors.js';
import { UserError } from '../../support/user-error.js';
import type { Refusal } from './failures.js';
import { isDirectoryBucket } from './presets.js';

/** `auto` is virtual-host style at Amazon's own endpoint. At any other it is path style, until the store refuses that. */
export type Addressing = 'auto' | 'path' | 'virtual';

const VIRTUAL_HOSTS = [
  /^(s3\.)?oss-[\w-]+\.aliyuncs\.com$/,
  /^cos(-internal)?\.[\w-]+\.(myqcloud\.com|tencentcos\.cn)$/,
  /^s3(-fips|-accelerate|\.dualstack)\.([\w.-]+\.)?amazonaws\.com(\.cn)?$/,
];

const isIpAddress = ({ hostname }: URL) => isIP(hostname.replace(/^\[|\]$/g, '')) !== 0;

/** Why the bucket cannot be named in the host, if it cannot. A wildcard certificate covers no name with a dot in it. */
export function obstacleToVirtual(bucket: string, endpoint: URL | undefined): string | undefined {
  if (endpoint && isIpAddress(endpoint)) return `the endpoint ${endpoint.host} is an IP address, not a host name`;
  if (/^[a-z\d][a-z\d-]{1,61}[a-z\d]$/.test(bucket)) return undefined;
  return `"${bucket}" cannot be part of a host name, which takes 3 to 63 lower-case letters, digits and hyphens`;
}

export function chooseAddressing(wanted: Addressing, bucket: string, endpoint: URL | undefined): Addressing {
  const obstacle = obstacleToVirtual(bucket, endpoint);
  if (wanted === 'virtual' && obstacle) {
    throw new UserError(
      `--addressing virtual puts the bucket in the host name, but ${obstacle}. Use --addressing path`,
    );
  }
  if (wanted === 'path' && isDirectoryBucket(bucket) && !obstacle) {
    throw new UserError('A directory bucket takes no path-style requests. Leave out --addressing path');
  }
  const isKnown = endpoint && VIRTUAL_HOSTS.some((host) => host.test(endpoint.hostname));
  return wanted === 'auto' && isKnown && !obstacle ? 'virtual' : wanted;
}

/** The codes are Alibaba's and Tencent's. Other stores say it only in words. */
export function demandsVirtual({ code, explanation }: Refusal): boolean {
  return /^(SecondLevel|PathStyle)DomainForbidden$/.test(code) || /virtual[- ]?host/i.test(explanation);
}

export function cannotGoVirtual({ message }: Refusal, obstacle = '--addressing path forbids that'): StoreError {
  return new StoreError('invalid', `${message}: it wants the bucket in the host name, but ${obstacle}`);
}
