// Who may do what where: the rules of the options, and the library's `authorize` function. A call needs both.
import { posix } from 'node:path';
import picomatch from 'picomatch';
import type { Action, PolicyOptions, Rule } from '../config/policy-options.js';
import type { Driver } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { isReserved } from '../store/formats/reserved.js';
import { NotSignedIn } from '../store/guard.js';
import { directoryOf, hasPathTricks, parentOf } from '../store/keys.js';
import type { Log } from '../support/log.js';
import { withAccessFilter } from './access-filter.js';

export interface AccessRequest {
  action: Action;
  /** From the store's root. That of a directory ends in `/`, and that of the root is empty. */
  key: string;
  /** What was given to `store.as`. */
  context?: unknown;
}

export type Authorize = (request: AccessRequest) => boolean | Promise<boolean>;

/** On whose behalf calls are made. With a null or undefined `context`, nobody has signed in. */
export interface Caller {
  context: unknown;
  /** Asked after the store's own `authorize`. */
  authorizers: readonly Authorize[];
}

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

interface RuleTable {
  rules: (Rule & { covers: (path: string) => boolean })[];
  denyByDefault: boolean;
}

export class Rules {
  private readonly authorizers: readonly Authorize[];

  constructor(
    private readonly authorize?: Authorize,
    private readonly caller?: Caller,
    private readonly table: RuleTable = { rules: [], denyByDefault: false },
  ) {
    this.authorizers = [...(authorize ? [authorize] : []), ...(caller?.authorizers ?? [])];
  }

  /** The same rules, also after an update, for one caller. */
  for(caller: Caller | undefined): Rules {
    return new Rules(this.authorize, caller, this.table);
  }

  get hasAuthorize(): boolean {
    return this.authorizers.length > 0;
  }

  update({ rule = [], denyByDefault = false }: PolicyOptions): void {
    this.table.rules = rule.map((given) => ({ ...given, covers: matcherOf(given.pattern) }));
    this.table.denyByDefault = denyByDefault;
  }

  /** Why the rules deny this, if they do. */
  objection(action: Action, key: string): StoreError | undefined {
    const { rules, denyByDefault } = this.table;
    // Only a composite reaches a member with a reserved key, for its own trash and leases.
    if ((rules.length === 0 && !denyByDefault) || isReserved(key)) return undefined;
    // A proxy or a browser may take `a/../b` for `b`, so both must be allowed.
    const tidied = hasPathTricks(key) ? this.objection(action, posix.normalize(`/${key}`).slice(1)) : undefined;
    if (tidied) return tidied;
    const path = key.replace(/\/$/, '');
    const rule = rules.find(({ actions, covers }) => actions.includes(action) && covers(path));
    if (!rule) return denyByDefault ? denial(action, key, 'no rule allows it') : undefined;
    return rule.effect === 'deny' ? denial(action, key, `the rule for ${rule.pattern || '/'} denies it`) : undefined;
  }

  async ask(action: Action, key: string): Promise<StoreError | undefined> {
    const { caller } = this;
    for (const authorize of this.authorizers) {
      try {
        // JavaScript callers may return anything, and only `true` allows.
        const answer: unknown = await authorize({ action, key, ...(caller && { context: caller.context }) });
        if (answer === true) continue;
      } catch (cause) {
        return cause instanceof NotSignedIn ? cause : denial(action, key, `authorize failed: ${String(cause)}`, cause);
      }
      const isAnonymous = caller && (caller.context ?? null) === null;
      if (isAnonymous) return new NotSignedIn(`may not ${action} "${key || '/'}" without signing in`);
      return denial(action, key, 'authorize denies it');
    }
    return undefined;
  }

  async judge(action: Action, key: string): Promise<StoreError | undefined> {
    return this.objection(action, key) ?? this.ask(action, key);
  }

  /** Whether there is nothing to check. */
  allowsAll(takenOver: boolean): boolean {
    return !this.hasAuthorize && (takenOver || (this.table.rules.length === 0 && !this.table.denyByDefault));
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
