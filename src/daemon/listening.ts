import { once } from 'node:events';
import type { Server } from 'node:net';
import type { Supervision } from '../support/supervision.js';

/**
 * Listens on the socket that the supervisor has kept, or else calls `bind` and has that one kept. So a client that
 * connects during a restart only waits.
 */
export async function listenThroughRestarts(
  server: Server,
  name: 'control' | 'monitor',
  supervision: Supervision | undefined,
  bind: () => Promise<unknown>,
): Promise<void> {
  const fd = supervision?.inherited(name);
  if (fd !== undefined) {
    await once(server.listen({ fd }), 'listening');
    return;
  }
  await bind();
  // Node has no public way to a server's descriptor.
  supervision?.keep(name, (server as unknown as { _handle: { fd: number } })._handle.fd);
}
