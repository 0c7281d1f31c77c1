import { z } from '@hono/zod-openapi';
import { parentOf } from '../../store/keys.js';
import { remove } from '../changes.js';
import { recordFor, statIfFound } from '../entries.js';
import { HttpError } from '../errors.js';
import { LIMITS } from '../options.js';
import type { StoredRecord } from '../records/adapter.js';
import type { Records } from '../records/records.js';
import { route } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';
import type { Caller } from '../service.js';

const id = z.string().min(1).max(128);
const pathOf = ({ prefix }: Caller, { key }: StoredRecord) => key.slice(prefix.length);

function recordsOf({ records }: Caller): Records {
  if (!records) throw new HttpError('unsupported', 'The server keeps no file records');
  return records;
}

/** As in a bucket's listing, a name may be seen by whoever may list its folder. */
const maySee = (caller: Caller, record: StoredRecord) => caller.store.can('list', parentOf(pathOf(caller, record)));

/** A record outside the caller's root does not exist for the caller. */
async function visibleRecord(caller: Caller, id: string): Promise<StoredRecord> {
  const record = await recordsOf(caller).get(id);
  if (!record?.key.startsWith(caller.prefix)) throw new HttpError('not-found', 'No record has this id');
  if (!(await maySee(caller, record)) && !(await caller.store.can('read', pathOf(caller, record)))) {
    throw new HttpError('denied', 'You may not see this record');
  }
  return record;
}

/** Its key may be another file's by now, unless the record is active. */
async function activeRecord(caller: Caller, id: string): Promise<StoredRecord> {
  const record = await visibleRecord(caller, id);
  if (record.status !== 'active') throw new HttpError('conflict', `The record is ${record.status}`);
  if (record.key === caller.prefix) throw new HttpError('invalid', 'The root cannot be changed');
  return record;
}

export const RECORD_ROUTES = [
  route({
    method: 'get',
    path: '/records',
    summary: 'List file records by page. Without a folder, all below the root',
    input: z.strictObject({
      folder: field.folderOrRoot.optional(),
      folderId: id.optional(),
      type: z.enum(['file', 'folder']).optional(),
      owner: field.searchText.optional(),
      status: result.recordStatus.default('active'),
      search: field.searchText.optional(),
      sort: z.enum(['name', 'size', 'created', 'updated']).default('name'),
      order: field.order,
      page: field.countUpTo(1e9).default(1),
      pageSize: field.countUpTo(LIMITS.page).default(50),
    }),
    output: result.recordPage,
    async handle({ folder, folderId, page, pageSize, ...filter }, caller) {
      const { adapter } = recordsOf(caller);
      const path = folderId === undefined ? folder : pathOf(caller, await visibleRecord(caller, folderId));
      await caller.store.authorize('list', path ?? '');
      const parent = path === undefined ? undefined : caller.keyOf(path);
      const window = { offset: (page - 1) * pageSize, limit: pageSize };
      const { records, total } = await adapter.list({ ...filter, below: caller.prefix, parent, ...window });
      const visible = await Promise.all(records.map((record) => maySee(caller, record)));
      const shown = records.filter((_, index) => visible[index]).map((record) => recordFor(caller, record));
      return { records: shown, total, page, pageSize };
    },
  }),
  route({
    method: 'get',
    path: '/records/{id}',
    summary: 'Give one record, after checking it against the bucket',
    input: z.strictObject({ id }),
    output: result.record,
    async handle({ id }, caller) {
      const record = await visibleRecord(caller, id);
      if (record.status !== 'active') return recordFor(caller, record);
      const stat = await statIfFound(caller, pathOf(caller, record));
      return recordFor(caller, await recordsOf(caller).correct(record, stat));
    },
  }),
  route({
    method: 'patch',
    path: '/records/{id}',
    summary: 'Change a display name. The key stays',
    input: z.strictObject({ id, name: field.displayName }),
    output: result.record,
    async handle({ id, name }, caller) {
      const known = await activeRecord(caller, id);
      await caller.store.authorize('write', pathOf(caller, known));
      const record = await recordsOf(caller).update(known, { name });
      if (!record) throw new HttpError('conflict', 'The file was moved or deleted meanwhile');
      await caller.notify('onRename', { key: record.key, from: record.key, record });
      return recordFor(caller, record);
    },
  }),
  route({
    method: 'delete',
    path: '/records/{id}',
    summary: 'Delete the file or the folder that has this id',
    input: z.strictObject({ id }),
    output: result.deleted,
    handle: async ({ id }, caller) => remove(caller, { path: pathOf(caller, await activeRecord(caller, id)) }),
  }),
];
