// One table of the config file, such as [defaults] or [mounts.photos].
import { UserError } from '../support/user-error.js';
import { nearest } from './spelling.js';
import { nameOf, readGiven, within, type Assignment, type Given, type OptionTable } from './table.js';
import type { ValueKind } from './values.js';
import { expandReferences, hasReferences } from './variables.js';

export function unknownName(what: string, name: string, known: string[], otherwise: string): UserError {
  const suggestion = nearest(name, known);
  return new UserError(`unknown ${what} ${name}: ${suggestion ? `did you mean ${suggestion}?` : otherwise}`);
}

export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function textsOf(name: string, value: unknown, kind: ValueKind<unknown>): string[] {
  return (Array.isArray(value) && kind.repeats ? (value as unknown[]) : [value]).map((item) => {
    if (typeof item === 'string') {
      if (item.includes('\uFFFD')) throw new UserError(`${name} has bytes that are not UTF-8. Save the file as UTF-8`);
      return item;
    }
    const isNumber = typeof item === 'number' || typeof item === 'bigint';
    if (kind.placeholder ? isNumber && !kind.quoted : isNumber || typeof item === 'boolean') return String(item);
    throw new UserError(`${name} takes ${kind.placeholder ? `one ${kind.placeholder}, in quotes` : 'true or false'}`);
  });
}

export class Section<Table extends OptionTable> {
  /** For messages. */
  readonly place: string;
  /** The keys as they were written. */
  readonly names: string[];
  /** The values that refer to no variable. */
  readonly literals: Given<Table>;
  private readonly assignments: Assignment[];

  /** Validates the literals now. `${NAME}` is expanded in `read`, so one mount's unset variable fails no other. */
  constructor(
    private readonly table: Table,
    entries: Record<string, unknown>,
    { file, directory, heading }: { file: string; directory: string; heading: string },
  ) {
    this.place = `${file}, [${heading}]`;
    this.names = Object.keys(entries);
    const kinds = new Map(Object.entries(table).map(([key, { kind }]) => [nameOf(key), kind]));
    this.assignments = within(this.place, () =>
      Object.entries(entries).flatMap(([name, value]) => {
        const kind = kinds.get(name);
        if (!kind) throw unknownName('key', name, [...kinds.keys()], 'see man bucketmount');
        return textsOf(name, value, kind).map((text) => ({ name, text, prefix: '', base: directory }));
      }),
    );
    const plain = this.assignments.filter(({ text = '' }) => !hasReferences(text));
    this.literals = within(this.place, () => readGiven(table, plain));
  }

  require(names: string[]): void {
    const missing = names.find((name) => !this.names.includes(name));
    if (missing) throw new UserError(`the key ${missing} is missing`);
  }

  read(): Given<Table> {
    const expand = (assignment: Assignment) => ({
      ...assignment,
      text: within(assignment.name, () => expandReferences(assignment.text ?? '')),
    });
    return within(this.place, () => readGiven(this.table, this.assignments.map(expand)));
  }
}
