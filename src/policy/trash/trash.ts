// What can be done with the trash: list it, restore from it and empty it. The rules hold here as at the files' own paths.
import { inheritedFrom, type Call, type DescribedObject, type Driver } from '../../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../../store/errors.js';
import { isReserved, TRASH_PREFIX } from '../../store/formats/reserved.js';
import { ancestorsOf, compareKeys, isDirectoryKey, parentOf } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { SharedCalls } from '../../support/promises.js';
import { requireProof } from '../../transfer/proof.js';
import { Copier } from '../../transfer/relay.js';
import { pagesInRoots } from '../reserved.js';
import type { Rules } from '../rules.js';
import { entryOf, type TrashEntry } from './format.js';
import { hiddenView } from './hidden-view.js';
import type { Emptied, Restored, RestoreOptions, Trash, TrashFailure } from './view.js';
import { withTrash } from './wrapper.js';

const PARALLEL_RESTORES = 16;

/** Groups entries by id: the same version may have been copied to the trash more than once. */
function groupById(entries: TrashEntry[]): Map<string, TrashEntry[]> {
  const duplicates = new Map<string, TrashEntry[]>();
  for (const entry of entries) duplicates.set(entry.id, [...(duplicates.get(entry.id) ?? []), entry]);
  return duplicates;
}

export class StoredTrash implements Trash {
  readonly hidden: Driver;
  private readonly copier = new Copier();

  constructor(
    private readonly store: Driver,
    private readonly rules: Rules,
    private readonly stamp: () => number,
  ) {
    this.hidden = hiddenView(store, rules);
  }

  async list(path = '', call?: Call): Promise<TrashEntry[]> {
    return [...groupById(await this.entries(path, call)).values()].flatMap((duplicates) => duplicates.slice(0, 1));
  }

  async restore(path: string, { force = false, id, since = 0 }: RestoreOptions = {}, outer?: Call): Promise<Restored> {
    const call = { ...outer, authoritative: true };
    const restored: DescribedObject[] = [];
    const failures: TrashFailure[] = [];
    const entries = (await this.entries(path, call)).filter(
      (entry) => (id ?? entry.id) === entry.id && entry.deleted >= since,
    );
    const newest = entries.filter((entry, index) => entry.path !== entries[index - 1]?.path);
    const duplicates = groupById(entries);
    const looks = new SharedCalls<unknown>();
    // A file and a directory may have had one name at different times. The directory wins, as it does in a mount.
    const directories = new Set(newest.flatMap((entry) => ancestorsOf(entry.path)));

    const spent = await mapConcurrently(newest, PARALLEL_RESTORES, async (entry) => {
      try {
        if (directories.has(`${entry.path}/`)) throw inTheWay('a directory has its name');
        await this.requireRoom(entry.path, looks, call);
        restored.push(await this.putBack(entry, force, call));
        return duplicates.get(entry.id) ?? [];
      } catch (error) {
        if (!isStoreError(error) || error.kind === 'aborted') throw error;
        failures.push({ path: entry.path, error });
        return [];
      }
    });
    failures.push(...(await this.purge(spent.flat(), call)));
    return { restored: restored.sort((a, b) => compareKeys(a.key, b.key)), failures };
  }

  empty(path = '', call?: Call): Promise<Emptied> {
    return this.sweep(path, call, (entry) => this.mayDelete(entry, path));
  }

  discard(path: string, id: string, call?: Call): Promise<Emptied> {
    return this.sweep(path, call, async (entry) => entry.id === id && this.mayDelete(entry, path));
  }

  expire(path = '', call?: Call): Promise<Emptied> {
    return this.sweep(path, call, ({ expires }) => Promise.resolve(expires <= Date.now()));
  }

  /** A page at a time, so that a trash of any size fits in memory. */
  private async sweep(
    path: string,
    call: Call | undefined,
    goes: (entry: TrashEntry) => Promise<boolean | StoreError>,
  ) {
    const failures: TrashFailure[] = [];
    let removed = 0;
    for await (const entries of this.pages(path, { ...call, authoritative: true })) {
      const toDelete: TrashEntry[] = [];
      for (const entry of entries) {
        const verdict = await goes(entry);
        if (verdict === true) toDelete.push(entry);
        else if (verdict) failures.push({ path: entry.path, error: verdict });
      }
      const failed = await this.purge(toDelete, call);
      failures.push(...failed);
      removed += toDelete.length - failed.length;
    }
    return { removed, failures };
  }

