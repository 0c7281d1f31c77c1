// Opens the stores that a command's operands refer to, each once, and closes them when the command ends.
import { existsSync, lstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '../../config/config.js';
import { importPlugins } from '../../config/plugins.js';
import { isUrl } from '../../config/query.js';
import type { StoreSpec } from '../../config/store-spec.js';
import type { Assignment } from '../../config/table.js';
import { ask } from '../../daemon/control/client.js';
import { findDaemonAbove, findSourceAbove, type Place } from '../../daemon/control/find.js';
import { keyBelow, nameOfPath, openDirectory, splitPath, type Symlinks } from '../../objects/local-path.js';
import type { Location } from '../../objects/location.js';
import { openSpec, type Store, type StoreContext } from '../../open/index.js';
import { isDirectoryKey, nameOf } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import { drain } from '../drain.js';
import { addressOfUrl, type Address } from './addresses.js';
import { failingEarly } from './first-answer.js';

export type Intent = 'read' | 'write' | 'remove';

export interface LinkHandling {
  symlinks?: Symlinks;
  /** An operand that is a link means the link, and not what it leads to. */
  asLink?: boolean;
}

type PlainPath = ReturnType<typeof splitPath>;
type Opened = Pick<Location, 'store' | 'files' | 'passedOver'>;

const NO_BUCKET = /^(s3|r2|b2|minio|gs|gcs|az|azure):\/\/+(\?|$)/i;

export class Locator {
  private readonly opened = new Map<string, Promise<Opened>>();
  private readonly written = new Set<Store>();
  private readonly syncedMounts = new Set<string>();
  private readonly changedInMounts = new Map<string, Place>();

  constructor(
    private readonly config: Config,
    private readonly flags: Assignment[],
    private context: StoreContext,
  ) {}

  async locate(typed: string, intent: Intent = 'read', links: LinkHandling = {}): Promise<Location> {
    const remote = this.addressInStore(typed);
    const address = remote ?? (await this.addressOnDisk(typed, intent, links));
    const { key, lead } = address;
    const opened = await this.open(address, links.symlinks ?? 'skip');
    if (intent !== 'read') this.written.add(opened.store);
    const name = !remote ? nameOfPath(typed) : isDirectoryKey(key) ? '' : nameOf(key);
    return { ...opened, key, name, show: (other) => lead + other };
  }

  /** For a command that takes nothing but a store, a name needs no colon. */
  locateStore(typed: string, intent?: Intent): Promise<Location> {
    if (!isUrl(typed) && !typed.includes(':')) this.config.resolveStore(typed);
    return this.locate(this.config.hasStore(typed) ? `${typed}:` : typed, intent);
  }

  /** As `locateStore`, for a bucket that need not exist. */
  async locateBucket(typed: string, intent?: Intent): Promise<Location> {
    this.context = { ...this.context, mayBeMissing: true };
    return this.locateStore(typed, intent);
  }

  /** Waits until mirrors have replicated what was written, and makes the affected mounts show it. */
  async settle(signal: AbortSignal): Promise<void> {
    for (const { directory, path } of this.changedInMounts.values()) {
      const { socket } = await findDaemonAbove(directory);
      await ask(socket, { command: 'refresh', path });
    }
    for (const store of this.written) await store.settle(signal);
  }

  async close(): Promise<void> {
    for (const opening of this.opened.values()) await (await opening.catch(ignore))?.store.close();
  }

  private addressInStore(typed: string): Address | undefined {
    const resolve = (source: string) => this.config.resolveStore(source, this.flags);
    if (NO_BUCKET.test(typed)) {
      const scheme = typed.replace(/:.*/s, '://');
      throw new UserError(
        `${scheme} names no bucket. Write ${scheme}BUCKET, or list them: bucketmount bucket list ${scheme}`,
      );
    }
    if (isUrl(typed)) return addressOfUrl(typed, resolve, this.context.mayBeMissing);
    const [, name, key = ''] = /^([\w.-]+):\/*(.*)$/s.exec(typed) ?? [];
    if (name === undefined || (!this.config.hasStore(name) && existsSync(typed))) return undefined;
    return { spec: resolve(this.config.hasStore(name) ? name : typed), key, lead: `${name}:` };
  }

  private async addressOnDisk(
    typed: string,
    intent: Intent,
    { asLink = false }: LinkHandling,
  ): Promise<Address | PlainPath> {
    // Ambiguous, and either reading is unsafe: one would leave a stray file, and the other could empty a bucket.
    if (this.config.hasStore(typed) && !existsSync(typed)) {
      throw new UserError(`Write ${typed}: for the store of that name, or ./${typed} for a local path`);
    }
    const isLink = (asLink || intent === 'remove') && isSymbolicLink(typed);
    if (isLink && !asLink) throw new UserError(`${typed} is a symbolic link, which is left to the system's rm`);
    return (await this.addressInMount(typed, intent, isLink)) ?? splitPath(typed, isLink);
  }

  /** Undefined for another user's mount or a `mem://` mount, which can be accessed only as a local directory. */
  private async addressInMount(typed: string, intent: Intent, isLink: boolean): Promise<Address | undefined> {
    const mount = await findSourceAbove(isLink ? dirname(typed) : typed).catch((error: unknown) => {
      if (!(error instanceof UserError)) throw error;
    });
    if (!mount || isInMemory(mount.plan.store)) return undefined;
    const { directory, plan } = mount;
    const path = isLink ? join(mount.path, nameOfPath(typed)) : mount.path;
    if (intent !== 'read' && plan.options.readOnly) throw new UserError(`${directory} is mounted read-only`);
    await importPlugins(plan.plugins);
    await this.syncMount(directory);
    // A glob may match anything below the directory of its first wildcard.
    const changed = path.replace(/\/?[^/]*[*?[{].*/s, '');
    if (intent !== 'read') this.changedInMounts.set(join(directory, changed), { directory, path: changed });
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

  private open(address: Address | PlainPath, symlinks: Symlinks): Promise<Opened> {
    const connect = async (): Promise<Opened> =>
      'root' in address
        ? openDirectory(address.root, this.context, symlinks)
        : { store: failingEarly(await openSpec(address.spec, this.context)) };
    const id = JSON.stringify('root' in address ? [address.root, symlinks] : address.spec);
    const opening = this.opened.get(id) ?? connect();
    this.opened.set(id, opening);
    return opening;
  }
}

function isSymbolicLink(path: string): boolean {
  try {
    return nameOfPath(path) !== '' && lstatSync(path).isSymbolicLink();
  } catch {
    return false;
  }
}

const isInMemory = (spec: StoreSpec) => /"url":"mem:/i.test(JSON.stringify(spec));
