// Moves everything below one prefix to another: stored objects, pending changes, and the nodes in use.
import { stamp } from '../../cache/metadata/clock.js';
import { FOLDER_SUFFIX, hasFolderSuffix } from '../../cache/metadata/markers.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver, ObjectInfo } from '../../store/driver.js';
import { isMark, markEntry } from '../../store/formats/directory-mark.js';
import { nanosecondsOf } from '../../store/formats/posix-metadata.js';
import { checkMove } from '../../store/guard.js';
import { directoryOf, isDirectoryKey, parentOf } from '../../store/keys.js';
import { sameBytes } from '../../store/versions.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { type Ticket, type Writeback } from '../../writeback/api.js';
import { FileState } from '../../writeback/file-state.js';
import { listTimes, needsMarkForTime } from '../attributes/moved-times.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import { storedAtKey } from './removal.js';

const PARALLEL_HEADS = 64;

type Objects = Map<string, ObjectInfo | undefined>;

export interface TreeMoverDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
  nodes: NodeTable;
}

interface Plan {
  /** By their old keys. Markers are among them. */
  files: Map<string, FileState>;
  directories: Set<string>;
  /** Other programs' markers, which become ours. */
  oldMarkers: ObjectInfo[];
}

export class TreeMover {
  private readonly watches = new Set<{ prefix: string; changed: Objects }>();

  constructor(private readonly deps: TreeMoverDeps) {}

  /** A change that lands during a listing may be missing from it, and is no longer pending either. */
  noteLanding(key: string, object: ObjectInfo | undefined): void {
    for (const { prefix, changed } of this.watches) if (key.startsWith(prefix)) changed.set(key, object);
  }

  /** Lists a tree, adds our changes that landed meanwhile, and calls `use` synchronously, before any more can land. */
  async withObjectsBelow<T>(prefix: string, use: (objects: ObjectInfo[]) => T): Promise<T> {
    const watch = { prefix, changed: new Map() as Objects };
    this.watches.add(watch);
    try {
      const objects = await this.withMarkersDescribed(await this.deps.metadataCache.objectsBelow(prefix, true));
      const listed = objects.filter(({ key }) => !watch.changed.has(key));
      return use([...listed, ...[...watch.changed.values()].filter((object) => object !== undefined)]);
    } finally {
      this.watches.delete(watch);
    }
  }

  /** `replaced` is the marker of an empty directory at `to`. Nothing has changed if this throws. */
  move(root: Node, to: string, objects: ObjectInfo[], replaced: ObjectInfo | null): Ticket[] {
    const { writeback, metadataCache, store } = this.deps;
    const from = root.key;
    const rekey = (key: string) => to + key.slice(from.length);
    const inUse = [root, ...root.descendants()];
    const { files, directories, oldMarkers } = this.plan(from, objects, inUse);
    for (const { key } of objects) store.validate(key);
    for (const key of new Set([...files.keys(), ...directories, ...inUse.map((node) => node.key)])) {
      store.validate(rekey(key));
      checkMove(store.guard, key, rekey(key));
    }
    if (replaced && !files.has(from)) files.set(from, new FileState(from));
    this.keepTimes(files);

    const tickets = oldMarkers.map((marker) => writeback.delete(marker.key, marker));
    const oldKeys = inUse.map((node) => node.key);
    for (const [key, file] of files) {
      tickets.push(writeback.delete(key, storedAtKey(file)));
      file.rename(rekey(key));
      tickets.push(writeback.store(file, 'soon', key === from ? replaced : null));
    }
    metadataCache.table.batch(() => {
      metadataCache.table.times.move(from, to);
      metadataCache.table.forgetBelow(from);
      for (const directory of directories) {
        metadataCache.recordEmpty(rekey(directory), stamp());
        if (files.has(directory)) continue;
        tickets.push(writeback.delete(directory, null));
        writeback.keep(rekey(directory));
      }
    });
    inUse.forEach((node, index) => {
      const key = oldKeys[index] ?? node.key;
      this.carry(node, files.get(key), rekey(key));
    });
    return tickets;
  }

