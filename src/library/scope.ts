// What the library's calls work on: an open store, narrowed to a directory and to a caller.
import type { Action } from '../config/policy-options.js';
import type { Location } from '../objects/location.js';
import type { Transfers } from '../objects/transfers.js';
import type { Store } from '../open/index.js';
import { trashBelow, type Access, type Authorize, type Caller } from '../policy/index.js';
import type { Driver } from '../store/driver.js';
import { withPrefix } from '../store/wrappers/prefix.js';
import type { Log } from '../support/log.js';
import type { Changes, StoreEvents } from './changes.js';
import type { StoreDefaults } from './defaults.js';
import type { Members } from './members.js';

/** What all the views of one open store have in common. */
export interface Shared {
  opened: Store;
  transfers: Transfers;
  log: Log;
  defaults: StoreDefaults;
  changes: Changes;
  members: Members;
}

export class Scope {
  /** Its `prefix` is from the root of the policy, whose keys `access` and the composites take. */
  readonly store: Store;

  /** `prefix` is from the root of the store that was opened. */
  constructor(
    readonly shared: Shared,
    readonly prefix = '',
    readonly caller?: Caller,
    readonly access: Access = shared.opened.policy.accessFor(caller),
  ) {
    const { opened } = shared;
    const path = opened.prefix + prefix;
    this.store = {
      ...opened,
      driver: withPrefix(access.driver, path),
      policy: { ...opened.policy, trash: trashBelow(access.trash, path) },
      prefix: path,
      get roots() {
        return opened.roots.map((root) => root + prefix);
      },
    };
  }

  get driver(): Driver {
    return this.store.driver;
  }

  child(directory: string): Scope {
    return new Scope(this.shared, this.prefix + directory, this.caller, this.access);
  }

  /** `authorize` gets keys from this scope's root, and is not asked about any outside it. */
  as(context: unknown, authorize?: Authorize): Scope {
    const { prefix } = this.store;
    const authorizers = [...(this.caller?.authorizers ?? [])];
    if (authorize) {
      authorizers.push(
        ({ key, ...rest }) => key.startsWith(prefix) && authorize({ ...rest, key: key.slice(prefix.length) }),
      );
    }
    return new Scope(this.shared, this.prefix, { context, authorizers });
  }

  at(key: string): Location {
    return { store: this.store, key, name: '', show: (shown) => shown };
  }

  /** The ends of a copy. Two directories of one view are given the same store, so that the bucket does the copying. */
  ends(from: string, target: Scope, to: string): [from: Location, to: Location] {
    if (target === this || target.access !== this.access) return [this.at(from), target.at(to)];
    const whole = new Scope(this.shared, '', this.caller, this.access);
    const within = ({ prefix }: Scope, key: string) => ({
      ...whole.at(prefix + key),
      show: (shown: string) => shown.slice(prefix.length),
    });
    return [within(this, from), within(target, to)];
  }

  /** For work that does not pass through the driver, which checks its own calls. */
  async admit(action: Action, key: string): Promise<void> {
    const objection = await this.access.judge(action, this.store.prefix + key);
    if (objection) throw objection;
  }

  async can(action: Action, key: string): Promise<boolean> {
    return !(await this.access.judge(action, this.store.prefix + key));
  }

  announce(event: Exclude<keyof StoreEvents, 'renamed'>, key: string): void {
    this.shared.changes.announce(event, { key: this.prefix + key, ...this.origin() });
  }

  announceMove(from: string, target: Scope | undefined, to: string): void {
    if (target?.shared === this.shared) {
      this.shared.changes.announce('renamed', { key: target.prefix + to, from: this.prefix + from, ...this.origin() });
      return;
    }
    target?.announce('stored', to);
    this.announce('deleted', from);
  }

  private origin() {
    return this.caller && { context: this.caller.context };
  }
}

/** The scope of each `ObjectStore`, for a call that takes a second store. It is no part of the public class. */
export const SCOPES = new WeakMap<object, Scope>();
