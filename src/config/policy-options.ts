// The policy options, valid for any store: limits, rules, trash and folder locks. The values are plain data.
import type { Given, OptionTable } from './table.js';
import { duration, parseSize, repeatable, size, toggle, type ValueKind } from './values.js';

export const ACTIONS = ['list', 'read', 'write', 'delete'] as const;
export type Action = (typeof ACTIONS)[number];

export interface Rule {
  effect: 'allow' | 'deny';
  actions: Action[];
  /** A glob from the store's root, with no slash at either end. The empty pattern names the root alone. */
  pattern: string;
}

/** Normalises a path relative to the root. Undefined if no key could match it. */
function fromRoot(path: string): string | undefined {
  const bare = path.replace(/^\.?\/|\/$/g, '');
  return bare !== '' && bare.split('/').some((name) => /^\.{0,2}$/.test(name)) ? undefined : bare;
}

/** Colons and `+` may stand for the spaces and commas, which fstab and `-o` have other uses for. */
function readRule(text: string): Rule | undefined {
  const [, effect, list = '', path = ''] = /^(allow|deny)[ :]+(\w+(?:[,+] ?\w+)*)[ :]+(.+)$/.exec(text.trim()) ?? [];
  const words = list.split(/[,+] ?/);
  // Reject "deny read write a": it lacks a comma, and must not be read as a rule for the path "write a".
  const pattern = ACTIONS.some((action) => path.startsWith(`${action} `)) ? undefined : fromRoot(path);
  const known = words.every((word) => word === 'all' || ACTIONS.some((action) => action === word));
  if ((effect !== 'allow' && effect !== 'deny') || !known || pattern === undefined) return undefined;
  return { effect, actions: ACTIONS.filter((action) => words.includes(action) || words.includes('all')), pattern };
}

const rule: ValueKind<Rule> = {
  placeholder: 'RULE',
  read: readRule,
  advice: () =>
    `give allow or deny, then all or some of ${ACTIONS.join(',')}, then a path pattern, as in "deny write,delete archive/**"`,
};

const directory: ValueKind<string> = {
  placeholder: 'PREFIX',
  read(text) {
    const bare = /[*?]/.test(text) ? undefined : fromRoot(text);
    return bare && `${bare}/`;
  },
  advice: () => "give a directory from the store's root, with no pattern, such as assets/",
};

const requestRate: ValueKind<number> = {
  placeholder: 'NUMBER',
  read(text) {
    const rate = Number(/^([\d.]+)(\/s)?$/.exec(text.trim())?.[1]);
    return rate > 0 ? rate : undefined;
  },
  advice: () => 'use a number of requests a second that is above 0, such as 100',
};

const byteRate: ValueKind<number> = {
  placeholder: 'SIZE',
  read(text) {
    const rate = parseSize(text.replace(/\/s$/, '')) ?? 0;
    return rate >= 1024 ? rate : undefined;
  },
  advice: () => 'use a size a second of 1KiB or more, such as 10MiB',
};

const keepingTime = duration({ least: '0', most: 'forever' });

/** Zero is off, so that a flag can undo the config file. A bare 7 is refused: it would be seconds, and meant as days. */
const retention: ValueKind<number> = {
  placeholder: 'TIME',
  read: (text) => (/^(off|false|0)$/.test(text) ? 0 : /[a-z]/i.test(text) ? keepingTime.read(text) : undefined),
  advice: () => 'use a time such as 7d, or forever, or off',
};

/** None has a default here, so that a store with no policy has an empty one. */
export const POLICY_OPTIONS = {
  maxRequests: { kind: requestRate, summary: 'The most requests a second' },
  maxBandwidth: { kind: byteRate, summary: 'The most bytes a second, in each direction' },
  maxFileSize: { kind: size({ least: '1' }), summary: 'Refuse to write a file larger than this' },
  rule: {
    kind: repeatable(rule),
    summary: 'Such as "deny write,delete archive/**"; may be repeated, and the first that matches decides',
  },
  denyByDefault: { kind: toggle, summary: 'Deny what no rule allows' },
  public: { kind: repeatable(directory), summary: 'A directory whose files get plain links; may be repeated' },
  trash: { kind: retention, summary: 'Keep deleted and replaced files for this long, such as 7d' },
  lockRenames: { kind: toggle, summary: 'Hold a lease in the bucket while a directory is renamed' },
  leaseTime: {
    kind: duration({ least: '1s', most: '1h' }),
    summary: 'How long a lease in the bucket outlives a holder that dies: 30s unless set',
  },
} satisfies OptionTable;

export type PolicyOptions = Given<typeof POLICY_OPTIONS>;

/** Later sources override earlier ones. Rules accumulate instead, strongest first, so a flag drops none of a file's. */
export function mergePolicies(...sources: PolicyOptions[]): PolicyOptions {
  const merged = sources.reduce((weaker, stronger) => ({ ...weaker, ...stronger }), {});
  const rules = sources.toReversed().flatMap((source) => source.rule ?? []);
  return rules.length > 0 ? { ...merged, rule: rules } : merged;
}
