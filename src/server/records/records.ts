// Keeps records in step with the bucket, which is always changed first. Keys are from the store's root.
import { randomUUID } from 'node:crypto';
import type { ObjectStat, ObjectStore } from '../../index.js';
import { ifFound } from '../../store/errors.js';
import { isDirectoryKey, nameOf, parentOf } from '../../store/keys.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { ignore } from '../../support/promises.js';
import type { RecordAdapter, RecordFilter, StoredRecord } from './adapter.js';

const PAGE = 1000;
const CHECKS_AT_ONCE = 16;

type Changes = Partial<Omit<StoredRecord, 'id'>>;

interface PendingUpload {
  /** The library's ticket, and the prefix of the store that gave it. */
  ticket: string | undefined;
  prefix: string;
  /** Nobody else knows a generated key, so what is there is this upload. */
  generated: boolean;
}

const factsOf = ({ size, version, contentType }: ObjectStat): Changes => ({
  size,
  version,
  ...(contentType && { contentType }),
});

export class Records {
  /** `store` has neither a caller's prefix nor the handler's `authorize`: records follow the bucket. */
  constructor(
    readonly adapter: RecordAdapter,
    private readonly store: ObjectStore,
  ) {}

  async get(id: string): Promise<StoredRecord | undefined> {
    return this.adapter.get(id);
  }

  async activeAt(keys: string[]): Promise<Map<string, StoredRecord>> {
    const records = keys.length > 0 ? await this.all({ keys, status: 'active' }) : [];
    return new Map(records.map((record) => [record.key, record]));
  }

  async find(key: string): Promise<StoredRecord | undefined> {
    return (await this.activeAt([key])).get(key);
  }

  /** The key's own record, and for a folder those below it, each after its folder's. */
  async activeBelow(key: string): Promise<StoredRecord[]> {
    const below = isDirectoryKey(key) ? await this.all({ below: key, status: 'active' }) : [];
    return [...(await this.activeAt([key])).values(), ...below];
  }

  async statOf(key: string): Promise<ObjectStat | undefined> {
    if (!isDirectoryKey(key)) return ifFound(this.store.stat(key));
    return (await this.store.folders.exists(key)) ? { key, type: 'directory', size: 0 } : undefined;
  }

  /** Undefined if another request has moved the record or changed its status. */
  async update(record: StoredRecord, changes: Changes): Promise<StoredRecord | undefined> {
    const changed = { ...record, ...changes, updated: new Date().toISOString() };
    return (await this.adapter.replace(changed, record)) ? changed : undefined;
  }

  /** The folder's record, made with those above it if need be. The root has none. */
  async folder(key: string, owner: string | undefined, revive = false): Promise<StoredRecord | undefined> {
    if (key === '') return undefined;
    const found = await this.find(key);
    if (found) return found;
    const place = await this.placeAt(key, owner, revive);
    const last = revive ? await this.lastDeleted(key) : undefined;
    await (last ? this.update(last, { ...place, status: 'active' }) : this.insert({ ...place, owner }));
    // Another request may have made it first.
    return this.find(key);
  }

  /** A file that is to be replaced keeps its record, which stays active. */
  async prepared(file: Changes & { key: string }, replaces: boolean, upload: PendingUpload): Promise<StoredRecord> {
    const known = replaces ? await this.find(file.key) : undefined;
    if (known) return known;
    const place = await this.placeAt(file.key, file.owner);
    return this.insert({ ...file, ...place, status: 'pending', upload: JSON.stringify(upload) });
  }

  /** Undefined if the upload had been confirmed already. */
  async confirmed(record: StoredRecord, stat: ObjectStat): Promise<StoredRecord | undefined> {
    if (record.status === 'active')
      return record.version === stat.version ? undefined : this.update(record, factsOf(stat));
    return this.activate(record, record.key, stat);
  }

  deleted(record: StoredRecord): Promise<StoredRecord | undefined> {
    return this.update(record, { status: 'deleted', upload: undefined });
  }

  /** A folder that was merged into another ends. */
  async moved(source: StoredRecord, key: string): Promise<StoredRecord | undefined> {
    const arrived = await this.statOf(key);
    if (!arrived) return undefined;
    // A reader may have found the old key empty, and marked the record deleted.
    const record = (await this.get(source.id)) ?? source;
    if (record.type === 'folder' && (await this.find(key))) return this.deleted(record).then(ignore);
    return this.activate(record, key, arrived);
  }

