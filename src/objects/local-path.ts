// An ordinary path on disk, as an end of a copy or a sync.
import { basename, dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createPlainDriver } from '../drivers/local/plain-driver.js';
import { PlainFiles } from '../drivers/local/plain-files.js';
import { PlainTree, type Symlinks } from '../drivers/local/plain-tree.js';
import { openStore, type StoreContext } from '../open/index.js';
import { withReservedHidden } from '../policy/reserved.js';
import { canonicalPath, isDirectory } from '../support/canonical-path.js';
import type { Location } from './location.js';

export type { Symlinks };

/** How a source's links are to be read. A sync's destination is opened with `keep`, so that its links are listed. */
export function symlinksFor(settings: { followSymlinks?: boolean; archive?: boolean; move?: boolean }): Symlinks {
  if (settings.followSymlinks) return 'follow';
  return settings.archive || settings.move ? 'keep' : 'skip';
}

export function* upFrom(path: string): Generator<string> {
  for (; path !== '/'; path = dirname(path)) yield path;
}

/** `lead` displays a key as a path. `typed` decides whether the key ends in a slash, and how the root is displayed. */
export function keyBelow(root: string, path: string, typed: string): { key: string; lead: string } {
  const name = relative(root, path);
  const key = name !== '' && typed.endsWith('/') ? `${name}/` : name;
  const isSpelledOut = key !== '' && `/${typed}`.endsWith(`/${key}`);
  return { key, lead: isSpelledOut ? typed.slice(0, -key.length) : join(root, '/') };
}

/** Empty for a path such as `dir/` or `.`, which means the contents. */
export const nameOfPath = (typed: string) => (/(^|\/)\.{0,2}$/.test(typed) ? '' : basename(typed));

/** Splits a path into the nearest directory above it that exists, and a key. The last name is resolved unless `asLink`. */
export function splitPath(typed: string, asLink = false): { root: string; key: string; lead: string } {
  const name = asLink ? nameOfPath(typed) : '';
  const path = name === '' ? canonicalPath(typed) : join(canonicalPath(dirname(typed)), name);
  const root = [...upFrom(dirname(path))].find(isDirectory) ?? '/';
  return { root, ...keyBelow(root, path, typed) };
}

export async function openDirectory(root: string, context: StoreContext, symlinks: Symlinks) {
  const passedOver = new Map<string, string>();
  const tree = new PlainTree(root, symlinks, (key, reason) => passedOver.set(key, reason));
  const store = await openStore(pathToFileURL(root).href, {}, context);
  const driver = withReservedHidden(createPlainDriver(tree));
  return { store: { ...store, driver }, passedOver, files: new PlainFiles(root, tree) };
}

/** A path that is itself a link is followed. Close the location's store after use. */
export async function openLocalPath(
  typed: string,
  context: StoreContext,
  symlinks: Symlinks = 'skip',
): Promise<Location> {
  const { root, key, lead } = splitPath(typed);
  const opened = await openDirectory(root, context, symlinks);
  return { ...opened, key, name: nameOfPath(typed), show: (other) => lead + other };
}
