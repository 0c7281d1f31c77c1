// Library options are parsed by the same option tables as command-line flags, so both are validated alike.
import { loadConfig, type Config } from '../config/config.js';
import { COMMON_OPTIONS } from '../config/options.js';
import { isFor, nameOf, readGiven, type Assignment, type OptionTable } from '../config/table.js';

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

/** Loads the config file and plugins that the settings name, and returns the other settings as flags. */
export async function configure(
  table: OptionTable,
  settings: object,
): Promise<{ config: Config; flags: Assignment[] }> {
  const all = assignmentsOf({ ...table, ...COMMON_OPTIONS }, settings);
  const common = all.filter((flag) => isFor(COMMON_OPTIONS, flag));
  const config = await loadConfig(readGiven(COMMON_OPTIONS, common));
  return { config, flags: all.filter((flag) => !common.includes(flag)) };
}
