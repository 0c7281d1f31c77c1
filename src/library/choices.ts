// Works out the key, the details and the provider's settings of an upload, from its options.
import { keptUntil } from '../composite/tiers/keep-hot.js';
import { detailsFor } from '../objects/details.js';
import { normalizeName } from '../objects/names.js';
import { moveTo, sweeperOf } from '../objects/tiers.js';
import { ACLS, type Acl, type WriteOptions } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { directoryOf, isDirectoryKey, nameOf } from '../store/keys.js';
import { requireOneOf, writeSettingsOf } from './calls.js';
import { millisecondsOf } from './defaults.js';
import type { Scope } from './scope.js';
import type { PutOptions } from './types.js';

export function cleanName(name: string, { normalizeName: hook }: PutOptions): string {
  return hook ? (hook === true ? normalizeName : hook)(name) : name;
}

/** Only the file's own name is changed: its folder may exist already. */
export function cleanKey(key: string, options: PutOptions): string {
  return isDirectoryKey(key) ? key : directoryOf(key) + cleanName(nameOf(key), options);
}

/** The first of the store's `public` directories that lies in this scope. */
export function publicFolderOf({ store }: Scope): string | undefined {
  const folders = store.policy.options().public ?? [];
  return folders.find((folder) => folder.startsWith(store.prefix))?.slice(store.prefix.length);
}

/** A store with `public` directories decides by the key, and any other by the object's ACL. */
function aclFor({ store }: Scope, key: string, { acl, visibility }: PutOptions): Acl | undefined {
  if (acl !== undefined) requireOneOf('acl', acl, ACLS);
  if (visibility === undefined) return acl;
  requireOneOf('visibility', visibility, ['public', 'private']);
  if (acl !== undefined) throw new StoreError('invalid', 'give acl or visibility, not both');
  const folders = store.policy.options().public;
  if (!folders?.length) return visibility === 'public' ? 'public-read' : 'private';
  if (store.driver.guard?.isPublic(key) === (visibility === 'public')) return undefined;
  throw new StoreError(
    'invalid',
    `"${key}" cannot be ${visibility}: the public files are those in ${folders.join(', ')}`,
  );
}

/** `options` must have the store's defaults in it. */
export function writeOptionsOf(scope: Scope, key: string, options: PutOptions): WriteOptions {
  const { storageClass, tier, hotFor, member } = options;
  const { expect, ...settings } = writeSettingsOf(options);
  if (tier !== undefined || hotFor !== undefined) sweeperOf(scope.store);
  if (member !== undefined && scope.store.members().length === 1) {
    throw new StoreError('unsupported', 'only a pool has members to choose from');
  }
  if (storageClass !== undefined && !/^\w+$/.test(storageClass)) {
    throw new StoreError('invalid', "storageClass takes the provider's name for a class, such as STANDARD_IA");
  }
  const plain = detailsFor(key, settings);
  const isHeld = hotFor !== undefined && tier !== 'cold';
  const details = isHeld ? keptUntil(plain, Date.now() + millisecondsOf('hotFor', hotFor)) : plain;
  const choices = { storageClass, acl: aclFor(scope, key, options), tier: tier && moveTo(tier).to, member };
  return { details, expect, ...(Object.values(choices).some(Boolean) && { choices }) };
}
