// Decides where the objects of one source of `cp` or `mv` go, and refuses a copy that would overlap its source.
import type { Call } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import type { FilterSettings } from '../filter.js';
import { isGlob } from '../glob.js';
import { aliasesIn, type Location, type RootAlias } from '../location.js';
import { asDirectory, select, selectDirectory, type Selection } from '../selection.js';
import { sameObject } from './archive.js';
import { requireInside, type CopySettings } from './copier.js';
import { findRootAliases } from './overlap.js';

export interface TreeSettings extends CopySettings, FilterSettings {
  /** Each source is deleted once its copy is proven. */
  move?: boolean;
  recursive: boolean;
  /** The destination is the new name, even if a directory has it already, as with `cp -T`. */
  exact?: boolean;
  /** A source's key is never a glob. */
  literal?: boolean;
}

export interface Route {
  from: Location;
  to: Location;
  selection: Selection;
  /** The destination key for a single object, or the directory that the selection's relative names go under. */
  destination: string;
  rootAliases: RootAlias[];
}

/** `isInto` is undefined where it depends on whether the destination is a directory. */
async function destinationOf(
  { name }: Location,
  { kind }: Selection,
  to: Location,
  isInto: boolean | undefined,
  call: Call,
) {
  const directory = asDirectory(to.key);
  if (kind === 'glob' || (kind === 'directory' && name === '')) return directory;
  isInto ??= isDirectoryKey(to.key) || (await hasEntries(to.store.driver, directory, call).catch(falseIfDenied));
  if (!isInto) return kind === 'object' ? to.key : directory;
  requireInside(name);
  return kind === 'object' ? directory + name : `${directory}${name}/`;
}

export async function routeOf(from: Location, to: Location, settings: TreeSettings, isOneOfMany: boolean, call: Call) {
  const { recursive, literal, exact, move, dryRun } = settings;
  // `dir/` can only be a directory, and its listing will show whether it exists. That spares a copy one round trip.
  const isDirectory = recursive && !move && isDirectoryKey(from.key) && !isGlob(from.key);
  const selection: Selection = isDirectory
    ? { ...selectDirectory(from.key, true), mayBeMissing: from.key !== '' }
    : await select(from.store.driver, from.key, recursive, call, literal);
  const destination = await destinationOf(from, selection, to, isOneOfMany || (exact ? false : undefined), call);
  const source = { ...from, key: selection.object?.key ?? selection.base };
  const rootAliases = move && !dryRun ? await findRootAliases(source, { ...to, key: destination }, call) : [];
  const isInside = (key: string) => selection.kind === 'directory' && selection.covers(key);
  if (aliasesIn(from.store, to.store, destination, rootAliases).some(isInside)) {
    throw new StoreError('invalid', 'a directory cannot be copied or moved into itself');
  }
  if (typeof settings.expect === 'string' && selection.kind !== 'object') {
    throw new StoreError('invalid', 'a version can be asked of one file only');
  }
  return { from, to, selection, destination, rootAliases } satisfies Route;
}

/** The destination's key for one of the source's. */
export function keyFor({ from, to, selection, destination, rootAliases }: Route, source: string, move = false): string {
  const name = selection.kind === 'object' ? '' : source.slice(selection.base.length);
  requireInside(name);
  const key = destination + name;
  if (isDirectoryKey(key)) return key;

  const aliases = aliasesIn(from.store, to.store, key, rootAliases);
  if (selection.kind === 'object') {
    if (move && aliases.includes(source)) throw sameObject();
  } else if (aliases.some((alias) => selection.covers(alias))) {
    throw new StoreError('invalid', `its copy, ${to.show(key)}, would be among the sources`);
  }
  return key;
}

/** With write-only access the listing is denied, so the key is taken for a file's. */
function falseIfDenied(error: unknown): false {
  if (!isStoreError(error, 'denied')) throw error;
  return false;
}
