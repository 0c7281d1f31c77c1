// Turns names and texts, wherever they were typed, into the typed values of an option table.
import { UserError } from '../support/user-error.js';
import { nearest } from './spelling.js';
import type { ValueKind } from './values.js';

export interface Option<T> {
  kind: ValueKind<T>;
  summary: string;
  /** One letter, for a flag such as `-r`. */
  short?: string;
  /** As a user would type it, or worked out when the options are read. */
  default?: string | { shown: string; get(): T };
}

/** Keyed in camel case. Users see the same names in kebab case. */
export type OptionTable = Record<string, Option<unknown>>;

type ValueOf<O> = O extends { kind: ValueKind<infer T> } ? T : never;
export type Given<Table> = { [Key in keyof Table]?: ValueOf<Table[Key]> };
export type Values<Table> = Given<Table> & {
  [Key in keyof Table as Table[Key] extends { default: unknown } ? Key : never]: ValueOf<Table[Key]>;
};

export interface Assignment {
  name: string;
  /** Undefined where the name stood alone. */
  text: string | undefined;
  /** What a message puts before the name, so that it reads as it was typed: `--` or `-o `. */
  prefix: string;
  /** Where a relative path starts, if not in the working directory. */
  base?: string;
}

export function nameOf(key: string): string {
  return key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

export function isFor(table: OptionTable, { name }: Assignment): boolean {
  return Object.keys(table).some((key) => nameOf(key) === name);
}

/** Those of `values` that are set and belong to the table. */
export function pick<Table extends OptionTable>(table: Table, values: object): Given<Table> {
  const entries = Object.entries(values).filter(([key, value]) => key in table && value !== undefined);
  return Object.fromEntries(entries) as Given<Table>;
}

/** Runs `read`, and prefixes any `UserError` with `place`. */
export function within<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${place}: ${error.message}`) : error;
  }
}

export function shownDefault(option: Option<unknown>): string | undefined {
  return typeof option.default === 'object' ? option.default.shown : option.default;
}

/** Never echoes the option's value, which may be a secret, as with `--secret-key`. */
export function unknownOption(name: string, prefix: string, known: readonly string[]): UserError {
  const suggestion = nearest(name, known);
  const remedy = suggestion ? `did you mean ${prefix}${suggestion}?` : 'see bucketmount --help';
  return new UserError(`Unknown option ${prefix}${name}: ${remedy}`);
}

export function readValue<T>(kind: ValueKind<T>, { name, text, prefix, base }: Assignment, earlier?: T): T {
  if (!text && kind.placeholder) throw new UserError(`${prefix}${name} needs a value: ${kind.placeholder}`);
  const typed = text ?? 'true';
  const value = kind.read(typed, { earlier, base });
  if (value !== undefined) return value;
  const subject = kind.secret ? 'that value' : JSON.stringify(typed);
  throw new UserError(`${prefix}${name} cannot be ${subject}: ${kind.advice(typed)}`);
}

/** A later assignment beats an earlier one, so list the sources of options from the weakest to the strongest. */
export function readGiven<Table extends OptionTable>(table: Table, assignments: Iterable<Assignment>): Given<Table> {
  const byName = new Map(Object.entries(table).map(([key, { kind }]) => [nameOf(key), { key, kind }]));
  const values: Record<string, unknown> = {};
  for (const assignment of assignments) {
    const option = byName.get(assignment.name);
    if (!option) throw unknownOption(assignment.name, assignment.prefix, [...byName.keys()]);
    values[option.key] = readValue(option.kind, assignment, values[option.key]);
  }
  return values as Given<Table>;
}

export function withDefaults<Table extends OptionTable>(table: Table, given: Given<Table>): Values<Table> {
  const values: Record<string, unknown> = { ...given };
  for (const [key, { kind, default: fallback }] of Object.entries(table)) {
    values[key] ??= typeof fallback === 'string' ? kind.read(fallback) : fallback?.get();
  }
  return values as Values<Table>;
}
