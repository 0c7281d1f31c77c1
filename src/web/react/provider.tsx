import { QueryClientProvider } from '@tanstack/react-query';
import { createContext, useContext, type ReactNode } from 'react';
import type { Client } from '../client/index.js';
import { sessionOf } from './session.js';

const Context = createContext<Client | undefined>(undefined);

/** Create the client once, not in each render: what is cached, and the uploads under way, belong to it. */
export function FilesProvider({ client, children }: { client: Client; children?: ReactNode }) {
  const { id, queries } = sessionOf(client);
  // The key drops what was selected or typed for another client.
  return (
    <Context.Provider key={id} value={client}>
      <QueryClientProvider client={queries}>{children}</QueryClientProvider>
    </Context.Provider>
  );
}

export function useClient(): Client {
  const client = useContext(Context);
  if (!client) throw new Error('The components and hooks of bucketmount/react need a <FilesProvider> around them');
  return client;
}
