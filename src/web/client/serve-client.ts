import { Client } from './client.js';
import { Connection, type CallOptions, type ClientOptions } from './connection.js';
import type { ServedStore } from './types.js';

function routeOf(store: string, bucket?: string): string {
  const route = `/stores/${encodeURIComponent(store)}`;
  return bucket === undefined ? route : `${route}/buckets/${encodeURIComponent(bucket)}`;
}

/** The routes that only `bucketmount serve` has. */
export class ServeClient {
  readonly #api: Connection;

  constructor(options: ClientOptions) {
    this.#api = new Connection(options);
  }

  async stores(options?: CallOptions): Promise<ServedStore[]> {
    return (await this.#api.get<{ stores: ServedStore[] }>('/stores', { ...options })).stores;
  }

  /** The client of a store, or of another bucket of its account. */
  open(store: string, bucket?: string): Client {
    return new Client({ ...this.#api.options, baseUrl: this.#api.url(routeOf(store, bucket)) });
  }

  async buckets(store: string, options?: CallOptions): Promise<string[]> {
    return (await this.#api.get<{ buckets: string[] }>(`${routeOf(store)}/buckets`, { ...options })).buckets;
  }

  async createBucket(store: string, bucket: string, options?: CallOptions): Promise<void> {
    await this.#api.json('PUT', routeOf(store, bucket), { ...options });
  }

  /** Fails unless the bucket is empty. */
  async deleteBucket(store: string, bucket: string, options?: CallOptions): Promise<void> {
    await this.#api.json('DELETE', routeOf(store, bucket), { ...options });
  }
}

export const createServeClient = (options: ClientOptions) => new ServeClient(options);
