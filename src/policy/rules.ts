// Who may do what where: the rules of the options, and the library's `authorize` function. A call needs both.
import { posix } from 'node:path';
import picomatch from 'picomatch';
import type { Action, PolicyOptions, Rule } from '../config/policy-options.js';
import type { Driver } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { isReserved } from '../store/formats/reserved.js';
import { directoryOf, hasPathTricks, parentOf } from '../store/keys.js';
import type { Log } from '../support/log.js';
import { withAccessFilter } from './access-filter.js';

/** The key is from the store's root. That of a directory ends in `/`, and that of the root is empty. */
export type Authorize = (request: { action: Action; key: string }) => boolean | Promise<boolean>;

/** Names may begin with a dot or hold a line break, and `!` and `(` are common in them. */
const GLOB = { dot: true, flags: 's', nonegate: true, noextglob: true, windows: false };

/** A pattern that matches a directory covers all that lies below it. */
function matcherOf(pattern: string): (path: string) => boolean {
  if (pattern === '') return (path) => path === '';
  if (pattern === '**') return () => true;
  const glob = picomatch.makeRe(pattern.replace(/(?<!\\)[()|+"]/g, '\\$&'), GLOB);
  const matches = (path: string) => path === pattern || glob.test(path);
  return (path) => {
    for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) {
      if (matches(path.slice(0, end))) return true;
    }
    return false;
  };
}

export class Rules {
  private rules: (Rule & { covers: (path: string) => boolean })[] = [];
  private denyByDefault = false;

  constructor(private readonly authorize?: Authorize) {}

  update({ rule = [], denyByDefault = false }: PolicyOptions): void {
    this.rules = rule.map((given) => ({ ...given, covers: matcherOf(given.pattern) }));
    this.denyByDefault = denyByDefault;
  }

  /** Why the rules deny this, if they do. */
  objection(action: Action, key: string): StoreError | undefined {
    // Only a composite reaches a member with a reserved key, for its own trash and leases.
    if ((this.rules.length === 0 && !this.denyByDefault) || isReserved(key)) return undefined;
    // A proxy or a browser may take `a/../b` for `b`, so both must be allowed.
    const tidied = hasPathTricks(key) ? this.objection(action, posix.normalize(`/${key}`).slice(1)) : undefined;
    if (tidied) return tidied;
    const path = key.replace(/\/$/, '');
    const rule = this.rules.find(({ actions, covers }) => actions.includes(action) && covers(path));
    if (!rule) return this.denyByDefault ? denial(action, key, 'no rule allows it') : undefined;
    return rule.effect === 'deny' ? denial(action, key, `the rule for ${rule.pattern || '/'} denies it`) : undefined;
  }

  async ask(action: Action, key: string): Promise<StoreError | undefined> {
    if (!this.authorize) return undefined;
    try {
      // JavaScript callers may return anything, and only `true` allows.
      const answer: unknown = await this.authorize({ action, key });
      return answer === true ? undefined : denial(action, key, 'authorize denies it');
    } catch (cause) {
      return denial(action, key, `authorize failed: ${String(cause)}`, cause);
    }
  }

  async judge(action: Action, key: string): Promise<StoreError | undefined> {
    return this.objection(action, key) ?? this.ask(action, key);
  }

  /** Whether there is nothing to check. */
  allowsAll(takenOver: boolean): boolean {
    return !this.authorize && (takenOver || (this.rules.length === 0 && !this.denyByDefault));
  }
}

function denial(action: Action, key: string, reason: string, cause?: unknown): StoreError {
  return new StoreError('denied', `may not ${action} "${key || '/'}": ${reason}`, { cause });
}

/**
 * Enforces the rules and `authorize`. After `Guard.takeOver` the caller checks the rules, and only `authorize` is
 * asked.
 */
export function withRules(inner: Driver, rules: Rules, takenOver: () => boolean, log: Log): Driver {
  const judge = (action: Action, key: string) => (takenOver() ? rules.ask(action, key) : rules.judge(action, key));

  async function admit(action: Action, key: string): Promise<void> {
    const objection = await judge(action, key);
    if (objection) throw objection;
  }

  let lastLeftOut: string | undefined;

  /**
   * Whether a recursive listing may include the directory. Warns if not, so that a tree copy is not silently
   * incomplete.
   */
  async function mayList(directory: string): Promise<boolean> {
    if (!(await judge('list', directory))) return true;
    if (lastLeftOut !== undefined && directory.startsWith(lastLeftOut)) return false;
    let top = directory;
    while (parentOf(top) !== '' && (await judge('list', parentOf(top)))) top = parentOf(top);
    lastLeftOut = top;
    log.warn(`What is in "${top}" is left out, since it may not be listed`);
    return false;
  }

  return withAccessFilter(inner, {
    admit,
    admitList: (prefix) => admit('list', directoryOf(prefix)),
    shows: (key, prefix) =>
      rules.allowsAll(takenOver()) || parentOf(key).length <= directoryOf(prefix).length || mayList(parentOf(key)),

    /** Whoever may do anything with a file, or see it in a listing, may know its size and time. */
    async admitHead(key) {
      const objection = await judge('read', key);
      if (!objection || !(await judge('list', parentOf(key)))) return;
      for (const action of ['list', 'write', 'delete'] as const) if (!(await judge(action, key))) return;
      throw objection;
    },
  });
}
