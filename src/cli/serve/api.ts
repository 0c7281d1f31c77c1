// The API of `serve`: the first store at /api, each at /api/stores/NAME, and another bucket below that.
import { z } from '@hono/zod-openapi';
import type { ObjectStore } from '../../index.js';
import { HttpError } from '../../server/errors.js';
import { handlerWith, type Handler } from '../../server/handler.js';
import type { HandlerOptions } from '../../server/options.js';
import { route, type Route } from '../../server/route.js';
import { nothing, servedStore } from '../../server/schemas/results.js';
import { hasToken } from '../../server/token.js';
import { Locks } from '../../support/locks.js';
import type { Served } from './stores.js';

const BUCKET = '[a-z\\d][a-z\\d._-]{1,221}';
const IN_STORE = new RegExp(`^/api/stores/([^/]+)/(?:buckets/(${BUCKET})/|(?!buckets\\b))`);

const store = z.string();
const bucket = z
  .string()
  .regex(new RegExp(`^${BUCKET}$`), 'use 2 or more of a-z, 0-9 and ".-_", from a letter or a digit');

export type ApiOptions = Pick<HandlerOptions, 'readOnly' | 'origins' | 'direct' | 'log'> & { token?: string };

export class Api {
  private readonly root: Handler;
  /** By base path. */
  private readonly handlers = new Map<string, Handler>();
  private readonly otherBuckets: ObjectStore[] = [];
  private readonly opening = new Locks<string>();

  constructor(
    private readonly stores: Served[],
    private readonly options: ApiOptions,
  ) {
    for (const { name, store } of stores) this.add(`/api/stores/${name}`, store);
    this.root = this.add('/api', (stores[0] as Served).store, this.routes());
  }

  async fetch(request: Request): Promise<Response> {
    const [, name, bucket] = IN_STORE.exec(new URL(request.url).pathname) ?? [];
    const basePath = `/api/stores/${name ?? ''}${bucket ? `/buckets/${bucket}` : ''}`;
    if (name && bucket && this.isSignedIn(request)) await this.openBucket(basePath, name, bucket);
    // The root refuses the rest.
    return (this.handlers.get(basePath) ?? this.root)(request);
  }

  async close(): Promise<void> {
    await Promise.all(this.otherBuckets.map((other) => other.close()));
  }

  private isSignedIn(request: Request): boolean {
    return this.options.token === undefined || hasToken(request, this.options.token);
  }

  private add(basePath: string, store: ObjectStore, routes: Route[] = []): Handler {
    const getContext = (request: Request) => (this.isSignedIn(request) ? {} : null);
    const handler = handlerWith({ ...this.options, store, basePath, getContext, allowAll: true }, routes);
    this.handlers.set(basePath, handler);
    return handler;
  }

  private openBucket(basePath: string, name: string, bucket: string): Promise<void> {
    return this.opening.run([basePath], async () => {
      if (this.handlers.has(basePath)) return;
      const other = await this.accountOf(name).open(bucket);
      // One that may not be listed is kept, so that each call can say why.
      if (await other.bucket.exists().catch(() => true)) {
        this.otherBuckets.push(other);
        this.add(basePath, other);
        return;
      }
      await other.close();
      throw new HttpError('not-found', `The bucket ${bucket} does not exist`);
    });
  }

  private accountOf(name: string) {
    const served = this.stores.find((each) => each.name === name);
    if (!served) throw new HttpError('not-found', 'No store has this name');
    if (!served.account)
      throw new HttpError('unsupported', 'Only a whole bucket on S3, GCS or Azure has others beside it');
    return { ...served.account, store: served.store };
  }

  private bucketRoute(method: 'put' | 'delete', summary: string): Route {
    return route({
      ...{ method, path: '/stores/{store}/buckets/{bucket}', summary },
      input: z.strictObject({ store, bucket }),
      output: nothing,
      handle: async (input) => {
        const other = await this.accountOf(input.store).open(input.bucket);
        await other.bucket[method === 'put' ? 'create' : 'delete']().finally(() => other.close());
        return {};
      },
    });
  }

  private routes(): Route[] {
    const describe = ({ name, label, store, account }: Served) => {
      const readOnly = (this.options.readOnly ?? false) || !store.driver.capabilities.writable;
      return { name, label, readOnly, bucket: account?.bucket };
    };
    return [
      route({
        method: 'get',
        path: '/stores',
        summary: 'List the stores. Each has all the other routes below /stores/{store}',
        input: z.strictObject({}),
        output: z.object({ stores: z.array(servedStore) }),
        handle: () => Promise.resolve({ stores: this.stores.map(describe) }),
      }),
      route({
        method: 'get',
        path: '/stores/{store}/buckets',
        summary: "List the buckets of a store's account. Each has all the other routes below its own path",
        input: z.strictObject({ store }),
        output: z.object({ buckets: z.array(z.string()) }),
        handle: async (input, { call }) => ({ buckets: await this.accountOf(input.store).store.bucket.list(call) }),
      }),
      this.bucketRoute('put', 'Create a bucket'),
      this.bucketRoute('delete', 'Delete an empty bucket'),
    ];
  }
}
