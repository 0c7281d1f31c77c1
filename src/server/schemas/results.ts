// The schemas of answers, for the OpenAPI document. Each is checked against the client's type.
import { z } from '@hono/zod-openapi';
import type * as Api from '../../web/client/types.js';
import { STATUSES } from '../errors.js';
import { headers } from './fields.js';

const text = z.string();
const optional = text.optional();
const count = z.int();
const flag = z.boolean();
const time = z.iso.datetime();
const strings = z.record(text, text);
const kind = z.enum(['file', 'folder']);

const named = <Type>(id: string, schema: z.ZodType<Type>) => schema.meta({ id });

const code = z.enum(Object.keys(STATUSES) as Api.ErrorCode[]);
export const failure = named<Api.Failure>('Failure', z.object({ code, status: count, message: text }));

export const resultsOf = (value: z.ZodType) =>
  z.object({ results: z.array(z.object({ path: text, value: value.optional(), error: failure.optional() })) });

export const pageOf = <Item>(item: z.ZodType<Item>): z.ZodType<Api.Page<Item>> =>
  z.object({ entries: z.array(item), cursor: optional, partial: flag.optional() });

export const recordStatus = z.enum(['pending', 'active', 'deleted']);

export const record = named<Api.FileRecord>(
  'FileRecord',
  z.object({
    ...{ id: text, type: kind, path: text, folderId: optional, name: text, owner: optional, status: recordStatus },
    ...{ size: count, contentType: optional, version: optional, created: time, updated: time },
  }),
);

export const recordPage = named<Api.RecordPage>(
  'RecordPage',
  z.object({ records: z.array(record), total: count, page: count, pageSize: count }),
);

const entryFields = {
  ...{ path: text, name: text, type: kind, size: count, modified: time.optional(), version: optional },
  ...{ storageClass: optional, ...headers(text), metadata: strings.optional(), record: record.optional() },
};

export const entry = named<Api.Entry>('Entry', z.object(entryFields));

export const version = named<Api.Version>(
  'Version',
  z.object({ ...entryFields, versionId: text, current: flag, deleteMarker: flag }),
);

export const breadcrumb = named<Api.Breadcrumb>('Breadcrumb', z.object({ name: text, path: text }));

export const folderLock = named<Api.FolderLock>(
  'FolderLock',
  z.object({ locked: flag, since: time.optional(), expires: time.optional() }),
);

export const deleted = named<Api.Deleted>(
  'Deleted',
  z.object({ undo: z.object({ path: text, since: time }).optional() }),
);

export const link = named<Api.Link>('Link', z.object({ url: text, expires: time, direct: flag, member: optional }));

export const trashItem = named<Api.TrashItem>(
  'TrashItem',
  z.object({ path: text, name: text, id: text, size: count, deleted: time, expires: time.optional() }),
);

const prepared = { path: text, ticket: text, direct: flag, expires: time, member: optional, record: record.optional() };
const target = { url: text, headers: strings };

export const uploadPlan = named<Api.UploadPlan>(
  'UploadPlan',
  z.object({ ...prepared, parts: z.array(z.object({ ...target, start: count, size: count })) }),
);

export const uploadUrl = named<Api.UploadUrl>('UploadUrl', z.object({ ...prepared, ...target }));

export const info = named<Api.Info>(
  'Info',
  z.object({
    ...{ readOnly: flag, trash: flag, records: flag },
    can: z.object({ list: flag, read: flag, write: flag, delete: flag }),
    limits: z.object({ body: count, batch: count, page: count, expiresIn: count }),
  }),
);

export const usage = named<Api.Usage>('Usage', z.object({ files: count, bytes: count }));

const member = z.object({ name: text, label: text, health: z.enum(['up', 'down']) });
const counters = { requests: count, errors: count, bytesDownloaded: count, bytesUploaded: count };

export const statistics = named<Api.Statistics>('Statistics', z.object({ members: z.array(member.extend(counters)) }));

export const health = named<Api.Health>(
  'Health',
  z.object({ ok: flag, members: z.array(member.extend({ latency: z.number().optional(), error: optional })) }),
);

export const servedStore = named<Api.ServedStore>(
  'ServedStore',
  z.object({ name: text, label: text, readOnly: flag, bucket: optional }),
);

export const nothing = z.object({});
