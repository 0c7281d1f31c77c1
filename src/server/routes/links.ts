import { z } from '@hono/zod-openapi';
import { isStoreError } from '../../index.js';
import { nameOf } from '../../store/keys.js';
import type { Link, LinkOptions } from '../../web/client/types.js';
import { download, presentationOf } from '../download.js';
import { requireStat } from '../entries.js';
import { batch, route, signedRoute } from '../route.js';
import * as field from '../schemas/fields.js';
import * as result from '../schemas/results.js';
import type { Caller } from '../service.js';

const versionId = field.opaque.optional();
const { expiresIn, member } = field;

async function displayNameOf(caller: Caller, path: string): Promise<string> {
  return (await caller.records?.find(caller.keyOf(path)))?.name ?? nameOf(path);
}

async function linkTo(caller: Caller, path: string, options: LinkOptions & { expiresIn: number }): Promise<Link> {
  const { store, service, call } = caller;
  const { download, expiresIn, versionId, member } = options;
  await store.authorize('read', path);
  const [stat, name] = await Promise.all([requireStat(caller, path, versionId), displayNameOf(caller, path)]);
  try {
    if (service.options.direct !== false) {
      const headers = presentationOf(stat, { name, download });
      const link = await store.signedUrl(path, { ...headers, expiresIn, versionId, member, ...call });
      // An `<img>` cannot send headers, such as those of a customer's key.
      const isPlain = Object.keys(link.headers).length === 0;
      if (isPlain) return { url: link.url, expires: link.expires.toISOString(), direct: true, member: link.member };
    }
  } catch (error) {
    if (!isStoreError(error, 'unsupported')) throw error;
  }
  const expires = new Date(Date.now() + expiresIn * 1000);
  const ticket = service.reads.seal({ ...caller.grant(path), name, download, versionId }, expires);
  return { url: caller.urlFor(ticket), expires: expires.toISOString(), direct: false };
}

export const LINK_ROUTES = [
  route({
    method: 'get',
    path: '/url',
    summary: 'Make a link that previews or downloads one file, with no sign-in',
    input: z.strictObject({ path: field.filePath, download: field.yesInQuery, expiresIn, versionId, member }),
    output: result.link,
    handle: ({ path, ...options }, caller) => linkTo(caller, path, options),
  }),
  route({
    method: 'post',
    path: '/links',
    summary: 'Make links to many files',
    writes: false,
    input: z.strictObject({
      items: field.items(z.strictObject({ path: field.filePath })),
      ...{ download: field.yes, expiresIn, member },
    }),
    output: result.resultsOf(result.link),
    handle: ({ items, ...options }, caller) => batch(caller, items, ({ path }) => linkTo(caller, path, options)),
  }),
  route({
    method: 'get',
    path: '/content',
    summary: 'Read a file through the server, whole or by Range',
    input: z.strictObject({ path: field.filePath, download: field.yesInQuery, versionId }),
    output: 'bytes',
    async handle({ path, ...options }, caller) {
      const name = await displayNameOf(caller, path);
      const response = await download(caller.store, path, { ...options, name }, caller.request);
      // A cookie may be what signed in, and another site's `<img>` or `<script>` would send it too.
      response.headers.set('cross-origin-resource-policy', 'same-origin');
      return response;
    },
  }),
  signedRoute({
    method: 'get',
    path: '/signed',
    summary: 'Follow a link that leads through the server',
    input: z.object({ ticket: field.opaque }),
    output: 'bytes',
    handle({ ticket }, service, request) {
      const grant = service.reads.open(ticket);
      return download(service.storeFor(grant), grant.path, grant, request);
    },
  }),
];
