// The supervisor holds a mount's descriptors and keeps a server running on them. It reads no request, and loads all
// that it needs at once, since an upgrade may replace the files.
import { existsSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Device } from '../../fuse/kernel/device.js';
import { refuseConnection } from '../../fuse/kernel/refusal.js';
import { RequestSlots } from '../../fuse/kernel/request-slots.js';
import { unmountDirectory } from '../../fuse/mount-helper.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import { findAddress, publicNameOf } from '../control/address.js';
import { pinFileVariables, THIS_PROGRAM } from '../environment.js';
import { errorOf } from '../failure.js';
import { isLoan, renewLoan } from '../loans.js';
import { openLogFile } from '../log-file.js';
import { NO_RESTARTS, type RestartReport } from '../monitoring/status.js';
import { descriptorOf, isWithin } from '../paths.js';
import type { MountPlan } from '../plan.js';
import { Backoff, MOST_FAILURES } from './backoff.js';
import { Descriptors } from './descriptors.js';
import { supervisorLog, type SupervisorLog } from './log.js';
import type { FromServer, Program, Turn } from './protocol.js';
import { ServerProcess, type Ending } from './server-process.js';

const STDERR = 2;

class Supervisor {
  private readonly descriptors: Descriptors;
  private readonly log: SupervisorLog;
  private readonly backoff = new Backoff();
  private readonly since = new Date().toISOString();
  private readonly cwd = readlinkSync('/proc/self/cwd');
  private readonly interrupted = new AbortController();
  private restarts: RestartReport = NO_RESTARTS;
  private epoch = 0;
  private server: ServerProcess;
  /** A server of `bucketmount restart` that waits for its turn. */
  private standby: ServerProcess | undefined;
  /** The program of the last server that came up. */
  private program = THIS_PROGRAM;
  private hasMounted = false;
  /** Each later server must hear it too. */
  private stopSignal: NodeJS.Signals | undefined;
  /** No server has reloaded since the last SIGHUP. */
  private missedReload = false;

