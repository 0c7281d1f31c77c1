import { createServeClient, type Client, type ServeClient } from '../client/index.js';
import { createQueryClient } from '../react/session.js';

/** The server, as seen with one token. */
export class Server {
  readonly api: ServeClient;
  readonly queries = createQueryClient();
  private readonly clients = new Map<string, Client>();

  constructor(token: string | undefined) {
    this.api = createServeClient({ baseUrl: new URL('api', location.href).href, token });
  }

  /** Always the same object, so that a store's uploads are still there after a visit to another. */
  clientOf(store: string, bucket?: string): Client {
    const key = JSON.stringify([store, bucket]);
    const client = this.clients.get(key) ?? this.api.open(store, bucket);
    this.clients.set(key, client);
    return client;
  }
}
