// S3 listings carry no metadata, and a HEAD for every object would be slow. So a directory that has entries with
// attributes of their own says so, by POSIX metadata on its marker, and only such a directory's entries are asked about.
import type { Stamp } from '../../cache/metadata/clock.js';
import { formatTime, isMark } from '../../store/formats/posix-metadata.js';
import { FileState } from '../../writeback/file-state.js';
import type { Ticket } from '../../writeback/queue/flush-waiters.js';
import type { Context } from '../context.js';
import type { Node } from '../node.js';
import type { Stats } from './stat.js';

/** A listing that arrives during a HEAD can outdate its answer. That is rare, so a few tries are enough. */
export const DESCRIBE_TRIES = 3;

export class DirectoryAttrHints {
  constructor(
    private readonly context: Context,
    private readonly stats: Stats,
  ) {}

  /** The bucket's root has no key, so no marker either. */
  canHaveMarker(directory: Node): boolean {
    return directory.key !== '' || this.context.store.capabilities.rootMarker;
  }

  /** Whether the metadata of the directory's entries must be fetched. */
  async showsDetails(directory: Node, since: Stamp): Promise<boolean> {
    const { settings, metadataCache } = this.context;
    if (settings.attributes !== 'auto') return settings.attributes === 'always';
    if (!this.canHaveMarker(directory)) return !(await metadataCache.isLarge(directory.key));
    await this.load(directory, since);
    return isMark(directory.file.metadata);
  }

  /** Brings the directory's node up to date with its marker. */
  async load(directory: Node, since: Stamp): Promise<void> {
    for (let tries = 0; tries < DESCRIBE_TRIES && this.lacksDetails(directory.key, since); tries++) {
      await this.describe(directory.key);
    }
    this.update(directory);
  }

  lacksDetails(directoryKey: string, since: Stamp): boolean {
    const { writeback, metadataCache, settings } = this.context;
    if (settings.attributes === 'never') return false;
    const pending = writeback.table.get(directoryKey)?.file;
    if (pending) return pending.origin !== undefined && pending.origin.details === undefined;
    return !metadataCache.peekMarker(directoryKey, since)?.described;
  }

  /** Fetches the details of what is at a key, or of what a pending change to it builds on. */
  async describe(key: string): Promise<void> {
    const { writeback, metadataCache } = this.context;
    const pending = writeback.table.get(key)?.file;
    const origin = pending?.origin;
    if (!origin) return metadataCache.describe(key);
    const found = await metadataCache.refresh(origin.key);
    if (pending.origin === origin && found?.version === origin.version) pending.origin = found;
  }

  /** As `load`, from what is known already. */
  update(directory: Node): void {
    if (!directory.isLinked || !this.canHaveMarker(directory)) return;
    const { writeback, metadataCache } = this.context;
    const { key } = directory;
    directory.file = writeback.table.get(key)?.file ?? new FileState(key, metadataCache.entryAt(key)?.object);
  }

  /** Marks a directory, which should have been loaded, unless it is marked already. */
  mark(directory: Node): void {
    if (this.context.settings.attributes === 'never' || !directory.isLinked || !this.canHaveMarker(directory)) return;
    this.update(directory);
    if (isMark(directory.file.metadata)) return;
    // The one attribute that cannot overwrite a choice of someone else's.
    directory.file.edit({ ctime: formatTime(this.stats.of(directory).ctime) });
    this.context.writeback.store(directory.file, 'trailing');
  }

  /** Marks the node's directory if the node needs it. Until the returned change lands, others see the node wrongly. */
  markFor(node: Node): Ticket[] {
    if (!node.needsMark || !node.parent) return [];
    node.needsMark = false;
    this.mark(node.parent);
    const pending = this.context.writeback.table.get(node.parent.key)?.file;
    return pending ? [pending] : [];
  }
}
