// The command grammar for shell completion. The scripts embed all of it, so that pressing Tab starts no process.
import { operandsOf, type Command } from '../command.js';
import { flagsOf, takesShortHelp } from '../flags.js';
import { SHELLS } from './shells.js';

/** The completions of an argument: a list of words, a path, or none for free text. */
export type Values = readonly string[] | 'file' | 'directory' | 'text';

export interface Word {
  name: string;
  summary: string;
}

export interface FlagWord extends Word {
  short?: string;
  /** Undefined for a switch. */
  values?: Values;
}

/** The completions that are valid after the command words in `path`. */
export interface Context {
  /** Such as `bucket list`. Empty before any command, where the flags and operands of `mount` apply. */
  path: string;
  subcommands: Word[];
  flags: FlagWord[];
  operands: Values;
}

const BUILT_IN: FlagWord[] = [
  { name: 'help', short: 'h', summary: 'Show help' },
  { name: 'version', summary: 'Show the version' },
];

const firstSentence = (summary: string) => summary.replace(/\. .*/s, '');

function valuesOf(placeholder: string): Values {
  if (placeholder === 'FILE') return 'file';
  if (placeholder === 'DIR') return 'directory';
  return /^[a-z\d-]+(\|[a-z\d-]+)+$/.test(placeholder) ? placeholder.split('|') : 'text';
}

function operandValues(command: Command): Values {
  const names = operandsOf(command).map(({ name }) => name);
  if (names.length === 0) return 'text';
  if (names.includes('shell')) return SHELLS;
  return names.includes('dir') ? 'directory' : 'file';
}

function contextOf(command: Command): Context {
  const flags = flagsOf(command).map(({ name, short, summary, kind: { placeholder } }) => {
    return { name, short, summary: firstSentence(summary), values: placeholder ? valuesOf(placeholder) : undefined };
  });
  const builtIn = takesShortHelp(command) ? BUILT_IN : BUILT_IN.map((flag) => ({ ...flag, short: undefined }));
  return { path: command.name, subcommands: [], flags: [...flags, ...builtIn], operands: operandValues(command) };
}

/** The most specific comes first, and the empty path last. */
export function contextsOf(commands: Command[]): Context[] {
  const top = new Map<string, string>();
  const groups = new Map<string, Word[]>();
  for (const { name, summary } of commands) {
    const [head = '', tail] = name.split(' ');
    if (tail) groups.set(head, [...(groups.get(head) ?? []), { name: tail, summary: firstSentence(summary) }]);
    top.set(
      head,
      groups
        .get(head)
        ?.map((word) => word.name)
        .join(', ') ?? firstSentence(summary),
    );
  }
  // Of a command's forms, the last has the flags.
  const leaves = [...new Map(commands.map((command) => [command.name, contextOf(command)])).values()];
  const flags = leaves.find(({ path }) => path === 'mount')?.flags ?? BUILT_IN;
  return [
    ...leaves,
    ...[...groups].map(([path, subcommands]): Context => ({ path, subcommands, flags: BUILT_IN, operands: 'text' })),
    { path: '', subcommands: [...top].map(([name, summary]) => ({ name, summary })), flags, operands: 'directory' },
  ];
}