  private async *pages(path: string, call?: Call): AsyncGenerator<TrashEntry[]> {
    const directory = isDirectoryKey(path) ? path : `${path}/`;
    const prefixIn = (root: string) => root + TRASH_PREFIX + directory.slice(root.length);
    const within = (entry: TrashEntry) => entry.path.startsWith(path) && !isReserved(entry.path);
    for await (const { root, objects } of pagesInRoots(this.store, directory, prefixIn, call)) {
      yield objects.flatMap((object) => entryOf(root, object) ?? []).filter(within);
    }
  }

  private async entries(path: string, call?: Call): Promise<TrashEntry[]> {
    const entries: TrashEntry[] = [];
    for await (const page of this.pages(path, call)) {
      for (const entry of page) if (await this.mayName(entry, path)) entries.push(entry);
    }
    return entries.sort((a, b) => compareKeys(a.path, b.path) || b.deleted - a.deleted);
  }

  /** A name in a directory that may not be listed is told only to one who asked for it. */
  private async mayName(entry: TrashEntry, asked: string): Promise<boolean> {
    if (!(await this.rules.judge('list', parentOf(entry.path)))) return true;
    return entry.path === asked && !(await this.rules.judge('write', asked));
  }

  private async mayDelete(entry: TrashEntry, asked: string): Promise<boolean | StoreError> {
    return (await this.mayName(entry, asked)) && ((await this.rules.judge('delete', entry.path)) ?? true);
  }

  /** Throws unless the path may be written, is not a directory, and has no ancestor that is now a file. */
  private async requireRoom(path: string, looks: SharedCalls<unknown>, call?: Call): Promise<void> {
    const objection = await this.rules.judge('write', path);
    if (objection) throw objection;
    if (await hasEntries(this.store, `${path}/`, call)) throw inTheWay('a directory has its name');
    for (const directory of ancestorsOf(path)) {
      await looks.run(directory, async () => {
        const file = await ifFound(this.store.head(directory.slice(0, -1), call));
        if (file && !(await hasEntries(this.store, directory, call))) throw inTheWay(`${file.key} is now a file`);
      });
    }
  }

  private async putBack(entry: TrashEntry, force: boolean, call?: Call): Promise<DescribedObject> {
    const { root, path, deleted, expires } = entry;
    const kept = await this.store.head(entry.object.key, call);
    const current = await ifFound(this.store.head(path, call));
    if (current && !force) throw inTheWay('it exists, and is replaced only with --force');
    const { details } = kept;
    const keeping = withTrash(this.store, () => expires - deleted, this.stamp, root);
    const object = await this.copier.within(
      keeping,
      kept,
      path,
      { details, ...inheritedFrom(kept, { newBytes: false }), expect: current?.version ?? null },
      call,
    );
    // Source and copy have different keys in one store, so they cannot be the same object.
    await requireProof({ store: this.store, source: kept, copy: object, origin: 'reply', replaced: null }, call);
    return { ...object, details };
  }

  private async purge(entries: TrashEntry[], call?: Call): Promise<TrashFailure[]> {
    const keys = entries.map(({ object }) => object.key);
    const failed = await this.deleteAll(keys, call);
    if (this.store.capabilities.realDirectories) {
      // Remove the emptied directories. Deleting one that still has entries fails, which is ignored.
      const directories = entries.flatMap(({ root, object }) =>
        ancestorsOf(object.key).filter((key) => key.length > root.length + TRASH_PREFIX.length),
      );
      const deepestFirst = [...new Set(directories)].sort().reverse();
      await this.deleteAll(deepestFirst, call);
    }
    return entries.flatMap(({ path, object }) => {
      const error = failed.get(object.key);
      return error ? [{ path, error }] : [];
    });
  }

  private async deleteAll(keys: string[], call?: Call): Promise<Map<string, StoreError>> {
    const failed = new Map<string, StoreError>();
    const { maxDeleteBatch } = this.store.capabilities;
    for (let start = 0; start < keys.length; start += maxDeleteBatch) {
      const batch = keys.slice(start, start + maxDeleteBatch).map((key) => ({ key }));
      for (const [key, error] of await this.store.delete(batch, call)) failed.set(key, error);
    }
    return failed;
  }
}

function inTheWay(reason: string): StoreError {
  return new StoreError('precondition', reason);
}
