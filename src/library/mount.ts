// Mounts from a program. The daemon runs in a separate process, so synchronous fs calls on the mount cannot deadlock.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { mountOverrides } from '../config/config.js';
import { MOUNT_OPTIONS } from '../config/options.js';
import { membersOf, type StoreSpec } from '../config/store-spec.js';
import { ask, subscribe } from '../daemon/control/client.js';
import { launchDaemon } from '../daemon/launch.js';
import { lendCredentials } from '../daemon/lent-credentials.js';
import type { MountStatus } from '../daemon/monitoring/status.js';
import { planMount } from '../daemon/plan.js';
import { isAdded } from '../drivers/index.js';
import { StoreError } from '../store/errors.js';
import { parseSource } from '../store/source.js';
import type { SyncReport, VolumeEvent } from '../vfs/volume-api.js';
import { CONFIG_KEYS, configure, type ConfigOptions } from './config-source.js';
import { PartialFailure, typed } from './errors.js';
import { refuseUnknown, type Settings } from './settings.js';
import { splitSource, type SdkOptions, type StoreSource } from './store-sources.js';

export type { MountStatus };
export type MountOptions = Omit<Settings<typeof MOUNT_OPTIONS>, 'foreground'> &
  ConfigOptions &
  Pick<SdkOptions, 'credentials'>;

const KNOWN = [...Object.keys(MOUNT_OPTIONS), ...CONFIG_KEYS, 'credentials', 'client', 'clientOptions'];

/** Paths are relative to the mount's root. Each event fires after the change is stored in the bucket. */
export interface MountEvents {
  stored: [{ path: string }];
  deleted: [{ path: string }];
  renamed: [{ path: string; from: string }];
  conflict: [{ path: string; keptAs: string }];
  /** The daemon has exited, for any reason. `error` is set if it died. */
  close: [error?: Error];
}

async function daemonOf(directory: string): Promise<Socket> {
  const { findDaemon } = await import('../daemon/control/find.js');
  const found = await findDaemon(directory);
  if (found.state === 'live') return found.socket;
  throw new StoreError(
    'unavailable',
    `the daemon of ${directory} has died. Mount it again, which sends what was pending`,
  );
}

const failureOf = ({ path, reason }: { path: string; reason: string }) => ({ key: path, reason });

function requireAllSent({ unsent, failed }: SyncReport): void {
  const failures = [...failed, ...unsent].map(failureOf);
  if (failures.length > 0) throw new PartialFailure(failed.length > 0 ? 'precondition' : 'unavailable', failures);
}

export class MountHandle extends EventEmitter<MountEvents> implements AsyncDisposable {
  #ended: Promise<void> = Promise.resolve();
  #hasDrained = false;

  private constructor(
    readonly directory: string,
    readonly pid: number,
  ) {
    super();
  }

  static async attach(directory: string, pid: number): Promise<MountHandle> {
    const handle = new MountHandle(directory, pid);
    const { ended } = await subscribe(await daemonOf(directory), (event) => handle.#announce(event), { owner: true });
    handle.#ended = ended.then(
      () => {
        handle.#hasDrained = true;
        handle.emit('close');
      },
      (error: unknown) => void handle.emit('close', error as Error),
    );
    return handle;
  }

  /** Waits until every change is uploaded. Fails with a `PartialFailure` that lists those that are not. */
  sync(): Promise<void> {
    return typed(async () => requireAllSent(await ask(await daemonOf(this.directory), 'sync')));
  }

  status(): Promise<MountStatus> {
    return typed(async () => ask(await daemonOf(this.directory), 'status'));
  }

  /** Fetches a file or a tree into the disk cache. Fails with a `PartialFailure` that lists what it could not fetch. */
  warm(path = ''): Promise<{ files: number; bytes: number }> {
    return typed(async () => {
      const { failed, files, bytes } = await ask(await daemonOf(this.directory), { command: 'warm', path });
      if (failed.length > 0) throw new PartialFailure('unavailable', failed.map(failureOf));
      return { files, bytes };
    });
  }

  /** Drops what is cached of a file or a tree, so that other writers' changes show at once. */
  refresh(path = ''): Promise<void> {
    return typed(async () => {
      await ask(await daemonOf(this.directory), { command: 'refresh', path });
    });
  }

  /** Hands the mount over to a new server. If that cannot start, this fails and the old one carries on. */
  restart(): Promise<void> {
    return typed(async () => {
      const { restartServer } = await import('../daemon/control/restart.js');
      await restartServer(this.directory);
    });
  }

  /** Unmounts, then waits as `sync` does. It fails, and the mount stays, while a file in it is open. */
  unmount(): Promise<void> {
    return typed(async () => {
      if (this.#hasDrained) return;
      const report = await ask(await daemonOf(this.directory), 'unmount');
      await this.#ended;
      requireAllSent(report);
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unmount();
  }

  /** Emits in a microtask: a listener that threw inside the socket reader would look like the daemon dying. */
  #announce({ kind, ...event }: VolumeEvent): void {
    queueMicrotask(() => (this as EventEmitter).emit(kind, event));
  }
}

/** The daemon is another process, which has none of this one's objects and registered drivers. */
function requireSendable(spec: StoreSpec, plugins: string[]): void {
  for (const member of membersOf(spec)) requireSendable(member, plugins);
  if (spec.type !== 'plain') return;
  if (spec.options.client ?? spec.options.clientOptions) {
    const remedy = 'give credentials, endpoint and region instead';
    throw new StoreError('invalid', `the mount's own process cannot use client or clientOptions: ${remedy}`);
  }
  const { scheme } = parseSource(spec.url);
  if (isAdded(scheme) && plugins.length === 0) {
    const remedy = 'name the module that registers it in the plugin option';
    throw new StoreError('invalid', `the mount's own process has no driver for ${scheme}://: ${remedy}`);
  }
}

/** Resolves once the mount answers. If this process ends first, the daemon unmounts and drains by itself. */
export function mount(source: StoreSource, directory: string, options: MountOptions = {}): Promise<MountHandle> {
  return typed(async () => {
    if (typeof directory !== 'string' || directory === '') {
      throw new StoreError(
        'invalid',
        "mount needs a source and a directory, as in mount('s3://bucket', 'files', options)",
      );
    }
    refuseUnknown('mount', options, KNOWN);
    const { reference, settings } = splitSource({ ...options, source });
    const { config, flags } = await configure(MOUNT_OPTIONS, settings);
    const target = { source: reference, path: directory, base: process.cwd() };
    const plan = planMount(config, target, { ...mountOverrides(flags), foreground: false });
    requireSendable(plan.store, plan.plugins);
    if (plan.logFile === undefined) throw new StoreError('invalid', 'the mount has no log file');
    const { sendable, lendTo } = await lendCredentials(plan);
    const { pid } = await launchDaemon(sendable, plan.logFile, { onFork: lendTo, endsWithParent: true });
    return MountHandle.attach(plan.directory, pid);
  });
}
