import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { deferred, ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import type { VolumeEvent } from '../../vfs/volume-api.js';
import { codeOf, errorOf } from '../failure.js';
import type { Address } from './address.js';
import {
  encode,
  messagesFrom,
  type Command,
  type Progress,
  type Reply,
  type Request,
  type Results,
} from './protocol.js';

/** How many servers in a row may close the connection without a word. The supervisor gives up sooner. */
const MOST_SILENT = 20;

const addresses = new WeakMap<Socket, Address>();

/** Undefined if no daemon listens there. */
export async function dial(address: Address): Promise<Socket | undefined> {
  const socket = connect(address.socket);
  try {
    await once(socket, 'connect');
    addresses.set(socket, address);
    return socket;
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ECONNREFUSED' || codeOf(error) === 'ECONNRESET')
      return undefined;
    throw error;
  }
}

/** Sends one request and awaits its result. The socket cannot be reused. If the server dies, the next is asked. */
export async function ask<C extends Command>(
  socket: Socket,
  question: C | Request<C>,
  onProgress: (progress: Progress[C]) => void = ignore,
  silent = 0,
): Promise<Results[C]> {
  const request = typeof question === 'string' ? { command: question } : question;
  socket.write(encode(request));
  try {
    for await (const reply of messagesFrom<Reply<Results[C], Progress[C]>>(socket)) {
      if ('result' in reply) return reply.result;
      if ('failure' in reply) throw errorOf(reply.failure);
      onProgress(reply.progress);
      silent = 0;
    }
  } catch (error) {
    if (codeOf(error) !== 'ECONNRESET' && codeOf(error) !== 'EPIPE') throw error;
  } finally {
    socket.destroy();
  }
  const address = addresses.get(socket);
  const next = address && silent < MOST_SILENT && (await dial(address));
  if (next) return ask(next, request, onProgress, silent + 1);
  throw new UserError(`The daemon stopped before the ${request.command} was done. Mount again to send what it left`);
}

/**
 * Resolves once no later event can be missed. `ended` resolves when the mount has gone and drained. It rejects if the
 * daemon dies, if the socket is destroyed, or if the listener falls too far behind.
 */
export async function subscribe(
  socket: Socket,
  listener: (event: VolumeEvent) => void,
  { owner = false } = {},
): Promise<{ ended: Promise<unknown> }> {
  const subscribed = deferred();
  const ended = ask(socket, { command: 'events', owner }, (news) =>
    news.kind === 'subscribed' ? subscribed.resolve() : listener(news),
  );
  await Promise.race([subscribed.promise, ended]);
  return { ended };
}
