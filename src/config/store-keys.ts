// The keys of a [stores.NAME] table, for each type of store.
import { STORE_OPTIONS } from './options.js';
import { POLICY_OPTIONS } from './policy-options.js';
import { POOL_STRATEGIES } from './store-spec.js';
import type { OptionTable } from './table.js';
import { choice, duration, repeatable, text, weight } from './values.js';

const member = text('STORE');

export const ANY_STORE_KEYS = {
  type: { kind: choice('plain', 'tiered', 'mirror', 'pool'), summary: 'What the store is made of; plain unless set' },
  publicUrl: { kind: text('URL'), summary: "Where the public finds what is at the store's root, such as a CDN" },
} satisfies OptionTable;

export const KEYS_BY_TYPE = {
  plain: {
    url: { kind: text('URL'), summary: 'The bucket, with a prefix if need be' },
  },
  tiered: {
    hot: { kind: member, summary: 'Takes new files' },
    cold: { kind: member, summary: 'Takes the files that have expired' },
    hotFor: { kind: duration({ least: '0', most: 'forever' }), summary: 'How long a file stays in the hot store' },
    sweepEvery: {
      kind: duration({ least: '1s', most: '7d' }),
      summary: 'How often a mount moves what has expired; without it, only tier sweep does',
    },
  },
  mirror: {
    primary: { kind: member, summary: 'Serves reads, and takes each change first' },
    backup: { kind: member, summary: 'Gets a copy of each change' },
  },
  pool: {
    members: { kind: repeatable(member), summary: 'The stores that share the files, as a list' },
    weights: { kind: repeatable(weight), summary: "Each member's share of new files, as a list" },
    strategy: {
      kind: choice(...POOL_STRATEGIES),
      summary: 'How a new file is placed; round-robin, or weighted-random if there are weights',
    },
  },
} satisfies Record<string, OptionTable>;

export type StoreType = keyof typeof KEYS_BY_TYPE;

export const REQUIRED_KEYS: Record<StoreType, string[]> = {
  plain: ['url'],
  tiered: ['hot', 'cold', 'hot-for'],
  mirror: ['primary', 'backup'],
  pool: ['members'],
};

const { plain, tiered, mirror, pool } = KEYS_BY_TYPE;

export const STORE_KEYS = {
  ...ANY_STORE_KEYS,
  ...plain,
  ...tiered,
  ...mirror,
  ...pool,
  ...STORE_OPTIONS,
  ...POLICY_OPTIONS,
};

/** A composite store takes no endpoint or credential options: its members have their own. */
export function keysFor(type: StoreType): OptionTable {
  return { ...ANY_STORE_KEYS, ...KEYS_BY_TYPE[type], ...(type === 'plain' && STORE_OPTIONS), ...POLICY_OPTIONS };
}
