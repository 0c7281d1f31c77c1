// Tracks the requests in progress, and decides which interrupted ones to answer early with EINTR.
import type { NodeId } from '../../vfs/api.js';
import { inoOf } from '../../vfs/node-table.js';
import { intentOf, mayHaveMapped, type Intent } from './caller.js';
import { Opcode } from './protocol.js';
import type { Request } from './request.js';

/** The kernel sends INTERRUPT only for the first signal, so we look for later ones this often. */
const WATCH_INTERVAL = 100;
/** If the caller's signals cannot be inspected, it gets EINTR after this long, and only from a read-only call. */
const UNKNOWN_CALLER_GRACE = 5000;

const CHANGES_NOTHING = new Set([
  Opcode.lookup,
  Opcode.getattr,
  Opcode.readlink,
  Opcode.read,
  Opcode.readdir,
  Opcode.readdirplus,
  Opcode.getxattr,
  Opcode.listxattr,
  Opcode.getlk,
  // An abandoned one takes no lock.
  Opcode.setlkw,
]);

/** Any other call leaves the same result if it is made twice. */
const NOT_REPEATABLE = new Set([
  Opcode.create,
  Opcode.mkdir,
  Opcode.mknod,
  Opcode.symlink,
  Opcode.link,
  Opcode.unlink,
  Opcode.rmdir,
  Opcode.rename,
  Opcode.rename2,
  Opcode.open,
  Opcode.write,
  Opcode.setxattr,
  Opcode.removexattr,
]);

export const isRepeatable = (request: Request) => !NOT_REPEATABLE.has(request.opcode);

export const changesNothing = (request: Request) => CHANGES_NOTHING.has(request.opcode);

export interface Call {
  readonly request: Request;
  /** Never rejects. */
  readonly finished: Promise<void>;
  interruptedAt?: number;
  isSlow?: boolean;
}

export class Calls {
  /** By request id. The kernel waits for these. */
  private readonly waiting = new Map<number, Call>();
  /** Already answered with EINTR. */
  private readonly abandoned = new Set<Call>();
  private readonly watched = new Set<Call>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly answerEarly: (request: Request) => void) {}

  /** The most recent call that the kernel still waits for. */
  get newest(): Call | undefined {
    let newest;
    for (newest of this.waiting.values());
    return newest;
  }

  begin(call: Call): void {
    this.waiting.set(call.request.unique, call);
    // No INTERRUPT comes for the FLUSH of a process that has been killed, nor for a READ that fills the page cache.
    const { opcode } = call.request;
    if (opcode === Opcode.flush || opcode === Opcode.read) this.watch(call);
  }

  /** False if the call was abandoned. */
  end(call: Call): boolean {
    this.watched.delete(call);
    this.abandoned.delete(call);
    return this.waiting.delete(call.request.unique);
  }

  interrupt(unique: number): void {
    const call = this.waiting.get(unique);
    if (!call) return;
    call.interruptedAt = performance.now();
    // Any signal ends the wait for a lock, as on a disk. The kernel restarts that call if the handler asks for it.
    if (call.request.opcode === Opcode.setlkw) this.abandon(call);
    else this.watch(call);
  }

  /** Defers a FORGET or RELEASE until the node's abandoned calls finish: the kernel considers them over already. */
  afterAbandoned(node: NodeId, letGo: () => void): void {
    const users = this.abandoned.size === 0 ? [] : [...this.abandoned].filter((call) => call.request.involves(node));
    if (users.length === 0) letGo();
    else void Promise.all(users.map((call) => call.finished)).then(letGo);
  }

  private watch(call: Call): void {
    this.watched.add(call);
    if (this.timer) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      const intents = new Map<number, Intent>();
      for (const watched of this.watched) this.inspect(watched, intents);
    }, WATCH_INTERVAL).unref();
  }

  /** `intents` has the threads that this round has looked at: a reader may have many requests in flight. */
  private inspect(call: Call, intents: Map<number, Intent>): void {
    this.watch(call);
    const { request, interruptedAt = Infinity } = call;
    const isReadAhead = request.opcode === Opcode.read && interruptedAt === Infinity;
    // Most reads end within a round, and are not worth a look.
    if (isReadAhead && !call.isSlow) {
      call.isSlow = true;
      return;
    }
    const intent = intents.get(request.thread) ?? intentOf(request.thread);
    intents.set(request.thread, intent);
    if (intent === 'unknown') {
      if (changesNothing(request) && performance.now() - interruptedAt > UNKNOWN_CALLER_GRACE) this.abandon(call);
    } else if (intent === 'stop') {
      if (isReadAhead) void this.abandonUnlessMapped(call);
      else this.abandon(call);
    }
  }

  /**
   * When a read for the page cache fails, whoever waits for the page sends a READ of its own, which can be interrupted.
   * That ends a `read` with EINTR, but a page fault with SIGBUS.
   */
  private async abandonUnlessMapped(call: Call): Promise<void> {
    const { thread, node, unique } = call.request;
    this.watched.delete(call);
    if (!(await mayHaveMapped(thread, inoOf(node))) && this.waiting.has(unique)) this.abandon(call);
  }

  private abandon(call: Call): void {
    this.end(call);
    this.abandoned.add(call);
    call.request.cancel?.abort();
    this.answerEarly(call.request);
  }
}
