// A route is data: its schemas check each request, and yield its part of the OpenAPI document.
import { z, type RouteConfig } from '@hono/zod-openapi';
import { mapConcurrently } from '../support/concurrency.js';
import type { Result } from '../web/client/types.js';
import { HttpError } from './errors.js';
import { LIMITS } from './options.js';
import { failure } from './schemas/results.js';
import type { Caller, Service } from './service.js';

const ITEMS_AT_ONCE = 8;

type Method = 'get' | 'post' | 'put' | 'patch' | 'delete';

interface Shape<Input extends z.ZodObject, Output extends z.ZodType | 'bytes'> {
  method: Method;
  /** Fields of `input` that are named in braces come from the path. */
  path: string;
  summary: string;
  /** The JSON body of a POST or a PATCH, and otherwise the query. */
  input: Input;
  output: Output;
  /** The default is true for every method but GET. A read-only handler refuses these routes. */
  writes?: boolean;
}

type Answer<Output> = Promise<Response | (Output extends z.ZodType ? z.infer<Output> : never)>;

export type Route = Shape<z.ZodObject, z.ZodType | 'bytes'> &
  (
    | { signed?: false; handle(input: unknown, caller: Caller): Promise<unknown> }
    | { signed: true; handle(input: unknown, service: Service, request: Request): Promise<unknown> }
  );

export function route<Input extends z.ZodObject, Output extends z.ZodType | 'bytes'>(
  shape: Shape<Input, Output> & { handle(input: z.infer<Input>, caller: Caller): Answer<Output> },
): Route {
  return shape;
}

/** A route whose ticket stands in for signing in. */
export function signedRoute<Input extends z.ZodObject, Output extends z.ZodType | 'bytes'>(
  shape: Shape<Input, Output> & { handle(input: z.infer<Input>, service: Service, request: Request): Answer<Output> },
): Route {
  return { ...shape, signed: true };
}

/** Tries every item. The status is 200 if all succeed, 207 if some do, and otherwise that of the first. */
export async function batch<Item extends { path: string } | { from: string }, Value>(
  caller: Caller,
  items: Item[],
  work: (item: Item) => Promise<Value>,
): Promise<Response> {
  const results = await mapConcurrently(items, ITEMS_AT_ONCE, async (item): Promise<Result<Value>> => {
    const path = 'path' in item ? item.path : item.from;
    try {
      return { path, value: await work(item) };
    } catch (error) {
      return { path, error: caller.failureOf(error) };
    }
  });
  const failures = results.flatMap(({ error }) => error ?? []);
  const error = failures.length === results.length ? failures[0] : undefined;
  return Response.json({ error, results }, { status: error?.status ?? (failures.length > 0 ? 207 : 200) });
}

const hasBody = ({ method }: Route) => method === 'post' || method === 'patch';

async function jsonOf(request: Request): Promise<unknown> {
  const tooLarge = () => new HttpError('too-large', `A JSON body has at most ${LIMITS.body} bytes`);
  if (Number(request.headers.get('content-length')) > LIMITS.body) throw tooLarge();
  // A form on another site cannot send this type.
  if (!/^application\/json\s*(;|$)/i.test(request.headers.get('content-type') ?? '')) {
    throw new HttpError('invalid', 'Send JSON, with Content-Type: application/json');
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of bodyOf(request)) {
    if ((size += chunk.length) > LIMITS.body) throw tooLarge();
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    throw new HttpError('invalid', 'The body is not JSON');
  }
}

/** Leaving early does not cancel the stream, which would close the connection before the answer. */
export async function* bodyOf(request: Request): AsyncGenerator<Uint8Array> {
  try {
    if (request.body) yield* request.body.values({ preventCancel: true }) as AsyncIterable<Uint8Array>;
  } catch {
    throw new HttpError('invalid', 'The body was cut short');
  }
}

export async function inputOf(route: Route, request: Request, parameters: Record<string, string>): Promise<unknown> {
  const given = hasBody(route) ? await jsonOf(request) : Object.fromEntries(new URL(request.url).searchParams);
  const isObject = typeof given === 'object' && given !== null && !Array.isArray(given);
  const { data, error } = route.input.safeParse(isObject ? { ...given, ...parameters } : given);
  const [issue] = error?.issues ?? [];
  if (issue) throw new HttpError('invalid', `${issue.path.join('.') || 'The request'}: ${issue.message}`.slice(0, 500));
  return data;
}

const json = (schema: z.ZodType) => ({ 'application/json': { schema } });
const BYTES = { 'application/octet-stream': { schema: z.string().meta({ format: 'binary' }) } };

export function documentationOf(route: Route): RouteConfig {
  const { method, path, summary, input, output, signed } = route;
  const fields = Object.entries<z.ZodType>(input.shape);
  const inPath = ([name]: [string, unknown]) => path.includes(`{${name}}`);
  const params = z.object(Object.fromEntries(fields.filter(inPath)));
  const rest = z.object(Object.fromEntries(fields.filter((field) => !inPath(field))));
  const body = hasBody(route) ? json(rest) : signed && method === 'put' && BYTES;
  return {
    method,
    path,
    summary,
    ...(signed && { security: [] }),
    request: {
      params,
      ...(!hasBody(route) && { query: rest }),
      ...(body && { body: { required: true, content: body } }),
    },
    responses: {
      '2XX': { description: 'Done', content: output === 'bytes' ? BYTES : json(output) },
      default: { description: 'Failed', content: json(z.object({ error: failure })) },
    },
  };
}
