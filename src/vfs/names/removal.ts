// unlink and rmdir, and the parts of them that a rename needs for its source and for what it replaces.
import { FOLDER_SUFFIX, hasFolderSuffix, isTypedAsDirectory } from '../../cache/metadata/markers.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver, ObjectInfo } from '../../store/driver.js';
import { isDirectoryKey } from '../../store/keys.js';
import { hasObjects } from '../../store/listing.js';
import type { Locks } from '../../support/locks.js';
import { type Ticket, type Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { Once } from '../api.js';
import type { Stats } from '../attributes/stat.js';
import { FsError, quietly } from '../errors.js';
import type { Reading } from '../files/reading.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import { requireExpendable } from '../refused-renames.js';
import { isNameable, type Namespace } from './namespace.js';

export interface RemovalDeps {
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
  nodes: NodeTable;
  nameLocks: Locks<Node>;
}

/** The file's origin, unless a pending rename leaves that at another key. */
export function storedAtKey({ origin, key }: FileState): ObjectInfo | null {
  return origin?.key === key ? origin : null;
}

export class Removal {
  constructor(
    private readonly deps: RemovalDeps,
    private readonly names: Namespace,
    private readonly reading: Reading,
    private readonly stats: Stats,
  ) {}

  unlink(parent: Node, name: string, once?: Once): Promise<void> {
    return this.remove(parent, name, async (node) => {
      if (node.isDirectory) throw new FsError('EISDIR');
      requireExpendable(this.deps.writeback, node.file);
      return this.reading.withoutOrigin(node.file, () => {
        if (!node.isLinked) return undefined;
        once?.note({ keys: [node.key] });
        const tickets = this.vacate(node.file);
        this.left(parent, node);
        this.retire(node);
        return tickets;
      });
    });
  }

  rmdir(parent: Node, name: string, once?: Once): Promise<void> {
    return this.remove(parent, name, async (node) => {
      if (!node.isDirectory) throw new FsError('ENOTDIR');
      const { key } = node;
      const oldMarkers = await this.oldMarkersOf(node);
      await this.requireEmpty(node);
      if (!node.isLinked || node.key !== key) return undefined;
      once?.note({ keys: [key] });
      const marker = this.deps.metadataCache.entryAt(key)?.object ?? null;
      const tickets = [this.deps.writeback.delete(key, marker), ...this.deleteAll(oldMarkers)];
      this.left(parent, node);
      this.retire(node);
      return tickets;
    });
  }

  /** Queues the deletion of whatever the bucket has, or is about to get, at the file's key. */
  vacate(file: FileState): Ticket[] {
    const { writeback } = this.deps;
    const stored = storedAtKey(file);
    return stored || writeback.pending.changeOf(file) ? [writeback.delete(file.key, stored)] : [];
  }

  deleteAll(objects: readonly ObjectInfo[]): Ticket[] {
    return objects.map((object) => this.deps.writeback.delete(object.key, object));
  }

  /** Takes a node out of the tree for good. */
  retire(node: Node): void {
    const { nodes, writeback } = this.deps;
    writeback.unlink(node.file);
    nodes.numbers.retire(node.ino);
    nodes.detach(node);
  }

  /** After an entry is removed, queues a marker for its directory, which that entry alone may have implied. */
  left(directory: Node, entry: Node): void {
    const { writeback, metadataCache, store } = this.deps;
    this.stats.noteEntriesChanged(directory);
    const { key } = directory;
    if (entry.isNew || key === '' || store.capabilities.realDirectories) return;
    if (!metadataCache.entryAt(key)?.present) writeback.keep(key);
  }

  async requireEmpty(directory: Node): Promise<void> {
    const { metadataCache, writeback } = this.deps;
    const requireNoLocalNames = () => {
      if (this.names.localNames(directory).size > 0) throw new FsError('ENOTEMPTY');
    };
    requireNoLocalNames();
    const since = metadataCache.horizon();
    for await (const entryNames of metadataCache.entryNames(directory.key, since, true)) {
      const left = entryNames.filter((entryName) => {
        const deleted = writeback.pending.get(directory.key + entryName)?.intent.kind === 'delete';
        return !deleted && metadataCache.table.get(directory.key, entryName)?.present !== false;
      });
      if (await this.areOnlyPrefixes(left.map((entryName) => directory.key + entryName))) continue;
      const hidden = left.every((entryName) => !isNameable(entryName.replace(/\/$/, '')));
      const reason = `${directory.key} holds keys that no path can name: delete them with the provider's own tools`;
      throw new FsError('ENOTEMPTY', hidden ? reason : undefined);
    }
    requireNoLocalNames();
  }

  /** The objects beside a directory that other programs wrote to stand for it. */
  async oldMarkersOf(directory: Node): Promise<ObjectInfo[]> {
    const { metadataCache } = this.deps;
    const bare = directory.key.slice(0, -1);
    const twin = metadataCache.entryAt(bare)?.object;
    if (twin?.size === 0 && !twin.details) await metadataCache.describe(bare);
    const [typed, suffixed] = [
      metadataCache.entryAt(bare)?.object,
      metadataCache.entryAt(bare + FOLDER_SUFFIX)?.object,
    ];
    return [
      ...(typed && isTypedAsDirectory(typed) ? [typed] : []),
      ...(suffixed && hasFolderSuffix(suffixed) ? [suffixed] : []),
    ];
  }

  /** After a write whose client has gone, MinIO can list a prefix that has no key below it, and nothing can delete. */
  private async areOnlyPrefixes(keys: string[]): Promise<boolean> {
    const { metadataCache, store } = this.deps;
    const hasKnownKey = (key: string) =>
      metadataCache.entryAt(key)?.present === true || metadataCache.table.page(key, '', 1)[0]?.object !== undefined;
    if (keys.some((key) => !isDirectoryKey(key) || store.capabilities.realDirectories || hasKnownKey(key)))
      return false;
    for (const key of keys) if (await hasObjects(store, key).catch(() => true)) return false;
    return true;
  }

  /** `attempt` gives undefined if the name came to mean something else while it waited, and is then tried again. */
  private async remove(parent: Node, name: string, attempt: (node: Node) => Promise<Ticket[] | undefined>) {
    const { tickets, key } = await this.deps.nameLocks.run([parent], async () => {
      for (;;) {
        using node = await this.names.require(parent, name);
        this.deps.store.guard?.check('delete', node.key);
        const queued = await attempt(node);
        if (queued) return { tickets: queued, key: node.key };
      }
    });
    try {
      await quietly(this.deps.writeback.acknowledgeNames(tickets, [key]));
    } catch (error) {
      // The kernel takes a failed call to have changed nothing, but a change that timed out is still pending.
      this.deps.nodes.invalidate({ kind: 'entry', parent: parent.id, name });
      throw error;
    }
  }
}
