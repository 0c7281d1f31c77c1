// The life cycle of one mount. Process-wide concerns (signals, working directory, exit) are in serve.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import type { FuseSession } from '../fuse/front-end.js';
import type { Store } from '../open/index.js';
import { guaranteesOf } from '../store/guarantees.js';
import type { Log } from '../support/log.js';
import { deferred, ignore } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import { openVolume } from '../vfs/index.js';
import type { Backlog, Problem, SyncReport, Volume, VolumeEvent, WarmProgress } from '../vfs/volume-api.js';
import { reservationOf } from '../writeback/journal/claim.js';
import { failureOf } from './failure.js';
import { programOf } from './monitoring/programs.js';
import { NO_RESTARTS, type Conflict, type MountStatus } from './monitoring/status.js';
import { Traffic } from './monitoring/traffic.js';
import { descriptorOf } from './paths.js';
import type { PreparedMount } from './prepare.js';
import type { SupervisorLink } from './supervisor/link.js';
import type { Program } from './supervisor/protocol.js';

/** The kernel ends the connection at once, unless a bind mount, another namespace or a lazy unmount keeps it in use. */
const RELEASE_TIMEOUT = 10_000;
const CONFLICTS_SHOWN = 10;

export class Mount {
  /** Resolves after any unmount, once the drain has ended and the journal is unlocked. */
  readonly finished: Promise<SyncReport>;
  private readonly since = new Date().toISOString();
  private readonly released = deferred();
  private readonly listeners = new Set<(event: VolumeEvent) => void>();
  private readonly givingUp = new AbortController();
  private conflicts: Conflict[] = [];
  /** One signal per control command that awaits the final report. Each is aborted when its client disconnects. */
  private readonly audience: AbortSignal[] = [];
  private serving = true;
  private detaching: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  static async start(prepared: PreparedMount, log: Log, link?: SupervisorLink): Promise<Mount> {
    const { directory, label, allowOther, noexec, volname, store, frontEnd, settings } = prepared;
    let session: FuseSession | undefined;
    const traffic = new Traffic(() => programOf(session?.caller()));
    store.meters.push(traffic);

    if (link) store.meters.push({ began: ignore, moved: () => link.progressed(), ended: ignore });

    const volume = await openVolume(store.driver, { ...settings, pid: link?.pid }, log, link?.state);
    try {
      link?.reserve(reservationOf(volume.journalDirectory));
      const place = { directory, descriptor: descriptorOf(directory), label, volname, supervision: link };
      session = await frontEnd(volume.fs, { ...place, readOnly: settings.readOnly, allowOther, noexec, log });
      if (!settings.readOnly) store.attach();
      link?.state.open();
      link?.state.checkpoint();
      return new Mount(prepared, volume, session, traffic, link);
    } catch (error) {
      // A later server leaves all as it is, for the next.
      if (!link?.state.isResumed) await volume.close();
      throw error;
    }
  }

  private constructor(
    private readonly prepared: PreparedMount,
    private readonly volume: Volume,
    private readonly session: FuseSession,
    private readonly traffic: Traffic,
    private readonly link: SupervisorLink | undefined,
  ) {
    volume.onEvent((event) => this.announce(event));
    void session.ended.finally(this.released.resolve);
    this.finished = this.released.promise.then(async () => {
      this.serving = false;
      try {
        return await this.drain(() => prepared.foreground || this.audience.some(({ aborted }) => !aborted));
      } finally {
        await this.stopSending().finally(() => prepared.store.close());
      }
    });
  }

  private get pid(): number {
    return (this.link ?? process).pid;
  }

  /** Includes changes that are not yet replicated to a mirror's backup. */
  backlog(): Backlog {
    const { changes, bytes } = this.volume.backlog();
    return { changes: changes + this.prepared.store.backlog().changes, bytes };
  }

  status(): MountStatus {
    const { directory, store, settings } = this.prepared;
    return {
      state: this.serving ? 'serving' : 'draining',
      directory,
      source: store.label,
      pid: this.pid,
      serverPid: process.pid,
      supervised: this.link !== undefined,
      restarts: this.link?.restarts ?? NO_RESTARTS,
      since: this.link?.since ?? this.since,
      readOnly: settings.readOnly,
      writeBack: settings.writeBack,
      memory: { budget: settings.memory, resident: process.memoryUsage.rss() },
      pending: this.volume.backlog(),
      backup: store.backlog(),
      counters: this.volume.counters(),
      conflicts: this.conflicts,
      store: this.traffic.report(),
      members: store.members().map(({ name, label, health, requests, errors, capabilities }) => {
        return { name, source: label, health, requests, errors, guarantees: guaranteesOf(capabilities) };
      }),
    };
  }

