// The calls that read a folder.
import { statOf, type ObjectStat } from '../objects/details.js';
import { pageOf, SORTS, type EntryPage } from '../objects/pages.js';
import { matcherOf, searchNames } from '../objects/search.js';
import { asDirectory, pagesOf, selectDirectory, selectKey, type Entry, type Selection } from '../objects/selection.js';
import { treeOf, type Branch } from '../objects/tree.js';
import { usageOf } from '../objects/usage.js';
import { versionsOf } from '../objects/versions.js';
import { isDirectoryKey, nameOf } from '../store/keys.js';
import { callOf, filterOf, requireCount, requireOneOf } from './calls.js';
import { millisecondsOf } from './defaults.js';
import type { Scope } from './scope.js';
import type * as api from './types.js';

const asPage = ({ entries, ...rest }: EntryPage): api.Page => ({ entries: entries.map(statOf), ...rest });

export async function* entriesOf(
  { driver }: Scope,
  selection: Selection,
  options?: api.CallOptions,
): AsyncGenerator<ObjectStat> {
  for await (const { entries } of pagesOf(driver, selection, callOf(options))) {
    yield* entries.filter(({ key }) => key !== selection.base).map(statOf);
  }
}

export async function listPage({ driver }: Scope, folder: string, options: api.PageOptions): Promise<api.Page> {
  const { cursor, limit = 1000, sort = 'name', order = 'asc', recursive = false } = options;
  requireCount('limit', limit);
  requireOneOf('sort', sort, SORTS);
  requireOneOf('order', order, ['asc', 'desc']);
  const request = { cursor, limit, sort, descending: order === 'desc' };
  return asPage(await pageOf(driver, selectDirectory(asDirectory(folder), recursive), request, callOf(options)));
}

export async function search({ driver }: Scope, text: string, options: api.SearchOptions): Promise<api.Page> {
  const { folder = '', cursor, limit = 100, recursive = true } = options;
  requireCount('limit', limit);
  const selection = selectDirectory(asDirectory(folder), recursive);
  return asPage(await searchNames(driver, selection, text, { cursor, limit }, callOf(options)));
}

export async function* find({ driver }: Scope, folder: string, options: api.FindOptions): AsyncGenerator<ObjectStat> {
  const call = callOf(options);
  const [newerThan, olderThan] = (['newerThan', 'olderThan'] as const).map((name) =>
    options[name] === undefined ? undefined : millisecondsOf(name, options[name]),
  );
  const fail = (_key: string, error: unknown) => {
    throw error;
  };
  const matching = matcherOf(driver, { ...options, newerThan, olderThan }, fail, call);
  for await (const { entries } of pagesOf(driver, selectDirectory(asDirectory(folder), true), call)) {
    yield* (await matching(entries)).map(statOf);
  }
}

export async function tree({ driver }: Scope, folder: string, options: api.TreeOptions): Promise<api.TreeNode> {
  const { depth = Infinity } = options;
  if (depth !== Infinity) requireCount('depth', depth);
  function nodeOf(key: string, { item = { key }, children }: Branch<Entry>, level: number): api.TreeNode {
    const node = { ...statOf(item), name: nameOf(key) };
    if (!isDirectoryKey(key) || level === depth) return node;
    return { ...node, children: [...children].map(([name, child]) => nodeOf(key + name, child, level + 1)) };
  }
  const root = asDirectory(folder);
  return nodeOf(root, await treeOf(driver, root, depth, callOf(options)), 0);
}

export async function usage(scope: Scope, folder: string, options: api.FilterOptions): Promise<api.Usage> {
  const total = (
    await usageOf(scope.at(asDirectory(folder)), { ...filterOf(options), literal: true }, callOf(options))
  ).at(-1);
  return { files: total?.files ?? 0, bytes: total?.bytes ?? 0 };
}

export async function* versions(
  { driver }: Scope,
  path: string,
  options?: api.CallOptions,
): AsyncGenerator<api.VersionStat> {
  const selection = isDirectoryKey(path) ? selectDirectory(path, true) : selectKey(path);
  for await (const kept of versionsOf(driver, selection, callOf(options))) {
    const { versionId, current, deleteMarker = false } = kept;
    yield { ...statOf(kept), versionId, current, deleteMarker };
  }
}
