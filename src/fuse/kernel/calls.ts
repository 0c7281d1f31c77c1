// Tracks the requests in progress, and decides which interrupted ones to answer early with EINTR.
import type { NodeId } from '../../vfs/api.js';
import { intentOf } from './caller.js';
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
]);

export const changesNothing = (request: Request) => CHANGES_NOTHING.has(request.opcode);

export interface Call {
  readonly request: Request;
  /** Never rejects. */
  readonly finished: Promise<void>;
  interruptedAt?: number;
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
    // A killed process closes its files after the signal is delivered, so no INTERRUPT comes for that FLUSH.
    if (call.request.opcode === Opcode.flush) this.watch(call);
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
    this.watch(call);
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
      for (const watched of this.watched) {
        if (this.shouldStop(watched)) this.abandon(watched);
        else this.watch(watched);
      }
    }, WATCH_INTERVAL).unref();
  }

  private shouldStop({ request, interruptedAt = Infinity }: Call): boolean {
    const intent = intentOf(request.thread);
    if (intent !== 'unknown') return intent === 'stop';
    return changesNothing(request) && performance.now() - interruptedAt > UNKNOWN_CALLER_GRACE;
  }

  private abandon(call: Call): void {
    this.end(call);
    this.abandoned.add(call);
    this.answerEarly(call.request);
  }
}