  /** Gives the function that ends the subscription. */
  onEvent(listener: (event: VolumeEvent) => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  sync(client: AbortSignal): Promise<SyncReport> {
    if (this.serving) return this.drain(() => !client.aborted);
    this.audience.push(client);
    return this.finished;
  }

  setMemory(bytes: number): void {
    this.prepared.settings.memory = bytes;
    this.volume.setMemory(bytes);
  }

  async warm(path: string, onProgress: (progress: WarmProgress) => void, signal: AbortSignal): Promise<Problem[]> {
    this.requireServing();
    return this.volume.warm(path, onProgress, signal);
  }

  async refresh(path: string): Promise<void> {
    this.requireServing();
    await this.volume.refresh(path);
    await this.session.invalidated();
  }

  /** Throws if this server carries on. Otherwise it is killed. */
  async handOver(program: Program): Promise<never> {
    this.requireServing();
    if (this.link) return this.link.handOver(program);
    const kinds = 'with --no-supervise, with the native front end, or of mem://';
    throw new UserError(
      `${this.prepared.directory} has no supervisor, like any mount ${kinds}. Unmount and mount it again`,
    );
  }

  /** Unmounts before draining, so that no write can arrive after the report is made. */
  async unmount(client: AbortSignal): Promise<SyncReport> {
    this.audience.push(client);
    await this.release();
    return this.finished;
  }

  /** Resolves once no program can reach the mount. If it is busy, throws a `UserError` and keeps serving. */
  async release(timeout = RELEASE_TIMEOUT): Promise<void> {
    await this.detach({ lazy: false });
    if (await Promise.race([this.released.promise.then(() => true), sleep(timeout, false, { ref: false })])) return;
    throw new UserError(
      'It is unmounted here, but a bind mount, a container or an open file still holds it. ' +
        `The daemon (pid ${this.pid}) serves on until that ends, and then drains`,
    );
  }

  /** Detaches even if busy, and drains without waiting for the programs that still have files open. */
  async abandon(): Promise<void> {
    await this.detaching?.catch(ignore);
    await this.detach({ lazy: true }).finally(this.released.resolve);
  }

  /** A drain that is under way ends at once, and reports what is left as unsent. */
  stopSending(): Promise<void> {
    if (!this.closing) this.link?.close();
    this.givingUp.abort();
    return (this.closing ??= this.volume.close());
  }

  private async drain(isHeard: () => boolean): Promise<SyncReport> {
    const { unsent, failed } = await this.volume.sync(isHeard);
    if (this.prepared.settings.readOnly) return { unsent, failed };
    return { unsent: [...unsent, ...(await settleBackups(this.prepared.store, this.givingUp.signal))], failed };
  }

  private detach(options: { lazy: boolean }): Promise<void> {
    return (this.detaching ??= this.session.unmount(options).finally(() => (this.detaching = undefined)));
  }

  private requireServing(): void {
    if (!this.serving) throw new UserError(`${this.prepared.directory} has been unmounted. Mount it again`);
  }

  private announce(event: VolumeEvent): void {
    if (event.kind === 'conflict') {
      const conflict = { time: new Date().toISOString(), path: event.path, keptAs: event.keptAs };
      this.conflicts = [...this.conflicts, conflict].slice(-CONFLICTS_SHOWN);
    }
    for (const listener of this.listeners) listener(event);
  }
}

/** Waits for replication. If that fails, returns the changes that the backups still lack. */
async function settleBackups(store: Store, signal: AbortSignal): Promise<Problem[]> {
  try {
    await store.settle(signal);
    return [];
  } catch (error) {
    const { changes, unsent } = store.backlog();
    const problems = unsent.map(({ key, reason }) => ({ path: key, reason }));
    const unnamed = changes - unsent.length;
    if (unnamed > 0) {
      problems.push({ path: '.', reason: `the backup lacks ${unnamed} more: ${failureOf(error).message}` });
    }
    return problems;
  }
}
