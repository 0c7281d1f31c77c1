import { z } from '@hono/zod-openapi';
import { route, signedRoute } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';
import { abort, confirm, prepare, receive } from '../uploads.js';

const size = z.int().min(0);
const ticket = z.strictObject({ ticket: field.opaque });

const wanted = z.strictObject({
  path: field
    .fresh(field.filePath)
    .optional()
    .describe('Without it, the key is `folder`, a UUID and the extension of `name`'),
  folder: field.fresh(field.folderOrRoot).optional(),
  name: field.displayName.optional(),
  ...field.headers(field.headerValue),
  metadata: field.metadata(field.metadataValue),
  overwrite: field.yes,
  ifMatch: field.opaque.optional().describe('Replace only this version'),
  expiresIn: field.expiresIn,
  member: field.member,
  direct: field.yes.describe('False sends the bytes through the server'),
});

export const UPLOAD_ROUTES = [
  route({
    method: 'post',
    path: '/uploads/prepare',
    summary: 'Plan an upload: PUT each part to its URL, then confirm',
    input: wanted.extend({ size }),
    output: result.uploadPlan,
    handle: (input, caller) => prepare(caller, input),
  }),
  route({
    method: 'post',
    path: '/url',
    summary: 'Make one URL to PUT a whole file to',
    input: wanted.extend({ size: size.optional() }),
    output: result.uploadUrl,
    async handle(input, caller) {
      const { parts, ...plan } = await prepare(caller, input, true);
      const { url = '', headers = {} } = parts[0] ?? {};
      return { ...plan, url, headers };
    },
  }),
  signedRoute({
    method: 'put',
    path: '/signed',
    summary: 'Send the bytes of an upload that goes through the server',
    input: ticket,
    output: result.entry,
    handle: ({ ticket }, service, request) => receive(service, service.writes.open(ticket), request),
  }),
  route({
    method: 'post',
    path: '/uploads/confirm',
    summary: 'Finish an upload whose parts have all been sent',
    input: ticket,
    output: result.entry,
    handle: ({ ticket }, caller) => confirm(caller, ticket),
  }),
  route({
    method: 'post',
    path: '/uploads/abort',
    summary: 'Give up an upload, and remove its parts',
    input: ticket,
    output: result.nothing,
    handle: ({ ticket }, caller) => abort(caller, ticket).then(() => ({})),
  }),
];
