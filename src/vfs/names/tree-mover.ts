// Moves everything below one prefix to another: stored objects, pending changes, and the nodes in use.
import { stamp } from '../../cache/metadata/clock.js';
import { FOLDER_SUFFIX, hasFolderSuffix } from '../../cache/metadata/markers.js';
import type { ObjectInfo } from '../../store/driver.js';
import { checkMove } from '../../store/guard.js';
import { directoryOf } from '../../store/keys.js';
import { isDirectoryKey, parentOf } from '../../store/tree.js';
import { sameBytes } from '../../store/versions.js';
import type { Ticket } from '../../writeback/queue/flush-waiters.js';
import { WorkingCopy } from '../../writeback/file-state.js';
import type { Context } from '../context.js';
import type { Node } from '../node.js';
import { storedAtKey } from './removal.js';

type Objects = Map<string, ObjectInfo | undefined>;

interface Plan {
  /** By their old keys. Markers are among them. */
  copies: Map<string, WorkingCopy>;
  directories: Set<string>;
  /** Other programs' markers, which become ours. */
  oldMarkers: ObjectInfo[];
}

export class TreeMover {
  private readonly watches = new Set<{ prefix: string; changed: Objects }>();

  constructor(private readonly context: Context) {}

  /** A change that lands during a listing may be missing from it, and is no longer pending either. */
  noteLanding(key: string, object: ObjectInfo | undefined): void {
    for (const { prefix, changed } of this.watches) if (key.startsWith(prefix)) changed.set(key, object);
  }

  /** Lists a tree, and calls `use` while the result still allows for every change of ours. */
  async withObjectsBelow<T>(prefix: string, use: (objects: ObjectInfo[]) => T): Promise<T> {
    const watch = { prefix, changed: new Map() as Objects };
    this.watches.add(watch);
    try {
      const listed = (await this.context.catalog.objectsBelow(prefix, true)).filter(
        ({ key }) => !watch.changed.has(key),
      );
      return use([...listed, ...[...watch.changed.values()].filter((object) => object !== undefined)]);
    } finally {
      this.watches.delete(watch);
    }
  }

  /** `replaced` is the marker of an empty directory at `to`. Nothing has changed if this throws. */
  move(root: Node, to: string, objects: ObjectInfo[], replaced: ObjectInfo | null): Ticket[] {
    const { outbox, catalog, store } = this.context;
    const from = root.key;
    const rekey = (key: string) => to + key.slice(from.length);
    const inUse = [root, ...root.descendants()];
    const { copies, directories, oldMarkers } = this.plan(from, objects, inUse);
    for (const { key } of objects) store.validate(key);
    for (const key of new Set([...copies.keys(), ...directories, ...inUse.map((node) => node.key)])) {
      store.validate(rekey(key));
      checkMove(store.guard, key, rekey(key));
    }
    if (replaced && !copies.has(from)) copies.set(from, new WorkingCopy(from));

    const tickets = oldMarkers.map((marker) => outbox.delete(marker.key, marker));
    const oldKeys = inUse.map((node) => node.key);
    for (const [key, copy] of copies) {
      tickets.push(outbox.delete(key, storedAtKey(copy)));
      copy.key = rekey(key);
      tickets.push(outbox.store(copy, 'soon', key === from ? replaced : null));
    }
    catalog.table.batch(() => {
      catalog.table.forgetBelow(from);
      for (const directory of directories) {
        catalog.recordEmpty(rekey(directory), stamp());
        if (copies.has(directory)) continue;
        tickets.push(outbox.delete(directory, null));
        outbox.keep(rekey(directory));
      }
    });
    inUse.forEach((node, index) => {
      const key = oldKeys[index] ?? node.key;
      this.carry(node, copies.get(key), rekey(key));
    });
    return tickets;
  }

  private plan(from: string, objects: ObjectInfo[], inUse: Node[]): Plan {
    const { table } = this.context.outbox;
    const plan: Plan = { copies: new Map(), directories: new Set([from]), oldMarkers: [] };
    const include = (directory: string) => {
      for (let key = directory; !plan.directories.has(key); key = parentOf(key)) plan.directories.add(key);
    };

    for (const { key, intent, copy } of table.below(from)) {
      if (copy) plan.copies.set(key, copy);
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
        plan.copies.set(object.key, this.copyFor(object, nodes.get(object.key)));
        include(directoryOf(object.key));
      }
    }
    for (const node of inUse) if (node.isLocal) include(directoryOf(node.key));
    return plan;
  }

  private copyFor(object: ObjectInfo, node: Node | undefined): WorkingCopy {
    const inUse = node && !isDirectoryKey(object.key) && !node.copy.failure ? storedAtKey(node.copy) : null;
    if (node && inUse && sameBytes(inUse, object)) return node.copy;
    const { catalog } = this.context;
    const entry = catalog.entryAt(object.key);
    const current = entry?.object?.version === object.version && entry.described && entry.checked >= catalog.horizon();
    return new WorkingCopy(object.key, {
      ...object,
      details: object.details ?? (current ? entry.object?.details : undefined),
    });
  }

  private carry(node: Node, moved: WorkingCopy | undefined, key: string): void {
    if (node.isDirectory) {
      node.copy = moved ?? new WorkingCopy(key);
      return;
    }
    // Someone else has replaced or deleted the node's object, and the name goes with theirs.
    if (moved !== node.copy && (moved || !node.isLocal)) this.context.nodes.detach(node);
    node.copy.key = key;
    this.context.outbox.drafts.renamed(node.copy);
  }
}
