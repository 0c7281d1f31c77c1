// What is kept for one client, whether or not a component shows it: cached answers, and uploads.
import { QueryClient } from '@tanstack/react-query';
import { ApiError, type Client } from '../client/index.js';
import { UploadQueue } from './upload-queue.js';

interface Session {
  id: number;
  queries: QueryClient;
  uploads: UploadQueue;
  /** Loads again whatever a change to the files may have outdated. */
  refresh: () => void;
}

const sessions = new WeakMap<Client, Session>();
let lastId = 0;

const isTransient = (error: unknown) => error instanceof ApiError && ['network', 'unavailable'].includes(error.code);

export function createQueryClient(): QueryClient {
  const retry = (failures: number, error: unknown) => failures < 1 && isTransient(error);
  // A server on this machine answers even when the browser is offline.
  return new QueryClient({ defaultOptions: { queries: { retry, networkMode: 'always' } } });
}

export function sessionOf(client: Client): Session {
  let session = sessions.get(client);
  if (!session) {
    const queries = createQueryClient();
    const filter = { queryKey: ['files'] };
    // Invalidation alone would accept a first load that was sent before the change.
    const refresh = () => void queries.cancelQueries(filter).then(() => queries.invalidateQueries(filter));
    session = { id: ++lastId, queries, refresh, uploads: new UploadQueue(client, refresh) };
    sessions.set(client, session);
  }
  return session;
}