  /** A marker may list the times of an earlier rename. Its copy needs this HEAD anyway. */
  private async withMarkersDescribed(objects: ObjectInfo[]): Promise<ObjectInfo[]> {
    const { metadataCache, writeback } = this.deps;
    return mapConcurrently(objects, PARALLEL_HEADS, async (object) => {
      const isBare = isDirectoryKey(object.key) && !object.details && !writeback.pending.get(object.key)?.file;
      return (isBare ? await metadataCache.refresh(object.key, true) : undefined) ?? object;
    });
  }

  /** Lists the files' mtimes on each marker. Where they do not fit, other mounts must ask each file for its own. */
  private keepTimes(files: Plan['files']): void {
    const { settings, store, metadataCache } = this.deps;
    const { times } = metadataCache.table;
    if (settings.attributes === 'never' || store.capabilities.bareMarkers) return;
    const byDirectory = new Map<string, FileState[]>();
    for (const [key, file] of files) {
      if (isDirectoryKey(key) || file.isDirty) continue;
      if (!byDirectory.get(parentOf(key))?.push(file)) byDirectory.set(parentOf(key), [file]);
    }
    for (const [directory, entries] of byDirectory) {
      const hasMarker = files.has(directory);
      if (!entries.some((file) => needsMarkForTime(file, { hasMarker, isAlone: false }))) continue;
      const marker = files.get(directory) ?? new FileState(directory);
      files.set(directory, marker);
      // A move between tiers reads no list, and would give the file the time of this rename.
      if (!store.capabilities.addsMarkers && listTimes(this.deps, marker, entries)) continue;
      const known = marker.metadata ?? metadataCache.entryAt(directory)?.object?.details?.metadata;
      if (!isMark(known)) marker.edit(markEntry(nanosecondsOf(times.get(directory).changed ?? times.firstSeen)));
    }
  }

  private plan(from: string, objects: ObjectInfo[], inUse: Node[]): Plan {
    const { pending: table } = this.deps.writeback;
    const plan: Plan = { files: new Map(), directories: new Set([from]), oldMarkers: [] };
    const include = (directory: string) => {
      for (let key = directory; !plan.directories.has(key); key = parentOf(key)) plan.directories.add(key);
    };

    for (const { key, intent, file } of table.below(from)) {
      if (file) plan.files.set(key, file);
      if (intent.kind !== 'delete') include(directoryOf(key));
    }
    const nodes = new Map(inUse.map((node) => [node.key, node]));
    for (const object of objects) {
      const pending = table.get(object.key);
      if (pending && pending.intent.kind !== 'keep') continue;
      if (hasFolderSuffix(object)) {
        plan.oldMarkers.push(object);
        include(`${object.key.slice(0, -FOLDER_SUFFIX.length)}/`);
      } else {
        plan.files.set(object.key, this.copyFor(object, nodes.get(object.key)));
        include(directoryOf(object.key));
      }
    }
    for (const node of inUse) if (node.isLocal) include(directoryOf(node.key));
    return plan;
  }

  private copyFor(object: ObjectInfo, node: Node | undefined): FileState {
    const inUse = node && !isDirectoryKey(object.key) && !node.file.failure ? storedAtKey(node.file) : null;
    if (node && inUse && sameBytes(inUse, object)) return node.file;
    const { metadataCache } = this.deps;
    const entry = metadataCache.entryAt(object.key);
    const current =
      entry?.object?.version === object.version && entry.described && entry.checked >= metadataCache.horizon();
    return new FileState(object.key, {
      ...object,
      details: object.details ?? (current ? entry.object.details : undefined),
    });
  }

  private carry(node: Node, moved: FileState | undefined, key: string): void {
    if (node.isDirectory) {
      node.file = moved ?? new FileState(key);
      return;
    }
    // Another writer replaced or deleted the node's object, so the node loses its name.
    if (moved !== node.file && (moved || !node.isLocal)) this.deps.nodes.detach(node);
    this.deps.writeback.rename(node.file, key);
  }
}
