import { z } from '@hono/zod-openapi';
import { ancestorsOf, nameOf } from '../../store/keys.js';
import type { Page, Version } from '../../web/client/types.js';
import { currentEntry, entriesFor, entryOf, requireStat } from '../entries.js';
import { route } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';

export const BROWSE_ROUTES = [
  route({
    method: 'get',
    path: '/files',
    summary: 'List a folder',
    input: z.strictObject({
      folder: field.folder,
      ...field.paging,
      sort: z.enum(['name', 'size', 'modified']).optional(),
      order: field.order,
      recursive: field.yesInQuery,
    }),
    output: result.pageOf(result.entry),
    async handle({ folder, ...query }, caller) {
      const { entries, ...rest } = await caller.store.listPage(folder, { ...query, ...caller.call });
      return { entries: await entriesFor(caller, entries), ...rest };
    },
  }),
  route({
    method: 'get',
    path: '/search',
    summary: 'Find the files and folders whose names contain a text, in any case',
    input: z.strictObject({ text: field.searchText, folder: field.folder, ...field.paging }),
    output: result.pageOf(result.entry),
    async handle({ text, ...query }, caller) {
      const { entries, ...rest } = await caller.store.search(text, { ...query, ...caller.call });
      return { entries: await entriesFor(caller, entries), ...rest };
    },
  }),
  route({
    method: 'get',
    path: '/stat',
    summary: 'Describe a folder, or a file with its headers and metadata',
    input: z.strictObject({ path: field.pathOrRoot, versionId: field.opaque.optional() }),
    output: result.entry,
    handle: async ({ path, versionId }, caller) =>
      versionId ? entryOf(await requireStat(caller, path, versionId)) : currentEntry(caller, path),
  }),
  route({
    method: 'get',
    path: '/breadcrumbs',
    summary: 'Name each step from the root to a path',
    input: z.strictObject({ path: field.pathOrRoot }),
    output: result.pageOf(result.breadcrumb),
    handle({ path }) {
      const steps = path === '' ? [''] : ['', ...ancestorsOf(path), path];
      return Promise.resolve({ entries: steps.map((step) => ({ name: nameOf(step), path: step })) });
    },
  }),
  route({
    method: 'get',
    path: '/versions',
    summary: 'List the versions that the bucket keeps of a file',
    input: z.strictObject({ path: field.filePath, ...field.offsetPaging }),
    output: result.pageOf(result.version),
    async handle({ path, cursor, limit }, { store, call }): Promise<Page<Version>> {
      const entries: Version[] = [];
      let seen = 0;
      for await (const { versionId, current, deleteMarker, ...stat } of store.versions(path, call)) {
        if (stat.key !== path || seen++ < cursor) continue;
        if (entries.length === limit) return { entries, cursor: String(cursor + limit) };
        entries.push({ ...entryOf(stat), versionId, current, deleteMarker });
      }
      return { entries };
    },
  }),
  route({
    method: 'get',
    path: '/folders/lock',
    summary: 'Say whether a rename holds this folder',
    input: z.strictObject({ path: field.folderOrRoot }),
    output: result.folderLock,
    async handle({ path }, { store }) {
      const lock = await store.folders.lockOf(path);
      return { locked: lock !== undefined, since: lock?.since.toISOString(), expires: lock?.expires.toISOString() };
    },
  }),
];
