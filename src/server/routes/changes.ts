import { z } from '@hono/zod-openapi';
import { parentOf } from '../../store/keys.js';
import { remove, requireNoNamesake, transfer } from '../changes.js';
import { entryFor } from '../entries.js';
import { unlessExists } from '../errors.js';
import { batch, route } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';

const ifMatch = field.opaque.optional().describe('The version that the file must have');
const overwrite = field.yes.describe('Replace a file, or merge into a folder');
const permanent = field.yes.describe('Remove every version, and keep none in the trash');

const transferRoute = (verb: 'copy' | 'move', summary: string) =>
  route({
    method: 'post',
    path: `/files/${verb}`,
    summary,
    input: z.strictObject({
      items: field.items(field.transfer(z.strictObject({ from: field.path, to: field.path, ifMatch, overwrite }))),
    }),
    output: result.resultsOf(result.entry),
    handle: ({ items }, caller) => batch(caller, items, (item) => transfer(caller, verb, item)),
  });

export const CHANGE_ROUTES = [
  transferRoute('copy', 'Copy files and folders'),
  transferRoute('move', 'Move files and folders'),
  route({
    method: 'post',
    path: '/files/rename',
    summary: 'Give a file another name in its folder',
    input: z.strictObject({ path: field.filePath, name: field.name, ifMatch, overwrite }),
    output: result.entry,
    handle: ({ path, name, ...rest }, caller) =>
      transfer(caller, 'move', { from: path, to: parentOf(path) + name, ...rest }),
  }),
  route({
    method: 'post',
    path: '/files/delete',
    summary: 'Delete files, and folders with all that is in them',
    input: z.strictObject({ items: field.items(z.strictObject({ path: field.path, ifMatch })), permanent }),
    output: result.resultsOf(result.deleted),
    handle: ({ items, permanent }, caller) => batch(caller, items, (item) => remove(caller, item, permanent)),
  }),
  route({
    method: 'patch',
    path: '/metadata',
    summary: "Change a file's headers and metadata. Null removes one, and what is not named stays",
    input: z.strictObject({
      path: field.filePath,
      ...field.headers(field.headerValue.nullable()),
      metadata: field.metadata(field.metadataValue.nullable()),
      ifMatch,
    }),
    output: result.entry,
    async handle({ path, ...changes }, caller) {
      const stat = await caller.store.update(path, changes);
      const known = await caller.records?.find(caller.keyOf(path));
      return entryFor(caller, stat, known && (await caller.records?.correct(known, stat)));
    },
  }),
  route({
    method: 'post',
    path: '/folders',
    summary: 'Create a folder',
    input: z.strictObject({ path: field.fresh(field.folderPath) }),
    output: result.entry,
    async handle({ path }, caller) {
      const { store, records, owner } = caller;
      await store.authorize('write', path);
      await requireNoNamesake(caller, path);
      const stat = await unlessExists(path, true, store.folders.create(path, { noClobber: true }));
      return entryFor(caller, stat, await records?.folder(caller.keyOf(path), owner));
    },
  }),
  route({
    method: 'post',
    path: '/folders/rename',
    summary: 'Give a folder another name',
    input: z.strictObject({ path: field.folderPath, name: field.name }),
    output: result.entry,
    handle: ({ path, name }, caller) => transfer(caller, 'move', { from: path, to: `${parentOf(path)}${name}/` }),
  }),
  route({
    method: 'post',
    path: '/folders/move',
    summary: 'Move a folder. `to` is its new path',
    input: field.transfer(z.strictObject({ from: field.folderPath, to: field.folderPath, overwrite })),
    output: result.entry,
    handle: (item, caller) => transfer(caller, 'move', item),
  }),
  route({
    method: 'post',
    path: '/folders/delete',
    summary: 'Delete a folder with all that is in it',
    input: z.strictObject({ path: field.folderPath, permanent }),
    output: result.deleted,
    handle: ({ path, permanent }, caller) => remove(caller, { path }, permanent),
  }),
];
