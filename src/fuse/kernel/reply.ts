// What an operation returns.
import type { Absence, Entry, FileSystem } from '../../vfs/api.js';
import type { Errno } from '../../vfs/errors.js';
import { entryOut } from './encode.js';
import type { Opcode } from './protocol.js';
import type { Request } from './request.js';

export interface Reply {
  body: readonly Uint8Array[];
  /**
   * Called once the reply is sent or dropped. If it is undelivered, the kernel will never FORGET or RELEASE its result.
   */
  settle?(delivered: boolean): void;
}

export type Outcome = Reply | Errno;
export type Operations = Partial<Record<Opcode, (request: Request) => Outcome | Promise<Outcome>>>;

export const EMPTY: Reply = { body: [] };
export const empty = () => EMPTY;
export const reply = (part: Uint8Array): Reply => ({ body: [part] });

export function replyOrUndo(body: Uint8Array[], undo: () => void): Reply {
  return { body, settle: (delivered) => (delivered ? undefined : undo()) };
}

export function entryReply(fs: FileSystem, entry: Entry | Absence): Reply {
  if (entry.node === undefined) return reply(entryOut(entry, fs.generation()));
  return replyOrUndo([entryOut(entry, fs.generation())], () => fs.forget(entry.node, 1));
}
