// Serves one FUSE connection: each request goes to its operation, and gets exactly one reply.
import { constants } from 'node:os';
import type { Log } from '../../support/log.js';
import { deferred } from '../../support/promises.js';
import { StateLog } from '../../support/state-log.js';
import type { Supervision } from '../../support/supervision.js';
import type { FileSystem, Invalidation, NodeId } from '../../vfs/api.js';
import { reportFailure } from '../system-calls.js';
import { Calls, changesNothing, isRepeatable, type Call } from './calls.js';
import type { Device } from './device.js';
import { Effects } from './effects.js';
import { Invalidations } from './invalidations.js';
import { operationsOf, type OpenFiles } from './operations.js';
import { Opcode, PRUNE_MINOR } from './protocol.js';
import type { Operations, Outcome, Reply } from './reply.js';
import type { Request } from './request.js';

const { errno } = constants;

export class Server {
  /** Resolves once the kernel has ended the connection and its files are released. */
  readonly ended: Promise<void>;
  private readonly files: OpenFiles = new Set();
  private readonly operations: Operations;
  private readonly calls = new Calls((request) => this.send(request, errno.EINTR));
  private readonly invalidations: Invalidations;
  private readonly state: StateLog;
  private readonly effects: Effects;
  private readonly hungUp = deferred();
  /** The last request to arrive, until it is answered. */
  private latest: Request | undefined;

  constructor(
    private readonly fs: FileSystem,
    private readonly device: Device,
    private readonly kernelMinor: number,
    private readonly log: Log,
    private readonly supervision?: Supervision,
  ) {
    this.state = supervision?.state ?? new StateLog();
    this.effects = new Effects(this.state);
    this.operations = operationsOf(fs, this.files, (node) => device.invalidateAttributes(node));
    this.invalidations = new Invalidations(device.fd, log, this.state, supervision?.pid ?? process.pid);
    fs.onInvalidate(
      (notification) => this.notify(notification),
      () => this.invalidated(),
    );
    this.replay(device.inherited.splice(0));
    device.listen((request) => this.dispatch(request), this.hungUp.resolve);
    this.ended = this.hungUp.promise.then(() => this.close());
  }

  get isInUse(): boolean {
    return this.files.size > 0 || this.calls.newest !== undefined;
  }

  /**
   * A heuristic: store calls mostly begin as their request arrives, so attribute them to the newest pending request.
   */
  caller(): number | undefined {
    return (this.latest ?? this.calls.newest?.request)?.thread;
  }

  invalidated(): Promise<void> {
    return this.invalidations.written();
  }

  /** Ends the connection from our side. The mount stays, and fails every call. */
  hangUp(): void {
    this.hungUp.resolve();
  }

  /** Makes the last server's unanswered calls again, before any new one. */
  private replay(requests: Request[]): void {
    const { resumption } = this.fs;
    if (!resumption) return;
    this.effects.restore(new Set(requests.map(({ unique }) => unique)));
    for (const handle of resumption.files) this.files.add(handle);
    for (const request of requests) {
      // The kernel never got the handle of an open that is among them.
      this.files.delete(this.effects.onceFor(request.unique)?.earlier?.handle ?? 0);
      this.dispatch(request);
    }
    resumption.replayed();
  }

  private notify(notification: Invalidation): void {
    if (notification.kind !== 'unused' || this.kernelMinor >= PRUNE_MINOR) this.invalidations.add(notification);
    else this.invalidations.add({ kind: 'entry', parent: notification.parent, name: notification.name });
  }

  private dispatch(request: Request): void {
    switch (request.opcode) {
      case Opcode.interrupt:
        this.calls.interrupt(request.u64(0));
        break;
      case Opcode.forget:
        this.forget(request.node, request.u64(0));
        break;
      case Opcode.batchForget:
        for (let left = request.u32(0), at = 8; left > 0; left--, at += 16) {
          this.forget(request.u64(at), request.u64(at + 8));
        }
        break;
      case Opcode.release:
      case Opcode.releasedir: {
        const kept = request.copy();
        this.device.hold(kept);
        this.calls.afterAbandoned(request.node, () => void this.serve(kept));
        break;
      }
      case Opcode.write: {
        const lent = this.device.lend(request);
        void Promise.resolve(this.serve(lent)).then(() => this.device.giveBack(lent));
        break;
      }
      default:
        if (this.serve(request)) this.device.hold(request);
    }
  }

  private forget(node: NodeId, count: number): void {
    this.calls.afterAbandoned(node, () => this.fs.forget(node, count));
    this.state.checkpointSoon();
  }

  private serve(request: Request): Promise<void> | undefined {
    let outcome: Outcome | number | Promise<Outcome>;
    this.latest = request;
    if (!isRepeatable(request)) request.once = this.effects.onceFor(request.unique);
    try {
      outcome = this.operations[request.opcode]?.(request) ?? 'ENOSYS';
    } catch (error) {
      outcome = this.failure(request, error);
    }
    if (!(outcome instanceof Promise)) {
      this.answer(request, outcome);
      return undefined;
    }
    const call: Call = {
      request,
      finished: outcome.then(
        (result) => this.finish(call, result),
        (error: unknown) => this.finish(call, this.failure(request, error)),
      ),
    };
    this.calls.begin(call);
    return call.finished;
  }

  private failure(request: Request, error: unknown): number {
    return reportFailure(this.log, Opcode[request.opcode], error, request.entries[0]?.name);
  }

  private finish(call: Call, outcome: Outcome | number): void {
    if (this.calls.end(call)) this.answer(call.request, outcome);
    else if (typeof outcome === 'object') this.discard(call.request, outcome);
    this.effects.answered(call.request.unique);
  }

  /** The kernel already got EINTR for this call, so release what it returned and invalidate what it changed. */
  private discard(request: Request, reply: Reply): void {
    reply.settle?.(false);
    if (changesNothing(request)) return;
    for (const entry of request.entries) this.invalidations.add({ kind: 'expired', ...entry });
    this.invalidations.add({ kind: 'data', node: request.node });
  }

  private answer(request: Request, outcome: Outcome | number): void {
    if (typeof outcome !== 'object') {
      this.send(request, typeof outcome === 'string' ? errno[outcome] : outcome);
      return;
    }
    const delivered = this.send(request, 0, outcome.body);
    outcome.settle?.(delivered);
  }

  private send(request: Request, status: number, body?: Reply['body']): boolean {
    if (request === this.latest) this.latest = undefined;
    this.state.checkpoint();
    this.supervision?.progressed();
    try {
      return this.device.send(request.unique, status, body);
    } catch (error) {
      this.log.error({ call: Opcode[request.opcode], err: error }, 'The kernel refused a reply.');
      if (body) this.send(request, errno.EIO);
      return false;
    } finally {
      this.device.answered(request);
    }
  }

  private close(): void {
    this.invalidations.stop();
    this.supervision?.drop('connection');
    this.device.close();
    // An unmount discards the releases that are still queued, and a file may have changes that wait for its release.
    for (const handle of this.files) this.fs.release(handle);
    this.files.clear();
  }
}
