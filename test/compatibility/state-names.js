// How release 4740bfd names the directories below `state`. A release that names them otherwise would not find the unsent
// work of an earlier one, so this must never follow a change in src/.
import { createHash } from 'node:crypto';

const digest = (identity) => createHash('sha256').update(identity).digest('hex').slice(0, 16);

export function journalsName(identity) {
  const words = identity.replace(/[^\w.]+/g, '-').slice(-48);
  return `${words.replace(/-$/, '')}-${digest(identity)}`.replace(/^[-.]+/, '');
}

export const arrearsName = (identity) => `mirror-${digest(identity)}`;

export const s3Identity = (endpoint, bucket) => `s3://${new URL(endpoint).host}/${bucket}/`;
export const layeredIdentity = (type, ...parts) => `${type}(${parts.join(',')})/`;
