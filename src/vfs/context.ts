import type { BlockCache } from '../cache/blocks/block-cache.js';
import type { MetadataCache } from '../cache/metadata/metadata-cache.js';
import type { SiblingPrefetcher } from '../cache/prefetch/sibling-prefetcher.js';
import type { Driver } from '../store/driver.js';
import type { Locks } from '../support/locks.js';
import type { Log } from '../support/log.js';
import type { FileState } from '../writeback/file-state.js';
import type { Writeback } from '../writeback/index.js';
import type { NodeTable } from './node-table.js';
import type { Node } from './node.js';
import type { VolumeSettings } from './volume-api.js';

/** What the parts of one file system share. */
export interface Context {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  blocks: BlockCache;
  prefetcher: SiblingPrefetcher;
  writeback: Writeback;
  nodes: NodeTable;
  /** Taken for a directory while its names change, and before any content lock. Never held while the bucket commits. */
  nameLocks: Locks<Node>;
  /** Taken for a file while it is written to or sealed. */
  contentLocks: Locks<FileState>;
  tally: Record<'bytesRead' | 'bytesWritten' | 'metadataHits' | 'metadataMisses', number>;
  log: Log;
}