  constructor(
    private plan: MountPlan,
    private readonly onReady: (label: string) => void,
  ) {
    const { logFile, options, directory } = plan;
    const logDescriptor = logFile && options.foreground ? openLogFile(logFile) : STDERR;
    this.log = supervisorLog(logFile, logDescriptor);
    this.descriptors = new Descriptors(logDescriptor, descriptorOf(directory));
    this.server = this.start(this.program, { epoch: 0, restarts: this.restarts });
    process.chdir('/');
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) process.on(signal, () => this.forward(signal));
    process.on('message', (message) => {
      if (!isLoan(message)) return;
      this.plan = renewLoan(this.plan, message);
      this.server.send(message);
    });
  }

  async run(): Promise<number> {
    for (;;) {
      const { server } = this;
      const ending = await server.ended;
      if (ending.exitCode !== undefined) return ending.exitCode;
      if (!this.hasMounted) return this.failToStart(ending, server);
      if (server.isClosing) return this.giveUp(`The server was finishing, but ${ending.reason}`);
      if (!(await this.replace(server, ending))) {
        const failures = `The server has failed ${MOST_FAILURES} times in a row, and the last time ${ending.reason}`;
        return this.giveUp(this.interrupted.signal.aborted ? 'Stopping at once' : failures);
      }
    }
  }

  /** False if it is time to give up. */
  private async replace({ startedAt, hasProgressed }: ServerProcess, { cause, reason }: Ending): Promise<boolean> {
    const interruptedAt = Date.now();
    const { standby, restarts } = this;
    const death = { cause, lifetime: performance.now() - startedAt, progressed: hasProgressed };
    const delay = cause === 'requested' ? 0 : this.backoff.after(death);
    if (delay === undefined || this.interrupted.signal.aborted) return false;
    this.log(cause === 'requested' ? 'info' : 'error', `Restarting the server: ${reason}`, { cause, delay });
    const last = { time: new Date().toISOString(), cause, reason };
    this.restarts = {
      count: restarts.count + 1,
      causes: { ...restarts.causes, [cause]: restarts.causes[cause] + 1 },
      last,
    };
    const turn = { epoch: ++this.epoch, interruptedAt, restarts: this.restarts };

    this.standby = undefined;
    if (standby && cause === 'requested') (this.server = standby).send({ turn, plan: this.plan });
    else {
      standby?.kill('requested', 'the server that it was to replace has died');
      if (delay > 0 && !(await sleep(delay, true, { signal: this.interrupted.signal }).catch(ignore))) return false;
      this.server = this.start(this.program, turn);
    }
    if (this.stopSignal) this.server.send({ signal: this.stopSignal });
    if (this.missedReload) this.server.send({ signal: 'SIGHUP' });
    return true;
  }

  private start(program: Program, turn?: Turn): ServerProcess {
    const { fds, numbers } = this.descriptors.forServer();
    const { plan, since, cwd } = this;
    // Relative paths in the environment start there, but nobody answers for a directory in the mount.
    const isUsable = () => !isWithin(cwd, plan.directory) && existsSync(cwd);
    const server: ServerProcess = new ServerProcess({
      program,
      cwd: turn?.epoch === 0 ? '.' : isUsable() ? cwd : '/',
      fds,
      // A long step that is not stuck would otherwise be killed each time.
      patience: this.restarts.last?.cause === 'unresponsive' ? 1 + this.backoff.failures : 1,
      onMessage: (message) => this.hear(server, message),
    });
    server.send({ briefing: { plan, descriptors: numbers, pid: process.pid, since }, turn });
    return server;
  }

  private hear(server: ServerProcess, message: FromServer): void {
    if ('keep' in message) this.descriptors.receive(message.keep);
    else if ('drop' in message) this.descriptors.drop(message.drop);
    else if ('restart' in message) void this.handOver(server, message.restart);
    else if ('reloaded' in message) [this.plan, this.missedReload] = [message.reloaded, false];
    else if (isLoan(message)) {
      if (process.connected) process.send?.(message, ignore);
      else server.send({ loan: message.loan });
    } else if ('ready' in message) {
      this.program = server.launch.program;
      if (!this.hasMounted) this.onReady(message.ready.label);
      this.hasMounted = true;
    }
  }

  /** The old server goes on until the new one has shown that it can take over. It is then killed, as in a crash. */
  private async handOver(old: ServerProcess, program: Program): Promise<void> {
    const refuse = (message: string) => old.send({ restartFailure: { message } });
    if (this.standby || this.stopSignal) {
      refuse(`The mount is ${this.standby ? 'being restarted' : 'stopping'}`);
      return;
    }
    const standby = (this.standby = this.start(program));
    if (!(await standby.isPrepared())) {
      const failure = `The new server cannot take over, so the old one carries on: ${(await standby.ended).reason}`;
      if (this.standby === standby) this.standby = undefined;
      this.log('error', failure);
      refuse(failure);
    } else if (this.descriptors.get('connection') === undefined) {
      standby.kill('requested', 'the mount has ended');
      refuse('The mount has ended');
    } else {
      old.kill('requested', 'bucketmount restart asked for it');
    }
  }

  private forward(signal: NodeJS.Signals): void {
    const { server } = this;
    if (signal === 'SIGHUP') this.missedReload = true;
    else if (signal === 'SIGINT' && this.stopSignal) {
      this.interrupted.abort();
      if (!server.isReady && this.hasMounted) server.kill('requested', 'it was interrupted');
    } else this.stopSignal ??= signal;
    server.send({ signal });
  }

  /** Ends as the server did, as if there were no supervisor. */
  private failToStart({ signal, reason }: Ending, { failure }: ServerProcess): never {
    if (failure) throw errorOf(failure);
    if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
    throw new UserError(`The server ended before it had mounted: ${reason}`);
  }

  /** Leaves no caller waiting, and no dead mount. */
  private async giveUp(why: string): Promise<number> {
    const { directory } = this.plan;
    const [connection, slots] = [this.descriptors.get('connection'), this.descriptors.get('requests')];
    if (connection !== undefined && slots !== undefined) {
      if (descriptorOf(directory) === undefined) {
        // Closing the last descriptor fails every call, and the unmount may have to wait for one.
        this.descriptors.drop('connection');
        await unmountDirectory(directory, { lazy: true }).catch(ignore);
      } else {
        const device = new Device(connection, new RequestSlots(slots));
        await refuseConnection(device, device.inherited, { warn: (text: unknown) => this.log('warn', String(text)) });
      }
    }
    const address = findAddress(publicNameOf(directory, process.pid));
    if (address?.readRecord()?.pid === process.pid) address.clear();
    this.log('error', `${why}. ${directory} is no longer served. Its next mount sends what waits in the journal`);
    return 1;
  }
}

/** Resolves, once the mount has gone, to the code that the process must now exit with. */
export function supervise(plan: MountPlan, onReady: (label: string) => void): Promise<number> {
  // This replaces argv, as `ps` shows it, and with it any secret that was typed there.
  process.title = `bucketmount ${plan.directory}`;
  pinFileVariables();
  return new Supervisor(plan, onReady).run();
}
