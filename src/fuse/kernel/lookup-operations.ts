// LOOKUP and GETATTR. To check permissions, the kernel follows a lookup whose attributes have no validity with a
// GETATTR from the same system call. That one gets the lookup's outcome, and costs no request.
import { LRUCache } from 'lru-cache';
import type { Absence, Entry, FileSystem, NodeId } from '../../vfs/api.js';
import { errnoOf, FsError } from '../../vfs/errors.js';
import { attrOut } from './encode.js';
import { Opcode } from './protocol.js';
import { entryReply, reply, type Operations } from './reply.js';
import type { Request } from './request.js';

/** Milliseconds. A lookup that no GETATTR follows must not answer for a later call. */
const SAME_CALL = 1000;
const MOST_THREADS = 1000;

export function lookupOperations(fs: FileSystem): Operations {
  /** By thread. */
  const lookedUp = new LRUCache<number, { node: NodeId; failure?: Error }>({ max: MOST_THREADS, ttl: SAME_CALL });

  async function lookup(request: Request): Promise<Entry | Absence> {
    const { node: parent, thread } = request;
    let name: string | undefined;
    try {
      name = request.name(0);
      if (name === '.' || name === '..') return await fs.resolve(parent, name);
      const entry = await fs.lookup(parent, name);
      if (entry.node !== undefined && entry.validFor === 0) lookedUp.set(thread, { node: entry.node });
      return entry;
    } catch (error) {
      // No key has a name that is not UTF-8.
      if (name === undefined && errnoOf(error) === 'EILSEQ') return { node: undefined, validFor: 0 };
      // The kernel drops an entry whose lookup fails. That would unmount what is mounted on it or below, and make it
      // look deleted to a process that works in it. So the entry stays, and the GETATTR fails.
      const known = name !== undefined && !(error instanceof FsError) ? fs.recall(parent, name) : undefined;
      if (!known) throw error;
      lookedUp.set(thread, { node: known.node, failure: error as Error });
      return known;
    }
  }

  return {
    [Opcode.lookup]: async (request) => entryReply(fs, await lookup(request)),
    async [Opcode.getattr]({ node, thread }) {
      const last = lookedUp.get(thread);
      const isSameCall = last?.node === node;
      lookedUp.delete(thread);
      if (isSameCall && last.failure) throw last.failure;
      return reply(attrOut(await fs.getattr(node, isSameCall)));
    },
  };
}