  async copied(source: StoredRecord, key: string, owner: string | undefined): Promise<void> {
    if (source.type === 'folder') return this.folder(key, owner).then(ignore);
    const stat = await this.statOf(key);
    if (!stat) return;
    const known = await this.find(key);
    if (known) await this.correct(known, stat);
    else await this.insert({ ...(await this.placeAt(key, owner)), name: nameAt(key, source), owner, ...factsOf(stat) });
  }

  /** A file from the trash gets back the record that it had. */
  async restored(key: string, stat: ObjectStat, owner: string | undefined): Promise<void> {
    if (isDirectoryKey(key)) return this.folder(key, owner, true).then(ignore);
    const record = (await this.find(key)) ?? (await this.lastDeleted(key));
    if (!record) return;
    await this.folder(parentOf(key), owner, true);
    await this.activate(record, key, stat);
  }

  /** Makes an active record agree with what the bucket has at its key. */
  async correct(record: StoredRecord, stat: ObjectStat | undefined): Promise<StoredRecord> {
    if (!stat) return (await this.deleted(record)) ?? record;
    const { version, contentType = record.contentType } = stat;
    const agrees = record.type === 'folder' || (record.version === version && record.contentType === contentType);
    return agrees ? record : ((await this.update(record, factsOf(stat))) ?? record);
  }

  async reconcile(): Promise<number> {
    const corrected = await mapConcurrently(await this.all({ status: 'active' }), CHECKS_AT_ONCE, async (record) => {
      return (await this.correct(record, await this.statOf(record.key))) !== record;
    });
    return corrected.filter(Boolean).length;
  }

  async sweep(pendingFor: number): Promise<number> {
    const createdBefore = new Date(Date.now() - pendingFor * 1000).toISOString();
    let swept = 0;
    for (const record of await this.all({ status: 'pending', createdBefore })) {
      // First, so that a late confirmation fails before the bytes go.
      if (!(await this.deleted(record))) continue;
      swept++;
      const { ticket, prefix = '', generated } = JSON.parse(record.upload ?? '{}') as Partial<PendingUpload>;
      if (ticket) await this.store.child(prefix).uploads.abort(ticket);
      if (generated && !(await this.find(record.key))) await this.store.remove(record.key);
    }
    return swept;
  }

  /** Ends the record of the file that was at this key, if there was one. */
  private async activate(record: StoredRecord, key: string, stat: ObjectStat): Promise<StoredRecord | undefined> {
    const place = await this.placeAt(key, record.owner);
    const replaced = await this.find(key);
    if (replaced && replaced.id !== record.id) await this.deleted(replaced);
    return this.update(record, {
      ...place,
      name: nameAt(key, record),
      ...factsOf(stat),
      status: 'active',
      upload: undefined,
    });
  }

  private async placeAt(key: string, owner: string | undefined, revive = false) {
    const parent = parentOf(key);
    return { key, parent, folderId: (await this.folder(parent, owner, revive))?.id };
  }

  private async insert(fields: Changes & Pick<StoredRecord, 'key' | 'parent'>): Promise<StoredRecord> {
    const now = new Date().toISOString();
    const record: StoredRecord = {
      ...{ id: randomUUID(), name: nameOf(fields.key), size: 0, created: now, updated: now },
      type: isDirectoryKey(fields.key) ? 'folder' : 'file',
      status: 'active',
      ...fields,
    };
    await this.adapter.insert(record);
    return record;
  }

  /** An upload that was given up has no version. */
  private async lastDeleted(key: string): Promise<StoredRecord | undefined> {
    const records = await this.all({ keys: [key], status: 'deleted' }, 'updated');
    return records.findLast(({ type, version }) => type === 'folder' || version !== undefined);
  }

  private async all(filter: Partial<RecordFilter>, sort: RecordFilter['sort'] = 'key'): Promise<StoredRecord[]> {
    const all: StoredRecord[] = [];
    for (;;) {
      const { records, total } = await this.adapter.list({ ...filter, sort, offset: all.length, limit: PAGE });
      if (all.push(...records) >= total || records.length === 0) return all;
    }
  }
}

/** A display name follows a rename, unless it was set apart from the key. */
function nameAt(key: string, record: StoredRecord): string {
  return record.name === nameOf(record.key) ? nameOf(key) : record.name;
}
