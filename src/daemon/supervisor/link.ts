// The server's side of its supervisor.
import { EventEmitter } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { closeOnExec, dieWithParent, lockOpenFile, sendDescriptor } from '../../fuse/kernel/libc.js';
import { deferred, ignore, type Deferred } from '../../support/promises.js';
import { StateLog } from '../../support/state-log.js';
import type { DescriptorName, Supervision } from '../../support/supervision.js';
import { errorOf, type Failure } from '../failure.js';
import type { RestartReport } from '../monitoring/status.js';
import type { MountPlan } from '../plan.js';
import {
  DESCRIPTOR_SOCKET,
  FINISHED,
  type Briefing,
  type FromServer,
  type Program,
  type ToServer,
  type Turn,
} from './protocol.js';

export function tell(message: FromServer): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

/** Exists from the first message on, so that none is missed and the watchdog always has its answer. */
export class Channel {
  /** Each signal for the mount, whether it was sent to the supervisor or to this process. */
  readonly signals = new EventEmitter();
  readonly turn = deferred<{ turn: Turn; plan: MountPlan }>();
  restartFailure: Deferred<Failure> | undefined;

  /** A signal that comes before its handler ends a mount's first server, and waits in a later one. */
  constructor(
    readonly briefing: Briefing,
    private readonly isFirst: boolean,
  ) {
    dieWithParent();
    if (process.ppid !== briefing.pid) process.exit(1);
    for (const fd of [DESCRIPTOR_SOCKET, ...Object.values(briefing.descriptors)]) closeOnExec(fd);
    process.on('message', (message) => this.hear(message as ToServer));
    // Ctrl-C reaches both processes, and must count once.
    process.on('SIGINT', ignore);
    for (const signal of ['SIGTERM', 'SIGHUP'] as const) process.on(signal, () => this.deliver(signal));
  }

  /** Reads what the last server left, and changes nothing. */
  readState(turn: Pick<Turn, 'epoch' | 'interruptedAt'>, onFailure: (error: unknown) => void = ignore): StateLog {
    const { stateA = -1, stateB = -1 } = this.briefing.descriptors;
    return new StateLog({ files: [stateA, stateB], ...turn, onFailure });
  }

  private hear(message: ToServer): void {
    if ('ping' in message) void tell({ pong: true });
    else if ('signal' in message) this.deliver(message.signal);
    else if ('restartFailure' in message) this.restartFailure?.resolve(message.restartFailure);
    else if ('plan' in message) this.turn.resolve(message);
  }

  private deliver(signal: NodeJS.Signals): void {
    if (this.signals.emit(signal, signal)) return;
    if (this.isFirst) process.removeAllListeners(signal).kill(process.pid, signal);
    else this.signals.once('handled', () => this.signals.emit(signal, signal));
  }
}

export class SupervisorLink implements Supervision {
  readonly pid: number;
  /** When the mount was made. */
  readonly since: string;
  readonly restarts: RestartReport;
  readonly signals: EventEmitter;
  readonly state: StateLog;
  private hasProgressed = false;
  private reservation: number | undefined;

  constructor(
    private readonly channel: Channel,
    turn: Turn,
    onStateFailure: (error: unknown) => void,
  ) {
    ({ pid: this.pid, since: this.since } = channel.briefing);
    this.restarts = turn.restarts;
    this.signals = channel.signals;
    this.state = channel.readState(turn, onStateFailure);
    this.reservation = this.inherited('reservation');
  }

  inherited(name: DescriptorName): number | undefined {
    return this.channel.briefing.descriptors[name];
  }

  keep(name: DescriptorName, fd: number): void {
    sendDescriptor(DESCRIPTOR_SOCKET, fd);
    void tell({ keep: name });
  }

  drop(name: DescriptorName): void {
    void tell({ drop: name });
  }

  progressed(): void {
    if (!this.hasProgressed) void tell({ progressed: true });
    this.hasProgressed = true;
  }

  /** Keeps this file locked from one server to the next. A full disk may have no room for it. */
  reserve(file: string): void {
    if (this.reservation !== undefined) return;
    try {
      this.reservation = openSync(file, 'a+', 0o600);
    } catch {
      return;
    }
    lockOpenFile(this.reservation, true);
    this.keep('reservation', this.reservation);
  }

  /** Call before the journal is closed. From here on this server is the mount's last. */
  close(): void {
    void tell({ closing: true });
    if (this.reservation === undefined) return;
    lockOpenFile(this.reservation, false);
    closeSync(this.reservation);
    this.reservation = undefined;
  }

  /** Never resolves: if the other program takes over, this process is killed. */
  async handOver(program: Program): Promise<never> {
    const failure = (this.channel.restartFailure ??= deferred());
    await tell({ restart: program });
    throw errorOf(await failure.promise.finally(() => (this.channel.restartFailure = undefined)));
  }

  reloaded(plan: MountPlan): void {
    void tell({ reloaded: plan });
  }

  exit(code: number): never {
    process.exit(FINISHED + code);
  }
}
