import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../support/log.js';
import type { Supervision } from '../../support/supervision.js';
import { MiB } from '../../support/units.js';
import { UserError } from '../../support/user-error.js';
import { failureOf } from '../failure.js';
import { listenThroughRestarts } from '../listening.js';
import type { Mount } from '../mount.js';
import type { MountPlan } from '../plan.js';
import { makeAddress, type Address, type MountRecord } from './address.js';
import { answer } from './answers.js';
import { dial } from './client.js';
import { encode, messagesFrom, type Reply, type Request } from './protocol.js';

export interface ControlServer {
  /** Frees the address for the next daemon. Requests that have begun are still answered. */
  close(): void;
  /** Resolves once all those requests have been answered. */
  answered(): Promise<void>;
}

/** A subscriber with this much unread is disconnected, to bound memory. The mount's owner only loses events. */
const MAX_UNREAD = 8 * MiB;
const READER_TIMEOUT = 2000;
/**
 * How long to wait for a previous daemon: `umount DIR` returns while it is draining, and a script may remount at once.
 */
const PREDECESSOR_TIMEOUT = 5000;

async function waitForPredecessor(address: Address, directory: string): Promise<void> {
  const deadline = Date.now() + PREDECESSOR_TIMEOUT;
  for (let socket = await dial(address); socket; socket = await dial(address)) {
    socket.destroy();
    if (Date.now() > deadline) {
      const daemon = `Another daemon (pid ${address.readRecord()?.pid ?? 'unknown'})`;
      throw new UserError(`${daemon} is still at work for ${directory}. Wait for it with: bucketmount unmount DIR`);
    }
    await sleep(50);
  }
}

async function firstRequest(socket: Socket): Promise<Request | undefined> {
  for await (const request of messagesFrom<Request>(socket)) return request;
  return undefined;
}

async function converse(socket: Socket, request: Request, plan: MountPlan, target: Promise<Mount>): Promise<void> {
  const leaving = new AbortController();
  // Keep reading: Node detects a closed peer only on a flowing socket.
  socket.on('close', () => leaving.abort()).resume();

  function report(progress: unknown): void {
    if (!socket.writable) return;
    if (socket.writableLength <= MAX_UNREAD) socket.write(encode({ progress }));
    else if (!request.owner) {
      socket.end(encode({ failure: { message: 'The daemon has news faster than it is read' } }));
      socket.setTimeout(READER_TIMEOUT, () => socket.destroy());
    }
  }

  const reply: Reply = await target
    .then(async (mount) => ({ result: await answer(mount, { plan, request, report, signal: leaving.signal }) }))
    .catch((error: unknown) => ({ failure: failureOf(error) }));
  // A client that has stopped reading must not keep the daemon from exiting.
  socket.setTimeout(READER_TIMEOUT, () => socket.destroy());
  await new Promise((resolve) => socket.write(encode(reply), resolve));
}

/** Binding the socket also locks the mount point against other daemons. Early requests wait for `target`. */
export async function listen(
  record: MountRecord,
  plan: MountPlan,
  target: Promise<Mount>,
  log: Log,
  supervision?: Supervision,
): Promise<ControlServer> {
  const answering = new Set<Promise<unknown>>();

  async function attend(socket: Socket): Promise<void> {
    const request = await firstRequest(socket);
    if (!request) return;
    // If this server fails to take over, the client asks the next.
    if (supervision?.state.isResumed) await target;
    const conversation = converse(socket, request, plan, target);
    answering.add(conversation);
    await conversation.finally(() => answering.delete(conversation));
  }

  const server = createServer((socket) => {
    const dropped = (err: unknown) => log.debug({ err }, 'A control connection failed');
    void attend(socket.on('error', dropped))
      .catch(dropped)
      .finally(() => socket.destroy());
  });

  const address = makeAddress(record.directory);
  await listenThroughRestarts(server, 'control', supervision, async () => {
    await waitForPredecessor(address, record.directory);
    address.clear();
    await once(server.listen(address.socket), 'listening');
    chmodSync(address.socket, 0o600);
    address.writeRecord(record);
  });

  return {
    close() {
      address.clear();
      server.close();
    },
    async answered() {
      await Promise.all(answering);
    },
  };
}
