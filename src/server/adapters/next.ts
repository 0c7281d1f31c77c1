// The exports of a Next.js route file, such as app/api/files/[...path]/route.js.
import { openStore, StoreError, type ObjectStore } from '../../index.js';
import { describeFault, responseTo } from '../errors.js';
import { createHandler, type Handler } from '../handler.js';
import type { HandlerOptions } from '../options.js';
import { hasToken } from '../token.js';

export interface NextOptions<Context> extends Omit<HandlerOptions<Context>, 'store'> {
  /** A store or its source. The default is `BUCKETMOUNT_SOURCE`. */
  store?: ObjectStore | string;
}

export type NextRoute = Record<
  'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS',
  (request: Request) => Promise<Response>
>;

async function handlerFor<Context>(options: NextOptions<Context>): Promise<Handler> {
  const variable = (name: string) => process.env[`BUCKETMOUNT_${name}`] || undefined;
  const { store: given = variable('SOURCE'), getContext } = options;
  if (given === undefined) throw new StoreError('invalid', 'Give the route a store, or set BUCKETMOUNT_SOURCE');
  const token = getContext ? undefined : variable('TOKEN');
  const store = typeof given === 'string' ? await openStore(given) : given;
  try {
    return createHandler({
      basePath: variable('BASE_PATH') ?? '/api/files',
      secret: variable('SECRET'),
      origins: variable('ORIGINS')?.split(/[\s,]+/),
      readOnly: !/^(0|false|off|no)$/i.test(variable('READ_ONLY') ?? 'off'),
      ...(token && { allowAll: true, getContext: (request) => (hasToken(request, token) ? ({} as Context) : null) }),
      ...options,
      store,
    });
  } catch (error) {
    if (store !== given) await store.close();
    throw error;
  }
}

/** The store opens at the first request, since `next build` loads the route where there may be no variables. */
export function createNextRoute<Context = unknown>(options: NextOptions<Context> = {}): NextRoute {
  let opening: Promise<Handler> | undefined;
  async function handle(request: Request): Promise<Response> {
    try {
      return await (
        await (opening ??= handlerFor(options))
      )(request);
    } catch (error) {
      opening = undefined;
      // The cause is for the log: nobody has signed in yet.
      return responseTo(undefined, () => (options.log ?? console).error(`bucketmount: ${describeFault(error)}`));
    }
  }
  return { GET: handle, HEAD: handle, POST: handle, PUT: handle, PATCH: handle, DELETE: handle, OPTIONS: handle };
}
