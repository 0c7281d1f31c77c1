import { z } from '@hono/zod-openapi';
import { nameOf } from '../../store/keys.js';
import type { Restoration } from '../../web/client/types.js';
import { HttpError, unlessExists } from '../errors.js';
import { batch, route } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';
import type { Caller } from '../service.js';

const item = z.strictObject({ path: field.path, id: field.opaque.optional() });
const removed = z.object({ removed: z.int() });

async function restore(caller: Caller, { path, id, since }: Restoration, force = false) {
  const restoring = caller.store.trash.restore(path, {
    id,
    force,
    since: since === undefined ? undefined : new Date(since),
  });
  const stats = await unlessExists(path, !force, restoring);
  for (const stat of stats) await caller.records?.restored(caller.keyOf(stat.key), stat, caller.owner);
  return { restored: stats.length };
}

export const TRASH_ROUTES = [
  route({
    method: 'get',
    path: '/trash',
    summary: 'List what the trash keeps of a folder, the last deleted first',
    input: z.strictObject({ folder: field.folder, ...field.offsetPaging }),
    output: result.pageOf(result.trashItem),
    async handle({ folder, cursor, limit }, { store, call }) {
      const all = (await store.trash.list(folder, call)).sort((a, b) => b.deleted.getTime() - a.deleted.getTime());
      const entries = all.slice(cursor, cursor + limit).map(({ key, id, size, deleted, expires }) => ({
        ...{ path: key, name: nameOf(key), id, size },
        ...{ deleted: deleted.toISOString(), expires: expires?.toISOString() },
      }));
      return { entries, cursor: cursor + limit < all.length ? String(cursor + limit) : undefined };
    },
  }),
  route({
    method: 'post',
    path: '/trash/restore',
    summary: 'Put back the newest copy of each file, or the one that `id` names',
    input: z.strictObject({
      items: field.items(item.extend({ since: z.iso.datetime().optional() })),
      overwrite: field.yes,
    }),
    output: result.resultsOf(z.object({ restored: z.int() })),
    handle: ({ items, overwrite }, caller) => batch(caller, items, (each) => restore(caller, each, overwrite)),
  }),
  route({
    method: 'post',
    path: '/trash/delete',
    summary: 'Delete for ever every copy of each path, or the one that `id` names',
    input: z.strictObject({ items: field.items(item) }),
    output: result.resultsOf(removed),
    handle: ({ items }, caller) =>
      batch(caller, items, async ({ path, id }) => {
        const { removed } = await caller.store.trash.empty(path, { id });
        if (removed === 0) throw new HttpError('not-found', `The trash has no such copy of "${path}"`);
        return { removed };
      }),
  }),
  route({
    method: 'post',
    path: '/trash/empty',
    summary: 'Delete for ever all that the trash keeps of a folder',
    input: z.strictObject({ folder: field.folder }),
    output: removed,
    handle: ({ folder }, { store }) => store.trash.empty(folder),
  }),
];
