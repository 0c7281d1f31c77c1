// The library's stats and the adapter's records, as one caller sees them.
import { contentTypeOf, type ObjectStat } from '../index.js';
import { ifFound } from '../store/errors.js';
import { isDirectoryKey, nameOf } from '../store/keys.js';
import type { Entry, FileRecord } from '../web/client/types.js';
import { notFound } from './errors.js';
import type { StoredRecord } from './records/adapter.js';
import { isMountMetadata } from './schemas/fields.js';
import type { Caller } from './service.js';

export const folderStat = (key: string): ObjectStat => ({ key, type: 'directory', size: 0 });

/** Names each field, since an application's adapter may give columns of its own. */
export function recordFor({ prefix }: Caller, record: StoredRecord): FileRecord {
  const { id, type, key, folderId, name, owner, status, size, contentType, version, created, updated } = record;
  const path = key.slice(prefix.length);
  return { id, type, path, folderId, name, owner, status, size, contentType, version, created, updated };
}

export function entryOf(stat: ObjectStat, record?: FileRecord): Entry {
  const { key: path, size, modified, version, storageClass } = stat;
  const common = { path, name: nameOf(path), size, modified: modified?.toISOString(), record };
  if (stat.type === 'directory') return { ...common, type: 'folder' };
  const { contentType = contentTypeOf(path), cacheControl, contentDisposition, contentEncoding } = stat;
  const { contentLanguage, expires } = stat;
  const headers = { contentType, cacheControl, contentDisposition, contentEncoding, contentLanguage, expires };
  const metadata =
    stat.metadata && Object.fromEntries(Object.entries(stat.metadata).filter(([name]) => !isMountMetadata(name)));
  return { ...common, type: 'file', version, storageClass, ...headers, metadata };
}

export function entryFor(caller: Caller, stat: ObjectStat, record: StoredRecord | undefined): Entry {
  return entryOf(stat, record && recordFor(caller, record));
}

export async function entriesFor(caller: Caller, stats: ObjectStat[]): Promise<Entry[]> {
  const records = await caller.records?.activeAt(stats.map(({ key }) => caller.keyOf(key)));
  return stats.map((stat) => entryFor(caller, stat, records?.get(caller.keyOf(stat.key))));
}

export async function statIfFound({ store }: Caller, path: string, versionId?: string) {
  if (!isDirectoryKey(path)) return ifFound(store.stat(path, { versionId }));
  return path === '' || (await store.folders.exists(path)) ? folderStat(path) : undefined;
}

export async function requireStat(caller: Caller, path: string, versionId?: string): Promise<ObjectStat> {
  const stat = await statIfFound(caller, path, versionId);
  if (!stat) throw notFound(path);
  return stat;
}

/** The file or folder as the bucket has it now. Its record is corrected on the way. */
export async function currentEntry(caller: Caller, path: string): Promise<Entry> {
  const known = await caller.records?.find(caller.keyOf(path));
  const stat = await statIfFound(caller, path);
  const record = known && (await caller.records?.correct(known, stat));
  if (!stat) throw notFound(path);
  return entryFor(caller, stat, record);
}
