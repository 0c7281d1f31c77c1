// A store as a program describes it: the values of a [stores.NAME] table, whose members may be descriptions too.
import type { STORE_KEYS } from './store-keys.js';
import type { CodeOptions } from './store-spec.js';
import type { Given } from './table.js';

export const MEMBER_KEYS = ['hot', 'cold', 'primary', 'backup'] as const;
type MemberKey = (typeof MEMBER_KEYS)[number];

/** A URL, `NAME`, `NAME:path` or a description. */
export type StoreReference = string | Description;

export interface Description
  extends
    Omit<Given<typeof STORE_KEYS>, MemberKey | 'members'>,
    Partial<Record<MemberKey, StoreReference>>,
    CodeOptions {
  name?: string;
  /** In place of a `type`: the store that the other keys are options of. */
  source?: StoreReference;
  members?: StoreReference[];
}
