// unlink and rmdir, and the parts of them that a rename needs for its source and for what it replaces.
import { FOLDER_SUFFIX, hasFolderSuffix, isTypedAsDirectory } from '../../cache/metadata/markers.js';
import type { ObjectInfo } from '../../store/driver.js';
import type { Ticket } from '../../writeback/queue/flush-waiters.js';
import type { WorkingCopy } from '../../writeback/file-state.js';
import type { Context } from '../context.js';
import { FsError, quietly } from '../errors.js';
import { isNameable, type Namespace } from './namespace.js';
import type { Node } from '../node.js';
import type { Reading } from '../files/reading.js';
import type { Stats } from '../attributes/stat.js';

/** The object at the copy's own key, as far as the copy knows. */
export function storedAtKey({ origin, key }: WorkingCopy): ObjectInfo | null {
  return origin?.key === key ? origin : null;
}

export class Removal {
  constructor(
    private readonly context: Context,
    private readonly names: Namespace,
    private readonly reading: Reading,
    private readonly stats: Stats,
  ) {}

  unlink(parent: Node, name: string): Promise<void> {
    return this.remove(parent, name, async (node) => {
      if (node.isDirectory) throw new FsError('EISDIR');
      return this.reading.withoutOrigin(node.copy, () => {
        if (!node.isLinked) return undefined;
        const tickets = this.vacate(node.copy);
        this.left(parent, node);
        this.retire(node);
        return tickets;
      });
    });
  }

  rmdir(parent: Node, name: string): Promise<void> {
    return this.remove(parent, name, async (node) => {
      if (!node.isDirectory) throw new FsError('ENOTDIR');
      const { key } = node;
      const oldMarkers = await this.oldMarkersOf(node);
      await this.requireEmpty(node);
      if (!node.isLinked || node.key !== key) return undefined;
      const marker = this.context.catalog.entryAt(key)?.object ?? null;
      const tickets = [this.context.outbox.delete(key, marker), ...this.deleteAll(oldMarkers)];
      this.left(parent, node);
      this.retire(node);
      return tickets;
    });
  }

  /** Queues the deletion of whatever the bucket has, or is about to get, at the copy's key. */
  vacate(copy: WorkingCopy): Ticket[] {
    const { outbox } = this.context;
    const stored = storedAtKey(copy);
    return stored || outbox.table.changeOf(copy) ? [outbox.delete(copy.key, stored)] : [];
  }

  deleteAll(objects: readonly ObjectInfo[]): Ticket[] {
    return objects.map((object) => this.context.outbox.delete(object.key, object));
  }

  /** Takes a node out of the tree for good. */
  retire(node: Node): void {
    const { nodes, outbox } = this.context;
    outbox.unlinked(node.copy);
    nodes.numbers.retire(node.ino);
    nodes.detach(node);
  }

  /** A directory that has lost an entry stays, though that entry may have been all that implied it. */
  left(directory: Node, entry: Node): void {
    const { outbox, catalog, store } = this.context;
    this.stats.noteEntriesChanged(directory);
    const { key } = directory;
    if (entry.unborn || key === '' || store.capabilities.realDirectories) return;
    if (!catalog.entryAt(key)?.present) outbox.keep(key);
  }

  async requireEmpty(directory: Node): Promise<void> {
    const { catalog, outbox } = this.context;
    const requireNoLocalNames = () => {
      if (this.names.localNames(directory).size > 0) throw new FsError('ENOTEMPTY');
    };
    requireNoLocalNames();
    const since = catalog.horizon();
    for await (const entryNames of catalog.entryNames(directory.key, since, true)) {
      const left = entryNames.filter((entryName) => {
        const deleted = outbox.table.get(directory.key + entryName)?.intent.kind === 'delete';
        return !deleted && catalog.table.get(directory.key, entryName)?.present !== false;
      });
      if (left.length === 0) continue;
      const hidden = left.every((entryName) => !isNameable(entryName.replace(/\/$/, '')));
      const reason = `${directory.key} holds keys that no path can name: delete them with the provider's own tools`;
      throw new FsError('ENOTEMPTY', hidden ? reason : undefined);
    }
    requireNoLocalNames();
  }

  /** The objects beside a directory that other programs wrote to stand for it. */
  async oldMarkersOf(directory: Node): Promise<ObjectInfo[]> {
    const { catalog } = this.context;
    const bare = directory.key.slice(0, -1);
    const twin = catalog.entryAt(bare)?.object;
    if (twin?.size === 0 && !twin.details) await catalog.describe(bare);
    const [typed, suffixed] = [catalog.entryAt(bare)?.object, catalog.entryAt(bare + FOLDER_SUFFIX)?.object];
    return [
      ...(typed && isTypedAsDirectory(typed) ? [typed] : []),
      ...(suffixed && hasFolderSuffix(suffixed) ? [suffixed] : []),
    ];
  }

  /** `attempt` gives undefined if the name came to mean something else while it waited, and is then tried again. */
  private async remove(parent: Node, name: string, attempt: (node: Node) => Promise<Ticket[] | undefined>) {
    const tickets = await this.context.nameLocks.run([parent], async () => {
      for (;;) {
        using node = await this.names.require(parent, name);
        this.context.store.guard?.check('delete', node.key);
        const queued = await attempt(node);
        if (queued) return queued;
      }
    });
    try {
      await quietly(this.context.outbox.acknowledge(tickets));
    } catch (error) {
      // The kernel takes a failed call to have changed nothing, but a change that timed out is still pending.
      this.context.nodes.invalidate({ kind: 'entry', parent: parent.id, name });
      throw error;
    }
  }
}
