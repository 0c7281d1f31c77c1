// cache/ owns what a mount remembers of the bucket: metadata/ for names and attributes, blocks/ for bytes, and prefetch/
// for requests made ahead of need. All of it can be fetched again. It imports transfer/, store/ and support/, and knows
// nothing of pending changes.
import path from 'node:path';
import type { Driver } from '../store/driver.js';
import type { Log } from '../support/log.js';
import { BlockCache } from './blocks/block-cache.js';
import { BlockSource } from './blocks/block-source.js';
import { DiskCache } from './blocks/disk-cache.js';
import { shareMemory } from './memory.js';
import { CacheDatabase } from './metadata/database.js';
import { ENTRY_SCHEMA, EntryTable } from './metadata/entry-table.js';
import { INODE_SCHEMA } from './metadata/inode-numbers.js';
import { MetadataCache } from './metadata/metadata-cache.js';
import { Prefetcher } from './prefetch/prefetcher.js';

export interface CacheSettings {
  cacheDir: string;
  memory: number;
  metadataTtl: number;
  diskCache: number;
  topDirectories?: readonly string[];
}

/** `number` is that of the mount's journal, whose lock also keeps other mounts out of these files. */
export function openCaches(store: Driver, settings: CacheSettings, number: number, log: Log) {
  const pathOf = (name: string) => path.join(settings.cacheDir, `${name}-${number}`);
  const database = new CacheDatabase(`${pathOf('metadata')}.db`, ENTRY_SCHEMA + INODE_SCHEMA, log);
  const disk = settings.diskCache > 0 ? new DiskCache(pathOf('blocks'), settings.diskCache, log) : undefined;
  const shares = shareMemory(settings.memory);
  const metadataCache = new MetadataCache(store, new EntryTable(database), settings.metadataTtl);
  metadataCache.flat.topDirectories = settings.topDirectories ?? [];
  const blocks = new BlockCache(new BlockSource(store, disk), shares);
  const prefetcher = new Prefetcher(metadataCache, blocks, shares);
  return { database, disk, shares, metadataCache, blocks, prefetcher };
}
