// The kinds of value that an option can take, read as people type them.
import { join, resolve } from 'node:path';
import { GiB, KiB, MiB } from '../support/units.js';
import { home } from './directories.js';
import { nearest } from './spelling.js';

export interface ValueKind<T> {
  /** Stands for the value in help. A switch has none: its name alone turns it on. */
  placeholder?: string;
  /** The value may hold a secret, so no message repeats it. */
  secret?: boolean;
  /** Several uses make a list. */
  repeats?: boolean;
  /** A config file must give it as a string. */
  quoted?: boolean;
  /** Undefined if the text is no such value. `earlier` is what a previous use of the same option gave. */
  read(text: string, context?: { earlier?: T; base?: string }): T | undefined;
  /** What to tell someone whose text could not be read. */
  advice(text: string): string;
}

const SWITCH_WORDS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

export const toggle: ValueKind<boolean> = {
  read: (text) => SWITCH_WORDS.get(text.trim().toLowerCase()),
  advice: () => 'use true or false',
};

export function text(placeholder: string): ValueKind<string> {
  return { placeholder, quoted: true, read: (text) => text || undefined, advice: () => 'give a value' };
}

/** Expands `~` itself, since shells do not in `--key=~/x`. */
export function absolutePath(text: string, base = '.'): string {
  return resolve(base, /^~(\/|$)/.test(text) ? join(home(), text.slice(1)) : text);
}

/** Made absolute at once, since the daemon leaves the working directory. */
export function path(placeholder: string): ValueKind<string> {
  return {
    placeholder,
    quoted: true,
    read: (text, { base } = {}) => (text ? absolutePath(text, base) : undefined),
    advice: () => 'give a path',
  };
}

export function repeatable<T>(kind: ValueKind<T>): ValueKind<T[]> {
  return {
    ...kind,
    repeats: true,
    read(text, { earlier = [], base } = {}) {
      const value = kind.read(text, { base });
      return value === undefined ? undefined : [...earlier, value];
    },
  };
}

export function choice<const T extends string>(...words: T[]): ValueKind<T> {
  return {
    placeholder: words.join('|'),
    read: (text) => words.find((word) => word === text.trim().toLowerCase()),
    advice(text) {
      const suggestion = nearest(text, words);
      return suggestion ? `did you mean ${suggestion}?` : `use one of ${words.join(', ')}`;
    },
  };
}

export const headerLine: ValueKind<string> = {
  placeholder: '"NAME: VALUE"',
  secret: true,
  read: (text) => (/^[\w!#$%&'*+.^`|~-]+:[^\r\n\0]*$/.test(text) ? text : undefined),
  advice: () => 'write it on one line, as "Name: value"',
};

const MAX_PORT = 65_535;

/** An IPv6 host is typed in brackets, and given without them. */
export const address: ValueKind<{ host: string; port: number }> = {
  placeholder: 'HOST:PORT',
  read(text) {
    const [, ipv6, name, port] = /^(?:\[([\da-f:.]+)\]:|([\w.-]*):)?(\d+)$/i.exec(text.trim()) ?? [];
    if (port === undefined || Number(port) > MAX_PORT) return undefined;
    return { host: ipv6 ?? (name || '127.0.0.1'), port: Number(port) };
  },
  advice: () => 'use a port, such as 9464, or an address, such as 0.0.0.0:9464 or [::1]:9464',
};

/** 2^32 - 1 is (uid_t) -1, which the kernel treats as invalid. */
const MAX_ID = 2 ** 32 - 2;

export const numericId: ValueKind<number> = {
  placeholder: 'ID',
  read: (text) => (/^\d+$/.test(text) && Number(text) <= MAX_ID ? Number(text) : undefined),
  advice: () => 'use a number, as `id` prints it',
};

export const weight: ValueKind<number> = {
  placeholder: 'NUMBER',
  read: (text) => (BARE_NUMBER.test(text) ? Number(text) : undefined),
  advice: () => 'use a number, 0 or more',
};

export const permissions: ValueKind<number> = {
  placeholder: 'MODE',
  // TOML's 0o644 would reach us as 420, which is a mode too.
  quoted: true,
  read: (text) => (/^(0o?)?[0-7]{3}$/.test(text) ? parseInt(text.slice(-3), 8) : undefined),
  advice: () => 'use three octal digits, such as 644',
};

const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const SIZE = new RegExp(String.raw`^${NUMBER}\s*(?:([kmgt])i?b?|b|bytes?)?$`);
const BYTES_IN: Record<string, number> = { k: KiB, m: MiB, g: GiB, t: 1024 * GiB };

/** In bytes. Every unit is a power of 1024, since that is what "1 GB of memory" means. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ''] = SIZE.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(amount) * (BYTES_IN[unit] ?? 1));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export function size(limits: { least: string }): ValueKind<number> {
  return {
    placeholder: 'SIZE',
    read: (text) => within(parseSize(text), parseSize(limits.least)),
    advice: () => `use a size of ${limits.least} or more, such as 512MiB or 2G`,
  };
}

const TIME_UNITS: [spelling: RegExp, milliseconds: number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 7 * 86_400_000],
];
const BARE_NUMBER = new RegExp(`^${NUMBER}$`);
const TIME_TERM = new RegExp(String.raw`${NUMBER}\s*([a-z]+)\s*`, 'gy');

/** In milliseconds. A bare number counts seconds, and terms add up, as in `1h30m`. */
export function parseDuration(text: string): number | undefined {
  const typed = text.trim().toLowerCase();
  if (typed === 'forever') return Infinity;
  if (BARE_NUMBER.test(typed)) return Math.round(Number(typed) * 1000);
  if (typed === '' || typed.replace(TIME_TERM, '') !== '') return undefined;
  let total = 0;
  for (const [, amount, name = ''] of typed.matchAll(TIME_TERM)) {
    const unit = TIME_UNITS.find(([spelling]) => spelling.test(name));
    if (!unit) return undefined;
    total += Number(amount) * unit[1];
  }
  return Math.round(total);
}

export function duration(limits: { least: string; most: string }): ValueKind<number> {
  return {
    placeholder: 'TIME',
    read: (text) => within(parseDuration(text), parseDuration(limits.least), parseDuration(limits.most)),
    advice: () => `use a time from ${limits.least} to ${limits.most}, such as 90s or 5m`,
  };
}

function within(value: number | undefined, least = 0, most = Infinity): number | undefined {
  return value !== undefined && value >= least && value <= most ? value : undefined;
}
