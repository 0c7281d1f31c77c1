// S3 listings carry no metadata, and a HEAD for every object would be slow. So a directory that has entries with
// attributes of their own is "marked", by POSIX metadata on its marker object, and only its entries get a HEAD.
import type { Stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver } from '../../store/driver.js';
import { isMark, markEntry } from '../../store/formats/directory-mark.js';
import { type Ticket, type Writeback } from '../../writeback/api.js';
import { FileState } from '../../writeback/file-state.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import type { Stats } from './stat.js';

/** A listing that arrives during a HEAD can outdate its answer. That is rare, so a few tries are enough. */
export const DESCRIBE_TRIES = 3;

export interface DirectoryAttrHintsDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
}

export class DirectoryAttrHints {
  constructor(
    private readonly deps: DirectoryAttrHintsDeps,
    private readonly stats: Stats,
  ) {}

  /** The bucket's root has no key, so no marker either. */
  canHaveMarker(directory: Node): boolean {
    return directory.key !== '' || this.deps.store.capabilities.rootMarker;
  }

  /** Whether the metadata of the directory's entries must be fetched. */
  async showsDetails(directory: Node, since: Stamp): Promise<boolean> {
    const { settings, metadataCache, store } = this.deps;
    if (settings.attributes !== 'auto') return settings.attributes === 'always';
    if (!this.canHaveMarker(directory) || store.capabilities.bareMarkers)
      return !(await metadataCache.isLarge(directory.key));
    await this.load(directory, since);
    return isMark(directory.file.metadata);
  }

  /** Whether `showsDetails` was true when it was last asked. */
  showedDetails(directory: Node): boolean {
    const { settings, metadataCache, store } = this.deps;
    if (settings.attributes !== 'auto') return settings.attributes === 'always';
    if (this.canHaveMarker(directory) && !store.capabilities.bareMarkers) return isMark(directory.file.metadata);
    return metadataCache.table.listing(directory.key)?.large === false;
  }

  /** Brings the directory's node up to date with its marker. */
  async load(directory: Node, since: Stamp): Promise<void> {
    for (let tries = 0; tries < DESCRIBE_TRIES && this.lacksDetails(directory.key, since); tries++) {
      await this.describe(directory.key);
    }
    this.update(directory);
  }

  lacksDetails(directoryKey: string, since: Stamp): boolean {
    const { writeback, metadataCache, settings } = this.deps;
    if (settings.attributes === 'never') return false;
    const pending = writeback.pending.get(directoryKey)?.file;
    if (pending) return pending.origin !== undefined && pending.origin.details === undefined;
    return !metadataCache.peekMarker(directoryKey, since)?.described;
  }

  /** Fetches the details of what is at a key, or of what a pending change to it builds on. */
  async describe(key: string): Promise<void> {
    const { writeback, metadataCache } = this.deps;
    const pending = writeback.pending.get(key)?.file;
    const origin = pending?.origin;
    if (!origin) return metadataCache.describe(key);
    const found = await metadataCache.refresh(origin.key);
    if (pending.origin === origin && found?.version === origin.version) pending.replaceOrigin(found);
  }

  /** As `load`, from what is known already. */
  update(directory: Node): void {
    if (!directory.isLinked || !this.canHaveMarker(directory)) return;
    const { writeback, metadataCache } = this.deps;
    const { key } = directory;
    directory.file = writeback.pending.get(key)?.file ?? new FileState(key, metadataCache.entryAt(key)?.object);
  }

  /** Marks a directory, which should have been loaded, unless it is marked already. */
  mark(directory: Node): void {
    if (this.deps.settings.attributes === 'never' || !directory.isLinked || !this.canHaveMarker(directory)) return;
    this.update(directory);
    if (isMark(directory.file.metadata)) return;
    // Mark it with ctime, the only attribute that no user can have set.
    directory.file.edit(markEntry(this.stats.of(directory).ctime));
    this.deps.writeback.store(directory.file, 'trailing');
  }

  /**
   * Marks the parent of a node that has its own attributes. Until the returned change is stored, other mounts show
   * the defaults.
   */
  markFor(node: Node): Ticket[] {
    if (!node.needsMark || !node.parent) return [];
    node.needsMark = false;
    this.mark(node.parent);
    const pending = this.deps.writeback.pending.get(node.parent.key)?.file;
    return pending ? [pending] : [];
  }
}
