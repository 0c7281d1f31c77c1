// Adapts a command's option tables to yargs.
import type { Argv } from 'yargs';
import { parseOptionList } from '../config/option-list.js';
import { COMMON_OPTIONS } from '../config/options.js';
import { nameOf, readValue, shownDefault, unknownOption, type Assignment, type Option } from '../config/table.js';
import { UserError } from '../support/user-error.js';
import { operandsOf, synopsisOf, type Command } from './command.js';

const prefix = '--';
const BUILT_IN = ['help', 'version'];

/** What aws and rclone call some of our options. They work wherever ours does, and are left out of the help. */
const OTHER_NAMES = new Map([
  ['no-sign-request', 'anonymous'],
  ['endpoint-url', 'endpoint'],
  ['dryrun', 'dry-run'],
  ['expires-in', 'expires'],
  ['transfers', 'parallel'],
  ['copy-links', 'follow-symlinks'],
]);

export type Flag = Option<unknown> & { name: string; heading: string };

export function flagsOf(command: Command): Flag[] {
  return Object.entries({ ...command.options, 'Every command': COMMON_OPTIONS }).flatMap(([heading, table]) =>
    Object.entries<Option<unknown>>(table).map(([key, option]) => ({ ...option, name: nameOf(key), heading })),
  );
}

/** `ls` and `du` have a `-h` of their own, as the system's do. */
export const takesShortHelp = (command: Command) => !flagsOf(command).some(({ short }) => short === 'h');

export function declareFlags(parser: Argv, command: Command): Argv {
  if (takesShortHelp(command)) parser.alias('help', 'h');
  for (const flag of flagsOf(command)) {
    const { placeholder } = flag.kind;
    parser.option(flag.name, {
      alias: flag.short,
      group: `${flag.heading}:`,
      describe: placeholder ? `${placeholder}. ${flag.summary}` : flag.summary,
      type: placeholder ? 'string' : 'boolean',
      defaultDescription: placeholder && shownDefault(flag),
    });
  }
  if (command.options)
    parser.option('o', { describe: 'The same options as KEY=VALUE,... for mount(8)', type: 'string' });
  return parser;
}

/**
 * Parts the operands from the flags, and spells each flag as `--name=value`. Left to itself, yargs lets an unknown flag
 * swallow the next operand, takes `--read-only=yes` for false, reads `-oro` as three flags, and loses a lone `-`.
 */
export function screenArguments(args: string[], command: Command): { flags: string[]; operands: string[] } {
  const known = flagsOf(command);
  const rest = [...args];
  const flags: string[] = [];
  const operands: string[] = [];
  const nextValue = () => (rest[0] === undefined || /^-[^\d]/.test(rest[0]) ? '' : (rest.shift() ?? ''));

  function long(typed: string, text: string | undefined): string {
    if (BUILT_IN.includes(typed)) return `--${typed}`;
    const flag = known.find(({ name }) => name === typed || name === OTHER_NAMES.get(typed));
    const negated = known.find((other) => `no-${other.name}` === typed && shownDefault(other) === 'on');
    if (negated && text === undefined) return `--${negated.name}=false`;
    if (!flag) throw unknownOption(typed, prefix, [...known.map(({ name }) => name), ...BUILT_IN]);
    const { name, kind } = flag;
    return `--${name}=${kind.placeholder ? (text ?? nextValue()) : String(readValue(kind, { name, text, prefix }))}`;
  }

  function short(letters: string): string[] {
    if (letters === '') return [];
    const [letter, tail] = [letters.charAt(0), letters.slice(1)];
    const attached = tail === '' ? undefined : tail.replace(/^=/, '');
    if (letter === 'o' && command.options) return [`--o=${attached ?? nextValue()}`];
    const flag = known.find((candidate) => candidate.short === (letter === 'R' ? 'r' : letter));
    if (flag?.kind.placeholder) return [long(flag.name, attached)];
    if (!flag && letter !== 'h') throw unknownOption(letter, '-', []);
    return [long(flag?.name ?? 'help', undefined), ...short(tail)];
  }

  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, name, text] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === '--') operands.push(...rest.splice(0).map((word) => (/^-./.test(word) ? `./${word}` : word)));
    else if (name !== undefined) flags.push(long(name, text));
    else if (/^-./.test(arg)) flags.push(...short(arg.slice(1)));
    else operands.push(arg);
  }
  // With nothing to list, `ls -h` asks for help.
  if (operands.length === 0 && args.includes('-h')) flags.push('--help');
  return { flags, operands };
}

/** Flags come last, so that they override `-o`. */
export function assignmentsIn(parsed: Record<string, unknown>, command: Command): Assignment[] {
  const textsOf = (name: string) => [parsed[name] ?? []].flat().map(String);
  return [
    ...textsOf('o').flatMap(parseOptionList),
    ...flagsOf(command).flatMap(({ name }) => textsOf(name).map((text) => ({ name, text, prefix }))),
  ];
}

export function usageError(problem: string, command: Command): UserError {
  return new UserError(`${problem}. Usage: bucketmount ${synopsisOf(command)}; see --help`);
}

export type OperandValues = Record<string, string | string[] | undefined>;

/** The error does not echo a surplus operand: it may be the second half of an unquoted secret. */
export function assignOperands(words: string[], command: Command): OperandValues {
  const operands = operandsOf(command);
  const rest = [...words];
  let spare = words.length - operands.filter(({ optional }) => !optional).length;
  if (spare < 0) throw usageError('Too few arguments', command);

  const values: OperandValues = {};
  for (const { name, optional, many } of operands) {
    const extra = Math.min(spare, many ? Infinity : Number(optional));
    const taken = rest.splice(0, extra + Number(!optional));
    spare -= extra;
    if (taken.includes('')) throw usageError(`${name.toUpperCase()} is empty`, command);
    values[name] = many ? taken : taken[0];
  }
  if (rest.length > 0) throw usageError('Too many arguments', command);
  return values;
}
