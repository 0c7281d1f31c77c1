// `warm` and `refresh`: what a user can ask of the caches.
import { setTimeout as sleep } from 'node:timers/promises';
import type { BlockCache } from '../cache/blocks/block-cache.js';
import type { MemoryShares } from '../cache/memory.js';
import type { MetadataCache } from '../cache/metadata/metadata-cache.js';
import { warm, type WarmProgress } from '../cache/prefetch/warm.js';
import type { Driver } from '../store/driver.js';
import { isDirectoryKey, nameOf, parentOf } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { ignore } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import type { Writeback } from '../writeback/api.js';
import { LONGEST_ABSENCE } from './names/namespace.js';
import type { NodeTable } from './node-table.js';
import type { Node } from './node.js';
import type { Problem, VolumeSettings } from './volume-api.js';

const PARALLEL_LOOKUPS = 32;

export interface CacheControlDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  blocks: BlockCache;
  writeback: Writeback;
  nodes: NodeTable;
}

function bare(path: string): string {
  return path.replace(/^\/+|\/+$/g, '');
}

export async function warmPath(
  { metadataCache, blocks, store }: CacheControlDeps,
  shares: MemoryShares,
  path: string,
  onProgress: (progress: WarmProgress) => void,
  signal: AbortSignal = new AbortController().signal,
): Promise<Problem[]> {
  const key = bare(path);
  const below = await metadataCache.objectsBelow(key && `${key}/`);
  const file = key === '' || below.length > 0 ? undefined : await metadataCache.refresh(key);
  if (key !== '' && below.length === 0 && !file) throw new UserError(`The bucket has no file or directory ${key}`);
  if (below.length > 0) store.guard?.check('list', key && `${key}/`);
  const denied: Problem[] = [];
  const objects = (file ? [file] : below).filter((object) => {
    if (isDirectoryKey(object.key)) return false;
    try {
      store.guard?.check('read', object.key);
      return true;
    } catch (error) {
      denied.push({ path: object.key, reason: (error as Error).message });
      return false;
    }
  });
  const { source, pool } = blocks;
  const failures = await warm(objects, { source, pool, memory: shares.readAhead / 2, onProgress, signal });
  return denied.concat([...failures].map(([failed, reason]) => ({ path: failed, reason })));
}

async function stillExists(
  { metadataCache, writeback }: CacheControlDeps,
  parent: Node,
  { key, name }: Node,
): Promise<boolean> {
  for (const since = metadataCache.horizon(); !writeback.pending.occupiedIn(parent.key)?.has(key);) {
    const known = metadataCache.peek(parent.key, name, since);
    if (known) return known.kind === 'directory';
    await metadataCache.fetch(parent.key, name, since);
  }
  return true;
}

/** The kernel keeps the entry of a directory that is known to exist, since it may be someone's working directory. */
async function dropIfGone(deps: CacheControlDeps, directory: Node): Promise<void> {
  const { parent, name } = directory;
  if (!parent || (await stillExists(deps, parent, directory).catch(ignore))) return;
  deps.nodes.invalidate({ kind: 'entry', parent: parent.id, name });
}

export async function refreshPath(deps: CacheControlDeps, path: string): Promise<void> {
  const { metadataCache, blocks, nodes, settings } = deps;
  const key = bare(path);
  metadataCache.forget(key);
  blocks.forget(key);

  const top = nodes.at(key);
  const parent = key === '' ? undefined : nodes.at(parentOf(key));
  if (parent && !top) nodes.invalidate({ kind: 'entry', parent: parent.id, name: nameOf(key) });
  const cached = top ? [top, ...top.descendants()] : [];
  for (const node of cached) {
    node.checked = 0;
    nodes.invalidate({ kind: 'data', node: node.id });
    if (node.parent && !node.isDirectory)
      nodes.invalidate({ kind: 'expired', parent: node.parent.id, name: node.name });
  }
  const directories = cached.filter((node) => node.isDirectory);
  await Promise.all([
    mapConcurrently(directories, PARALLEL_LOOKUPS, (directory) => dropIfGone(deps, directory)),
    // Negative dentries are not tracked, so they cannot be invalidated. Wait for them to expire.
    sleep(Math.min(LONGEST_ABSENCE, settings.metadataTtl)),
  ]);
}
