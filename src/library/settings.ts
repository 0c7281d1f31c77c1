// Library options are parsed by the same option tables as command-line flags, so both are validated alike.
import { nameOf, readGiven, type Assignment, type OptionTable } from '../config/table.js';
import { UserError } from '../support/user-error.js';
import { describeUnknown } from './warnings.js';

/** As on the command line. A number counts bytes or milliseconds, and a mode is a number such as `0o644`. */
export type Settings<Table> = {
  [Key in keyof Table]?: Table[Key] extends { kind: { read(text: string): infer Value } }
    ? SettingFor<NonNullable<Value>>
    : never;
};

type SettingFor<Value> = [Value] extends [boolean | string]
  ? Value
  : [Value] extends [unknown[]]
    ? string | readonly string[]
    : string | number;

function textOf(value: unknown, placeholder: string | undefined): string {
  if (typeof value === 'number' && placeholder === 'TIME') return value === Infinity ? 'forever' : `${value}ms`;
  if (typeof value === 'number' && placeholder === 'MODE') return value.toString(8).padStart(3, '0');
  return String(value);
}

export function assignmentsOf(table: OptionTable, settings: object): Assignment[] {
  const assignments = Object.entries(settings).flatMap(([key, values]: [string, unknown]) =>
    [values ?? []].flat().map((value) => ({
      name: nameOf(key),
      text: textOf(value, table[key]?.kind.placeholder),
      prefix: '',
    })),
  );
  readGiven(table, assignments);
  return assignments;
}

const CREDENTIAL_FIELD =
  /^(accessKeyId|secretAccessKey|sessionToken|connectionString|accountKey|sasToken|accessToken)$/;

/** An error, where a call only warns: a store must not open without a rule or credentials that were mistyped. */
export function refuseUnknown(subject: string, settings: object, known: readonly string[]): void {
  const names = known.map(nameOf);
  for (const [key, value] of Object.entries(settings)) {
    if (value === undefined || value === null || names.includes(nameOf(key))) continue;
    throw new UserError(
      CREDENTIAL_FIELD.test(key) ? `Put ${key} in the credentials option` : describeUnknown(subject, key, known),
    );
  }
}
