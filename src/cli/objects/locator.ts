// Opens the stores that a command's operands refer to, each once, and closes them when the command ends.
import { existsSync, lstatSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Config } from '../../config/config.js';
import { importPlugins } from '../../config/plugins.js';
import { isUrl } from '../../config/query.js';
import type { StoreSpec } from '../../config/store-spec.js';
import type { Assignment } from '../../config/table.js';
import { ask } from '../../daemon/control/client.js';
import { findDaemonAbove, findSourceAbove } from '../../daemon/control/find.js';
import { PlainFiles } from '../../drivers/local/plain-files.js';
import type { Location } from '../../objects/location.js';
import { openSpec, type Store, type StoreContext } from '../../open/index.js';
import { isDirectoryKey, nameOf } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import { drain } from '../drain.js';
import { addressOfPath, addressOfUrl, keyBelow, type Address } from './addresses.js';
import { failingEarly } from './first-answer.js';

export type Intent = 'read' | 'write' | 'remove';

type Opened = Pick<Location, 'store' | 'files' | 'passedOver'>;

export class Locator {
  private readonly opened = new Map<string, Promise<Opened>>();
  private readonly written = new Set<Store>();
  private readonly syncedMounts = new Set<string>();
  private readonly changedInMounts = new Set<string>();

  constructor(
    private readonly config: Config,
    private readonly flags: Assignment[],
    private readonly context: StoreContext,
  ) {}

  async locate(typed: string, intent: Intent = 'read'): Promise<Location> {
    const remote = this.addressInStore(typed);
    const address = remote ?? (await this.addressOnDisk(typed, intent));
    const { key, lead } = address;
    const opened = await this.open(address);
    if (intent !== 'read') this.written.add(opened.store);
    const meansContents = remote ? isDirectoryKey(key) : /(^|\/)\.{0,2}$/.test(typed);
    const name = meansContents ? '' : remote ? nameOf(key) : basename(typed);
    return { ...opened, key, name, show: (other) => lead + other };
  }

  /** For a command that takes nothing but a store, a name needs no colon. */
  locateStore(typed: string, intent?: Intent): Promise<Location> {
    if (!isUrl(typed) && !typed.includes(':')) this.config.resolveStore(typed);
    return this.locate(this.config.hasStore(typed) ? `${typed}:` : typed, intent);
  }

  /** Waits until mirrors have replicated what was written, and makes the affected mounts show it. */
  async settle(signal: AbortSignal): Promise<void> {
    for (const typed of this.changedInMounts) {
      const { socket, path } = await findDaemonAbove(typed);
      await ask(socket, { command: 'refresh', path });
    }
    for (const store of this.written) await store.settle(signal);
  }

  async close(): Promise<void> {
    for (const opening of this.opened.values()) await (await opening.catch(ignore))?.store.close();
  }

  private addressInStore(typed: string): Address | undefined {
    const resolve = (source: string) => this.config.resolveStore(source, this.flags);
    if (isUrl(typed)) return addressOfUrl(typed, resolve);
    const [, name, key = ''] = /^([\w.-]+):\/*(.*)$/s.exec(typed) ?? [];
    if (name === undefined || (!this.config.hasStore(name) && existsSync(typed))) return undefined;
    return { spec: resolve(name), key, lead: `${name}:` };
  }

  private async addressOnDisk(typed: string, intent: Intent): Promise<Address> {
    // Ambiguous, and either reading is unsafe: one would leave a stray file, and the other could empty a bucket.
    if (this.config.hasStore(typed) && !existsSync(typed)) {
      throw new UserError(`Write ${typed}: for the store of that name, or ./${typed} for a local path`);
    }
    if (intent === 'remove' && lstatSync(typed, { throwIfNoEntry: false })?.isSymbolicLink()) {
      throw new UserError(`${typed} is a symbolic link, which is left to the system's rm and mv`);
    }
    return (await this.addressInMount(typed, intent)) ?? addressOfPath(typed);
  }

  /** Undefined for another user's mount or a `mem://` mount, which can be accessed only as a local directory. */
  private async addressInMount(typed: string, intent: Intent): Promise<Address | undefined> {
    const mount = await findSourceAbove(typed).catch((error: unknown) => {
      if (!(error instanceof UserError)) throw error;
    });
    if (!mount || isInMemory(mount.plan.store)) return undefined;
    const { directory, path, plan } = mount;
    if (intent !== 'read' && plan.options.readOnly) throw new UserError(`${directory} is mounted read-only`);
    await importPlugins(plan.plugins);
    await this.syncMount(directory);
    // A glob may match anything below the directory of its first wildcard.
    if (intent !== 'read') this.changedInMounts.add(join(directory, path.replace(/[^/]*[*?[{].*/s, '')));
    return { spec: plan.store, ...keyBelow(directory, join(directory, path), typed) };
  }

  private async syncMount(directory: string): Promise<void> {
    if (this.syncedMounts.has(directory)) return;
    const { socket } = await findDaemonAbove(directory);
    if ((await drain(socket, 'sync', 'the mount keeps trying')) !== 0) {
      throw new UserError(`The bucket lacks changes that were made in ${directory}, so nothing was done`);
    }
    this.syncedMounts.add(directory);
  }

  private open({ spec, plainRoot }: Address): Promise<Opened> {
    const connect = async (): Promise<Opened> => {
      const passedOver = new Map<string, string>();
      const store = await openSpec(spec, {
        ...this.context,
        onPassedOver: (key, reason) => passedOver.set(key, reason),
      });
      if (plainRoot === undefined) return { store: failingEarly(store) };
      return { store, passedOver, files: new PlainFiles(plainRoot) };
    };
    const id = JSON.stringify([spec, plainRoot]);
    const opening = this.opened.get(id) ?? connect();
    this.opened.set(id, opening);
    return opening;
  }
}

const isInMemory = (spec: StoreSpec) => /"url":"mem:/i.test(JSON.stringify(spec));
