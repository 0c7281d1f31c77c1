// Resolves names: the metadata cache's view of the bucket, overlaid with open new files and pending changes.
import { stamp, type Stamp } from '../../cache/metadata/clock.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Prefetcher } from '../../cache/prefetch/prefetcher.js';
import type { Driver } from '../../store/driver.js';
import { S_IFDIR } from '../../store/formats/mode.js';
import { MAX_NAME_BYTES, nameOf } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import { sameBytes } from '../../store/versions.js';
import { ignore } from '../../support/promises.js';
import type { Writeback } from '../../writeback/api.js';
import { FileState } from '../../writeback/file-state.js';
import type { Attributes, Entry, NodeId } from '../api.js';
import { DESCRIBE_TRIES, type DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import type { Stats } from '../attributes/stat.js';
import { briefly } from '../briefly.js';
import { FsError } from '../errors.js';
import type { Growth } from '../files/growth.js';
import { inoOf, type NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import { fetchName } from './fetch-name.js';
import type { HardLinks } from './hard-links.js';
import { resultOf, type LookupResult } from './lookup-result.js';

export interface NamespaceDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  prefetcher: Prefetcher;
  writeback: Writeback;
  nodes: NodeTable;
  tally: Record<'metadataHits' | 'metadataMisses', number>;
}

/** The result of a lookup. It holds a reference to the node, if there is one. */
export interface Found extends Disposable {
  node: Node | undefined;
  checked: Stamp;
}

/** The longest negative dentry timeout. The kernel's negative entries are not tracked, so `refresh` waits this long. */
export const LONGEST_ABSENCE = 1000;

/** Whether a path can have this name in it. */
export function isNameable(name: string): boolean {
  if (name === '' || name === '.' || name === '..' || name.includes('\0')) return false;
  return name.length * 3 <= MAX_NAME_BYTES || Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

/** An open file keeps the version that it was opened at. */
function isPinned({ file }: Node): boolean {
  return file.openHandles > 0 || file.unlinked;
}

export class Namespace {
  /** By directory: what was learnt of its entries before this is too old, whatever the TTL. */
  private readonly expiries = new WeakMap<Node, Stamp>();

  constructor(
    private readonly deps: NamespaceDeps,
    private readonly hints: DirectoryAttrHints,
    private readonly stats: Stats,
    private readonly growth: Growth,
    private readonly links: HardLinks,
  ) {}

  /** The oldest stamp that will do for the entries of a directory. */
  horizonIn(directory: Node, since = this.deps.metadataCache.horizon()): Stamp {
    return Math.max(since, this.expiries.get(directory) ?? 0);
  }

  expire(directory: Node, before: Stamp): void {
    this.expiries.set(directory, before);
  }

  /** Resolves the name with no request. Undefined if the store must be asked. */
  peek(parent: Node, name: string, since: Stamp): LookupResult | undefined {
    const { writeback, metadataCache } = this.deps;
    const child = parent.children?.get(name);
    if (child?.isLocal) return { kind: 'local', file: child.file, checked: stamp() };

    const key = parent.key + name;
    const directoryKey = `${key}/`;
    const asFile = writeback.pending.get(key);
    const asDirectory = writeback.pending.get(directoryKey);
    if (writeback.pending.occupiedIn(parent.key)?.has(directoryKey)) return { kind: 'directory', checked: stamp() };
    if (asFile?.file) return { kind: 'local', file: asFile.file, checked: stamp() };

    const known = asDirectory ? undefined : metadataCache.peek(parent.key, name, since);
    if (known?.kind === 'directory' && !writeback.pending.get(parent.key + known.entryName)) return known;
    if (asFile || asDirectory || known?.kind === 'directory') return { kind: 'absent', checked: stamp() };
    return resultOf(name, known);
  }

  /** The key to HEAD before the result's attributes are complete, if there is one. */
  undescribedKey(parent: Node, name: string, result: LookupResult, since: Stamp): string | undefined {
    const key = parent.key + name;
    switch (result.kind) {
      case 'absent':
        return undefined;
      case 'directory':
        return this.hints.lacksDetails(`${key}/`, since) ? `${key}/` : undefined;
      case 'stored':
        return result.described ? undefined : key;
      case 'local': {
        const { file } = result;
        return file.origin && !file.origin.details && this.deps.writeback.pending.changeOf(file) ? key : undefined;
      }
    }
  }

  /** Whether `find` must see if the name's node can follow its object, before `nodeFor` replaces it. */
  mayHaveGrown(parent: Node, name: string, result: LookupResult | undefined): boolean {
    const child = parent.children?.get(name);
    return child !== undefined && result?.kind === 'stored' && this.growth.mayHaveGrown(child, result.object);
  }

  /**
   * `find`, for the kernel. That answers `mkdir` and `O_EXCL` with EEXIST by itself if the name is found, and does not
   * say why it asks. So under `--locks bucket` a name that only the cache has is confirmed with the store.
   */
  lookup(parent: Node, name: string): Promise<Found> {
    return this.deps.settings.locks === 'bucket' ? this.findConfirmed(parent, name) : this.find(parent, name);
  }

  /**
   * `alone` is false for a caller that is asking about the name's siblings too. A new node gets `id` if that goes with
   * its inode number.
   */
  async find(parent: Node, name: string, oldest?: Stamp, alone = true, id?: NodeId): Promise<Found> {
    if (!isNameable(name) || name.includes('/')) throw new FsError(name.length > 2 ? 'ENAMETOOLONG' : 'EINVAL');
    let since = oldest ?? this.deps.metadataCache.horizon();
    let showsDetails: boolean | undefined;
    let asked = false;
    // Resolve again after every await: the name, or the parent's key, may have changed meanwhile.
    for (let described = 0; ;) {
      if (!parent.isLinked) throw new FsError(parent.file.unlinked ? 'ENOENT' : 'ESTALE');
      since = this.horizonIn(parent, since);
      const result = this.peek(parent, name, since);
      if (!result) {
        asked = true;
        if (await fetchName(this.deps, parent.key, name, since, this.hints.showedDetails(parent))) continue;
        return { node: undefined, checked: stamp(), [Symbol.dispose]: ignore };
      }
      const done = showsDetails === false || described >= DESCRIBE_TRIES;
      const key = done ? undefined : this.undescribedKey(parent, name, result, since);
      const child = parent.children?.get(name);
      if (key === undefined && child && result.kind === 'stored' && this.growth.mayHaveGrown(child, result.object)) {
        await this.growth.follow(child, result.described && child.file.openHandles === 0 ? result.object : undefined);
        continue;
      }
      const directory = `${parent.key}${name}/`;
      if (alone && result.kind === 'directory' && result.entryName && this.isMtimeDue(directory, since)) {
        await briefly(this.deps.metadataCache.checkMtime(directory, since));
        continue;
      }
      if (key === undefined) {
        this.deps.tally[asked || described > 0 ? 'metadataMisses' : 'metadataHits']++;
        const node = this.nodeFor(parent, name, result, id);
        return { node, checked: result.checked, [Symbol.dispose]: () => node?.[Symbol.dispose]() };
      }
      if (showsDetails === undefined) {
        showsDetails = await this.hints.showsDetails(parent, this.markerHorizon(parent, oldest));
      } else {
        described++;
        const describing = this.hints.describe(key);
        if (alone && result.kind === 'stored') this.deps.prefetcher.detailsNeeded(key);
        await describing;
      }
    }
  }

  /** As `find`, for a name that must exist. */
  async require(parent: Node, name: string): Promise<Node> {
    const { node } = await this.find(parent, name);
    if (!node) throw new FsError('ENOENT');
    return node;
  }

  /**
   * The node for a lookup result, with a reference: the current one if it is still the same file, or else a new one.
   */
  nodeFor(parent: Node, name: string, result: LookupResult, id?: NodeId): Node | undefined {
    const { nodes } = this.deps;
    const child = parent.children?.get(name);
    if (result.kind === 'absent') {
      // A directory that others have emptied may come back, and be someone's working directory meanwhile.
      if (child && !child.isDirectory) nodes.supersede(child);
      return undefined;
    }

    let node = child && this.refresh(child, result) ? child.retain() : undefined;
    if (!node) {
      const key = parent.key + name + (result.kind === 'directory' ? '/' : '');
      const origin = result.kind === 'stored' ? result.object : undefined;
      const file = result.kind === 'local' ? result.file : new FileState(key, origin);
      const type = result.kind === 'directory' ? S_IFDIR : this.stats.fileType(file.metadata);
      if (origin && child?.file.origin && !child.isDirectory && !sameBytes(child.file.origin, origin)) {
        nodes.supersede(child);
      }
      const ino = parent.children?.get(name)?.ino ?? nodes.numbers.of(parent.ino, name);
      node = nodes.add(parent, name, ino, type, file, id !== undefined && inoOf(id) === ino ? id : ino);
    }
    if (node.isDirectory) this.hints.update(node);
    const isListed = result.kind === 'directory' && result.entryName !== undefined;
    node.checked = Math.min(result.checked, isListed ? this.deps.metadataCache.mtimeChecked(node.key) : Infinity);
    return node;
  }

  /** Transfers the caller's reference to the entry, which the kernel later forgets. */
  entryOf(node: Node): Entry {
    node.lookups++;
    const validFor = this.deps.metadataCache.validFor(node.checked);
    return this.links.shown(node, { node: node.id, stat: this.stats.of(node), validFor });
  }

  async attributesOf(node: Node): Promise<Attributes> {
    const since = this.deps.metadataCache.horizon();
    if (isPinned(node)) await this.growth.catchUp(node, since);
    else if (node.checked < since) await this.revalidate(node, since);
    if (!isPinned(node) && !node.isLinked) throw new FsError('ESTALE');
    return this.currentAttributes(node);
  }

  currentAttributes(node: Node): Attributes {
    const { metadataCache, settings } = this.deps;
    const validFor =
      isPinned(node) && !this.growth.isFollowed(node) ? settings.metadataTtl : metadataCache.validFor(node.checked);
    return this.links.shown(node, { stat: this.stats.of(node), validFor });
  }

  /** For a node that follows its object: call as it moves to a version with other bytes. */
  noteOthersBytes(node: Node): void {
    node.hasOthersAppends = true;
    this.deps.nodes.invalidate({ kind: 'data', node: node.id });
  }

  /** The names in a directory that the bucket may not list yet. */
  localNames(directory: Node): Set<string> {
    const pending = [...(this.deps.writeback.pending.occupiedIn(directory.key) ?? [])];
    const unflushed = [...(directory.children?.values() ?? [])].filter((child) => child.isLocal);
    return new Set([...pending.map(nameOf), ...unflushed.map(({ name }) => name)]);
  }

  /** With no TTL, the walk that reached a directory has just read its marker. */
  private markerHorizon({ checked }: Node, oldest: Stamp | undefined): Stamp {
    const { settings, metadataCache } = this.deps;
    return settings.metadataTtl === 0 && checked > 0 ? checked : (oldest ?? metadataCache.horizon());
  }

  private async findConfirmed(parent: Node, name: string): Promise<Found> {
    const { store, metadataCache } = this.deps;
    const began = stamp();
    const found = await this.find(parent, name);
    if (!found.node || found.checked > began) return found;
    using node = found.node;
    const exists = await (node.isDirectory ? hasEntries(store, node.key) : metadataCache.refresh(node.key));
    return await this.find(parent, name, exists ? undefined : began);
  }

  private async revalidate(node: Node, since: Stamp): Promise<void> {
    using held = node.retain();
    if (held.parent) {
      (await this.find(held.parent, held.name, since))[Symbol.dispose]();
    } else if (held.isLinked) {
      const checked = stamp();
      if (this.isMtimeDue('', since)) await briefly(this.deps.metadataCache.checkMtime('', since));
      await this.hints.load(held, since);
      held.checked = Math.min(checked, this.deps.metadataCache.mtimeChecked(''));
    }
  }

  private isMtimeDue(directory: string, since: Stamp): boolean {
    return this.deps.metadataCache.mtimeChecked(directory) < since;
  }

  /** Updates a node from a lookup result. False if that is another file, or another version. */
  private refresh(node: Node, result: Exclude<LookupResult, { kind: 'absent' }>): boolean {
    if (result.kind === 'directory' || node.isDirectory) return result.kind === 'directory' && node.isDirectory;
    const { file } = node;
    if (result.kind === 'local') {
      if (file !== result.file) return false;
    } else {
      if (!file.origin || !file.isStored || file.failure) return false;
      if (!sameBytes(file.origin, result.object)) {
        if (!node.followsObject) return false;
        this.noteOthersBytes(node);
      }
      file.replaceOrigin(result.object);
    }
    return node.isLocal || this.stats.fileType(file.metadata) === node.type;
  }
}
