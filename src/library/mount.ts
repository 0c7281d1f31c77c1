// Mounts from a program. The daemon runs in a separate process, so synchronous fs calls on the mount cannot deadlock.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { mountOverrides } from '../config/config.js';
import { MOUNT_OPTIONS, type COMMON_OPTIONS } from '../config/options.js';
import { ask, subscribe } from '../daemon/control/client.js';
import { launchDaemon } from '../daemon/launch.js';
import type { MountStatus } from '../daemon/monitoring/status.js';
import { planMount } from '../daemon/plan.js';
import { isAdded } from '../drivers/index.js';
import { StoreError } from '../store/errors.js';
import type { SyncReport, VolumeEvent } from '../vfs/volume-api.js';
import { PartialFailure, typed } from './errors.js';
import { configure, type Settings } from './settings.js';

export type { MountStatus };
export type MountOptions = Omit<Settings<typeof MOUNT_OPTIONS & typeof COMMON_OPTIONS>, 'foreground'>;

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

function requireAllSent({ unsent, failed }: SyncReport): void {
  const failures = [...failed, ...unsent].map(({ path, reason }) => ({ key: path, reason }));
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

/** Resolves once the mount answers. If this process ends first, the daemon unmounts and drains by itself. */
export function mount(source: string, directory: string, options: MountOptions = {}): Promise<MountHandle> {
  return typed(async () => {
    const { config, flags } = await configure(MOUNT_OPTIONS, options);
    const scheme = /^([^:]+):\/\//.exec(source)?.[1] ?? '';
    if (isAdded(scheme) && config.plugins.length === 0) {
      const remedy = 'name the module that registers it in the plugin option';
      throw new StoreError('invalid', `the mount's own process has no driver for ${scheme}://: ${remedy}`);
    }
    const target = { source, path: directory, base: process.cwd() };
    const plan = planMount(config, target, { ...mountOverrides(flags), foreground: false });
    if (plan.logFile === undefined) throw new StoreError('invalid', 'the mount has no log file');
    const { pid } = await launchDaemon(plan, plan.logFile);
    return MountHandle.attach(plan.directory, pid);
  });
}
