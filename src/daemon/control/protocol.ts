// The control protocol, in JSON lines: one request per connection, then progress messages, then the result.
import type { Socket } from 'node:net';
import type { Backlog, Problem, SyncReport, VolumeEvent, WarmProgress } from '../../vfs/volume-api.js';
import type { Failure } from '../failure.js';
import type { MountPlan } from '../plan.js';
import type { MountStatus } from '../monitoring/status.js';
import type { Program } from '../supervisor/protocol.js';

/** What each command answers. */
export interface Results {
  sync: SyncReport;
  unmount: SyncReport;
  status: MountStatus;
  /** Comes once the mount has ended and drained. */
  events: null;
  warm: WarmProgress & { failed: Problem[] };
  refresh: null;
  restart: { serverPid: number };
  /** How to open the same store. It may hold secrets, which is why it is no part of the status. */
  source: MountPlan;
}

/** The progress messages that each command sends before its result. */
export interface Progress {
  sync: Backlog;
  unmount: Backlog;
  status: never;
  events: { kind: 'subscribed' } | VolumeEvent;
  warm: WarmProgress;
  refresh: never;
  restart: never;
  source: never;
}

export type Command = keyof Results;

export interface Request<C extends Command = Command> {
  command: C;
  /** For `warm` and `refresh`, from the mount's root. */
  path?: string;
  /** For `events`: the mount is to end, as after SIGTERM, when this connection does. */
  owner?: boolean;
  /** For `restart`: what to run, and the pid of the server to replace. Its successor answers the repeated request. */
  program?: Program;
  replaces?: number;
}

export type Reply<Result = unknown, News = unknown> = { progress: News } | { result: Result } | { failure: Failure };

export function encode(message: Request | Reply): string {
  return `${JSON.stringify(message)}\n`;
}

/** Yields the parsed lines. Ending the iteration early leaves the socket open. */
export async function* messagesFrom<Message>(socket: Socket): AsyncGenerator<Message> {
  let unfinished = '';
  for await (const text of socket.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
    const lines = (unfinished + String(text)).split('\n');
    unfinished = lines.pop() ?? '';
    for (const line of lines) yield JSON.parse(line) as Message;
  }
}
