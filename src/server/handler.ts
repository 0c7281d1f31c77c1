import { OpenAPIHono, z } from '@hono/zod-openapi';
import { cors } from 'hono/cors';
import { HttpError, responseTo } from './errors.js';
import type { HandlerOptions } from './options.js';
import { checkOrigins } from './origins.js';
import { documentationOf, inputOf, route, type Route } from './route.js';
import { BROWSE_ROUTES } from './routes/browse.js';
import { CHANGE_ROUTES } from './routes/changes.js';
import { LINK_ROUTES } from './routes/links.js';
import { RECORD_ROUTES } from './routes/records.js';
import { STATUS_ROUTES } from './routes/status.js';
import { TRASH_ROUTES } from './routes/trash.js';
import { UPLOAD_ROUTES } from './routes/uploads.js';
import { Service } from './service.js';

export interface Handler {
  (request: Request): Promise<Response>;
  readonly basePath: string;
  /** Gives up the pending uploads that are older than `pendingFor`, and says how many. New uploads also do this. */
  sweep(): Promise<number>;
  /** Checks every active record against the bucket, and says how many it corrected. */
  reconcile(): Promise<number>;
}

const ROUTES = [BROWSE_ROUTES, CHANGE_ROUTES, LINK_ROUTES, UPLOAD_ROUTES, TRASH_ROUTES, RECORD_ROUTES, STATUS_ROUTES];

function documentRoute(app: OpenAPIHono, { basePath }: Service): Route {
  app.openAPIRegistry.registerComponent('securitySchemes', 'bearer', { type: 'http', scheme: 'bearer' });
  const about = { info: { title: 'bucketmount', version: '1' }, servers: [{ url: basePath || '/' }] };
  return route({
    method: 'get',
    path: '/openapi.json',
    summary: 'This document',
    input: z.object({}),
    output: z.unknown(),
    handle: () => Promise.resolve(app.getOpenAPI31Document({ openapi: '3.1.0', ...about, security: [{ bearer: [] }] })),
  });
}

async function answer(service: Service, route: Route, request: Request, parameters: Record<string, string>) {
  let prefix = '';
  try {
    const origin = checkOrigins(request, service.options.origins);
    const admit = () => {
      const refused = service.options.readOnly && (route.writes ?? route.method !== 'get');
      if (refused) throw new HttpError('read-only', 'The files are served read-only');
      return inputOf(route, request, parameters);
    };
    if (route.signed) return await route.handle(await admit(), service, request);
    const caller = await service.signIn(request, origin);
    ({ prefix } = caller);
    return await route.handle(await admit(), caller);
  } catch (error) {
    return responseTo(error, (fault) => service.logFault(fault, request), prefix);
  }
}

const NO_ROUTE = route({
  method: 'get',
  path: '',
  summary: '',
  input: z.object({}),
  output: z.never(),
  handle: () => Promise.reject(new HttpError('not-found', 'No such route: see /openapi.json')),
});

/** `more` are the routes of `bucketmount serve`. */
export function handlerWith(options: HandlerOptions, more: Route[]): Handler {
  const service = new Service(options);
  const { basePath, records, pendingFor } = service;
  const app = new OpenAPIHono({ getPath: (request) => new URL(request.url).pathname });
  if (options.origins?.length) app.use(cors({ origin: [...options.origins], credentials: true, maxAge: 600 }));

  async function respond(route: Route, request: Request, parameters = {}): Promise<Response> {
    const value = await answer(service, route, request, parameters);
    const response = value instanceof Response ? value : Response.json(value);
    response.headers.set('x-content-type-options', 'nosniff');
    if (!response.headers.has('cache-control')) response.headers.set('cache-control', 'no-store');
    return response;
  }

  for (const route of [...ROUTES.flat(), ...more, documentRoute(app, service)]) {
    app.openAPIRegistry.registerPath(documentationOf(route));
    const path = basePath + route.path.replace(/\{(\w+)\}/g, ':$1');
    app.on(route.method, path, ({ req }) => respond(route, req.raw, req.param()));
  }
  app.notFound(({ req }) => respond(NO_ROUTE, req.raw));

  return Object.assign(async (request: Request) => app.fetch(request), {
    basePath,
    sweep: async () => (await records?.sweep(pendingFor)) ?? 0,
    reconcile: async () => (await records?.reconcile()) ?? 0,
  });
}

/** One store's HTTP API as a Fetch handler. It throws unless it is told who may do what. */
export function createHandler<Context = unknown>(options: HandlerOptions<Context>): Handler {
  // Each callback gets only what `getContext` gave.
  return handlerWith(options as HandlerOptions, []);
}
