// One server, as its supervisor sees it: the process, its messages, and the watchdog.
import { spawn, type ChildProcess } from 'node:child_process';
import { deferred, ignore } from '../../support/promises.js';
import type { Failure } from '../failure.js';
import type { RestartCause } from '../monitoring/status.js';
import { FINISHED, type FromServer, type Program, type ToServer } from './protocol.js';

const PING_INTERVAL = 2000;
/** Pings are counted, not time, so a machine that was suspended restarts nothing. */
const MISSED_PINGS = 5;

export interface Launch {
  program: Program;
  cwd: string;
  fds: number[];
  /** How many times as long as usual it may fail to answer. */
  patience: number;
  onMessage(message: FromServer): void;
}

export interface Ending {
  /** Set if it ended on purpose. */
  exitCode: number | undefined;
  signal: NodeJS.Signals | null;
  cause: RestartCause;
  reason: string;
}

export class ServerProcess {
  /** Resolves once it has no thread left, and all that it said has been heard. */
  readonly ended: Promise<Ending>;
  readonly startedAt = performance.now();
  isReady = false;
  isClosing = false;
  hasProgressed = false;
  failure: Failure | undefined;
  private readonly child: ChildProcess;
  private readonly prepared = deferred<true>();
  private killedFor: Pick<Ending, 'cause' | 'reason'> | undefined;
  private missedPings = 0;

  constructor(readonly launch: Launch) {
    const { program, cwd, fds, patience } = launch;
    this.child = spawn(program.node, [...process.execArgv, program.script], {
      cwd,
      stdio: ['inherit', 'inherit', 'inherit', 'ipc', ...fds],
      serialization: 'advanced',
    });
    this.child.on('message', (message) => this.hear(message as FromServer));
    this.child.on('error', ({ message }) => (this.failure ??= { message }));
    const watchdog = setInterval(() => this.ping(MISSED_PINGS * patience), PING_INTERVAL);
    this.ended = new Promise((resolve) =>
      this.child.on('close', (code, signal) => {
        clearInterval(watchdog);
        resolve(this.endingOf(code, signal));
      }),
    );
  }

  /** For a server with no turn yet. False if it has ended. */
  isPrepared(): Promise<boolean> {
    return Promise.race([this.prepared.promise, this.ended.then(() => false)]);
  }

  send(message: ToServer): void {
    if (this.child.connected) this.child.send(message, ignore);
  }

  kill(cause: RestartCause, reason: string): void {
    this.killedFor ??= { cause, reason };
    this.child.kill('SIGKILL');
  }

  /** The event loop answers, so a slow store is never taken for a stuck server. */
  private ping(most: number): void {
    if (this.missedPings++ < most) this.send({ ping: true });
    else this.kill('unresponsive', `it did not answer for ${(most * PING_INTERVAL) / 1000} s`);
  }

  private hear(message: FromServer): void {
    this.missedPings = 0;
    if ('prepared' in message) this.prepared.resolve(true);
    else if ('failure' in message) this.failure = message.failure;
    else if ('progressed' in message) this.hasProgressed = true;
    else if ('closing' in message) this.isClosing = true;
    else if ('ready' in message) this.isReady = true;
    this.launch.onMessage(message);
  }

  private endingOf(code: number | null, signal: NodeJS.Signals | null): Ending {
    const exitCode = code === FINISHED || code === FINISHED + 1 ? code - FINISHED : undefined;
    const reason =
      this.failure?.message ?? (signal ? `it was ended by ${signal}` : `it exited with code ${String(code)}`);
    return { exitCode, signal, cause: signal === 'SIGKILL' ? 'killed' : 'crashed', reason, ...this.killedFor };
  }
}
