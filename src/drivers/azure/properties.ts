// What others may have set on a blob, and a write that continues the blob must keep.
import type { Inheritance } from '../../store/driver.js';
import type { ReplyHead } from '../exchange.js';

/** Azure takes Archive on a write too, but the blob could then not be read. */
export const ONLINE_TIERS = ['Hot', 'Cool', 'Cold'];
export const METADATA_PREFIX = 'x-ms-meta-';

export type PropertyName =
  | 'tags'
  | 'encryptionScope'
  | 'accessTier'
  | 'contentMD5'
  | 'metadataNames'
  | 'acl'
  | 'permissions'
  | 'group'
  | 'owner';

export type Values = Partial<Record<PropertyName, string>>;

export interface Property {
  name: PropertyName;
  /** For messages. */
  label: string;
  /** In the reply to Get Blob Properties. */
  header: string;
  /** Turns the header into the value to carry, where the two differ. */
  read?: (value: string | undefined, reply: ReplyHead) => string | undefined;
  ofOldBytes?: boolean;
  /** No write takes it. It is set afterwards, by the same header, with the Data Lake API. */
  isAccessControl?: boolean;
}

export const CARRIED: readonly Property[] = [
  // The value is only their number. The tags take a request of their own.
  { name: 'tags', label: 'index tags', header: 'x-ms-tag-count', read: (count) => (count === '0' ? undefined : count) },
  {
    name: 'encryptionScope',
    label: 'encryption scope',
    header: 'x-ms-encryption-scope',
    read: (scope) => (scope === '$account-encryption-key' ? undefined : scope),
  },
  {
    name: 'accessTier',
    label: 'access tier',
    header: 'x-ms-access-tier',
    read: (tier, { headers }) =>
      headers.get('x-ms-access-tier-inferred') === 'true' ? undefined : ONLINE_TIERS.find((known) => known === tier),
  },
  { name: 'contentMD5', label: 'Content-MD5', header: 'content-md5', ofOldBytes: true },
  {
    name: 'metadataNames',
    label: 'case of metadata names',
    header: METADATA_PREFIX,
    read: (_, { rawNames = [] }) =>
      rawNames
        .filter((name) => name.toLowerCase().startsWith(METADATA_PREFIX))
        .map((name) => name.slice(METADATA_PREFIX.length))
        .filter((name) => name !== name.toLowerCase())
        .join(),
  },
  // These are set in this order, since a change of owner may end our right to change the rest.
  { name: 'acl', label: 'ACL', header: 'x-ms-acl', isAccessControl: true },
  {
    name: 'permissions',
    label: 'permissions',
    header: 'x-ms-permissions',
    // An ACL says it all but the sticky bit. A final `+` only tells that there is an ACL.
    read: (mode = '', { headers }) => (headers.has('x-ms-acl') && !/t/i.test(mode) ? undefined : mode.replace('+', '')),
    isAccessControl: true,
  },
  { name: 'group', label: 'owning group', header: 'x-ms-group', isAccessControl: true },
  { name: 'owner', label: 'owner', header: 'x-ms-owner', isAccessControl: true },
];

export function valuesIn(reply: ReplyHead): Record<string, string> {
  const values: Record<string, string> = {};
  for (const { name, header, read } of CARRIED) {
    const value = read ? read(reply.headers.get(header), reply) : reply.headers.get(header);
    if (value) values[name] = value;
  }
  return values;
}

/** The values that a write to `store` takes over. */
export function inheritedValues(store: string, inherit: Inheritance | undefined): Values {
  if (inherit?.properties.store !== store) return {};
  const kept = CARRIED.filter(({ ofOldBytes }) => !(ofOldBytes && inherit.newBytes));
  return Object.fromEntries(kept.map(({ name }) => [name, inherit.properties.values[name]]));
}

/** Gives each name the case that it had. */
export function spell(metadata: Record<string, string>, { metadataNames = '' }: Values): Record<string, string> {
  const spellings = new Map(metadataNames.split(',').map((name) => [name.toLowerCase(), name]));
  return Object.fromEntries(Object.entries(metadata).map(([name, value]) => [spellings.get(name) ?? name, value]));
}
