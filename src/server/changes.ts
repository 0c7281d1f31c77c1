// Copies, moves and deletes one file or folder, and brings its records and the application's callbacks along.
import { isStoreError, type ObjectStat } from '../index.js';
import { isDirectoryKey } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import type { Deleted, Deletion, Entry, Transfer } from '../web/client/types.js';
import { entryFor, folderStat, requireStat } from './entries.js';
import { alreadyExists, HttpError, unlessExists } from './errors.js';
import type { StoredRecord } from './records/adapter.js';
import type { Caller } from './service.js';

const RECORDS_AT_ONCE = 16;

type Verb = 'copy' | 'move';

/** A bucket can hold both `a` and `a/`, but a mount could show only one of them. */
export async function requireNoNamesake({ store }: Caller, path: string): Promise<void> {
  try {
    const taken = await (isDirectoryKey(path) ? store.exists(path.slice(0, -1)) : store.folders.exists(path));
    if (taken)
      throw new HttpError('conflict', `"${path}" would have the name of a ${isDirectoryKey(path) ? 'file' : 'folder'}`);
  } catch (error) {
    // A caller who may only write is not refused for that.
    if (!isStoreError(error, 'denied')) throw error;
  }
}

async function requireVersion(caller: Caller, path: string, ifMatch: string | undefined): Promise<void> {
  if (isDirectoryKey(path) && ifMatch !== undefined) throw new HttpError('invalid', 'A folder has no version to match');
  const { version } = await requireStat(caller, path);
  if (ifMatch !== undefined && version !== ifMatch) throw new HttpError('conflict', `"${path}" has changed`);
}

async function transferFolder({ store }: Caller, verb: Verb, { from, to, overwrite }: Transfer): Promise<ObjectStat> {
  if (!overwrite && (await store.folders.exists(to))) throw alreadyExists(to);
  const { skipped } = await store.folders[verb](from, to, { noClobber: !overwrite });
  if (skipped > 0) throw new HttpError('conflict', `Files were written to "${to}" meanwhile, and were not replaced`);
  return folderStat(to);
}

function transferFile({ store }: Caller, verb: Verb, { from, to, overwrite, ifMatch }: Transfer): Promise<ObjectStat> {
  return unlessExists(to, !overwrite, store[verb](from, to, { noClobber: !overwrite, ifSourceMatch: ifMatch }));
}

/** Folders go in turn, since each needs the record of the one above it. */
async function foldersFirst(records: StoredRecord[], work: (record: StoredRecord) => Promise<void>): Promise<void> {
  for (const record of records) if (record.type === 'folder') await work(record);
  await mapConcurrently(
    records.filter(({ type }) => type === 'file'),
    RECORDS_AT_ONCE,
    work,
  );
}

export async function transfer(caller: Caller, verb: Verb, item: Transfer): Promise<Entry> {
  const { store, records, owner } = caller;
  const isFolder = isDirectoryKey(item.from);
  if (isFolder !== isDirectoryKey(item.to)) throw new HttpError('invalid', 'Give two files, or two folders');
  if (item.to === item.from || (isFolder && item.to.startsWith(item.from))) {
    throw new HttpError('invalid', `Cannot ${verb} "${item.from}" ${isFolder ? 'into' : 'onto'} itself`);
  }
  await store.authorize(isFolder ? 'list' : 'read', item.from);
  await store.authorize('write', item.to);
  await Promise.all([requireVersion(caller, item.from, item.ifMatch), requireNoNamesake(caller, item.to)]);

  const [from, to] = [caller.keyOf(item.from), caller.keyOf(item.to)];
  const sources = (await records?.activeBelow(from)) ?? [];
  const follow = (isWhole: boolean) =>
    foldersFirst(sources, async (source) => {
      const key = to + source.key.slice(from.length);
      if (verb === 'copy') return records?.copied(source, key, owner);
      const record = (isWhole || !(await records?.statOf(source.key))) && (await records?.moved(source, key));
      if (record) await caller.notify('onRename', { key, from: source.key, record });
    });
  const stat = await (isFolder ? transferFolder : transferFile)(caller, verb, item).catch(async (error: unknown) => {
    // Some of a folder's files may have gone.
    if (isFolder && verb === 'move') await follow(false);
    throw error;
  });
  await follow(true);
  if (verb === 'move' && sources[0]?.key !== from) await caller.notify('onRename', { key: to, from });
  return entryFor(caller, stat, await records?.find(to));
}

export async function remove(caller: Caller, { path, ifMatch }: Deletion, permanent = false): Promise<Deleted> {
  const { store, records } = caller;
  await store.authorize('delete', path);
  await requireVersion(caller, path, ifMatch);
  const key = caller.keyOf(path);
  const known = (await records?.activeBelow(key)) ?? [];
  const since = new Date().toISOString();
  let isWhole = false;
  try {
    await (isDirectoryKey(path)
      ? store.folders.remove(path, { permanent })
      : store.remove(path, { ifMatch, permanent }));
    isWhole = true;
  } finally {
    await foldersFirst(known, async (each) => {
      const record = (isWhole || !(await records?.statOf(each.key))) && (await records?.deleted(each));
      if (record) await caller.notify('onDelete', { key: record.key, record });
    });
  }
  if (known[0]?.key !== key) await caller.notify('onDelete', { key });
  return store.trash.enabled && !permanent ? { undo: { path, since } } : {};
}
