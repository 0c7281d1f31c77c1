import { z } from '@hono/zod-openapi';
import type { Action } from '../../web/client/types.js';
import { HttpError } from '../errors.js';
import { LIMITS } from '../options.js';
import { route } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';
import type { Caller } from '../service.js';

/** Members' names and counters tell of the whole store. */
const seesAll = async ({ prefix, store }: Caller) => prefix === '' && (await store.can('list', ''));

export const STATUS_ROUTES = [
  route({
    method: 'get',
    path: '/info',
    summary: 'Say what the caller may do in a folder, what the store has, and the limits',
    input: z.strictObject({ folder: field.folder }),
    output: result.info,
    async handle({ folder }, { store, service, records }) {
      const readOnly = (service.options.readOnly ?? false) || !store.driver.capabilities.writable;
      // A hint for the page. `*` stands for any file, since a rule such as `photos/*` does not match the folder.
      const may = async (action: Action) => (await store.can(action, folder)) || store.can(action, `${folder}*`);
      const can = {
        list: await store.can('list', folder),
        read: await may('read'),
        write: !readOnly && (await may('write')),
        delete: !readOnly && (await may('delete')),
      };
      return { readOnly, can, trash: store.trash.enabled, records: records !== undefined, limits: LIMITS };
    },
  }),
  route({
    method: 'get',
    path: '/usage',
    summary: 'Count the files and bytes below a folder, by listing them',
    input: z.strictObject({ folder: field.folder }),
    output: result.usage,
    handle: ({ folder }, { store, call }) => store.usage(folder, call),
  }),
  route({
    method: 'get',
    path: '/statistics',
    summary: "Give each member's requests, errors and bytes since the server started",
    input: z.strictObject({}),
    output: result.statistics,
    async handle(_, caller) {
      if (!(await seesAll(caller)))
        throw new HttpError('denied', 'Statistics are for those who may list the whole store');
      return { members: caller.store.stats() };
    },
  }),
  route({
    method: 'get',
    path: '/health',
    summary: 'Ask each member now whether it answers',
    input: z.strictObject({}),
    output: result.health,
    async handle(_, caller) {
      const { ok, members } = await caller.store.health(caller.call);
      return { ok, members: (await seesAll(caller)) ? members : [] };
    },
  }),
];
