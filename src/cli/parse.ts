import { resolve } from 'node:path';
import yargs, { type Argv } from 'yargs';
import { Config } from '../config/config.js';
import { COMMON_OPTIONS, type CommonOptions } from '../config/options.js';
import { nearest } from '../config/spelling.js';
import { isFor, readGiven, type Assignment } from '../config/table.js';
import { isDirectory } from '../support/canonical-path.js';
import { UserError } from '../support/user-error.js';
import { operandsOf, synopsisOf, type Command } from './command.js';
import { COMMANDS } from './commands.js';
import { assignmentsIn, assignOperands, declareFlags, screenArguments, type OperandValues } from './flags.js';
import { manifest } from './manifest.js';
import { mountCommand, mountNamedCommand } from './mount.js';

const HELP_WIDTH = 120;

export interface Invocation {
  command: Command;
  operands: OperandValues;
  options: Assignment[];
  common: CommonOptions;
}

const wordsOf = (command: Command) => command.name.split(' ');

/** Our words for the commands of aws, rclone and the system. */
const OUR_WORDS = new Map([
  ['presign', 'url'],
  ['link', 'url'],
  ['mb', 'bucket create'],
  ['rb', 'bucket delete'],
  ['lsd', 'ls'],
  ['copy', 'cp'],
  ['move', 'mv'],
  ['delete', 'rm'],
  ['purge', 'rm -r'],
  ['size', 'du'],
  ['umount', 'unmount'],
]);

const firstWordsOf = (commands: Command[]) => [...new Set(commands.flatMap((command) => wordsOf(command).slice(0, 1)))];
const groupOf = (word: string, commands: Command[]) => commands.filter(({ name }) => name.startsWith(`${word} `));

function unknownCommand([first = '', second = '']: string[], commands: Command[]): UserError {
  const group = groupOf(first, commands).flatMap((command) => wordsOf(command).slice(1));
  if (group.length > 0) {
    const suggestion = second && nearest(second, group);
    return new UserError(
      `${first} takes one of ${group.join(', ')}${suggestion ? `: did you mean ${suggestion}?` : ''}`,
    );
  }
  const names = firstWordsOf(commands);
  const suggestion = OUR_WORDS.get(first) ?? nearest(first, names);
  const source = isDirectory(first)
    ? `local://${resolve(first)} to mount that directory`
    : `a source such as s3://${first}`;
  const remedy = suggestion ? `did you mean ${suggestion}?` : `use ${names.join(', ')} or ${source}`;
  return new UserError(`Unknown command ${first}: ${remedy}`);
}

function noArguments(commands: Command[]): UserError {
  const names = firstWordsOf(commands).join(', ');
  return new UserError(`Too few arguments. Give SOURCE DIR to mount a bucket, or a command: ${names}. See --help`);
}

/**
 * Whether a first word that is not a command may be a store's name. A `--config` file may be a pipe, so is not read.
 */
function mayNameStore(args: string[], commands: Command[]): boolean {
  const [word = ''] = args;
  if (commands.some((command) => wordsOf(command)[0] === word)) return false;
  return args.some((arg) => /^--config(=|$)|(^|,|^-o)config=/.test(arg)) || new Config().hasStore(word);
}

/** Moves `--config` and `--plugin` from before the command's name to after it. */
function commandFirst(args: string[]): string[] {
  let at = 0;
  while (/^--(config|plugin)(=|$)/.test(args[at] ?? '')) at += args[at]?.includes('=') ? 1 : 2;
  const end = args.findIndex((arg, index) => index >= at && arg.startsWith('-'));
  return [...args.slice(at, end < 0 ? undefined : end), ...args.slice(0, at), ...(end < 0 ? [] : args.slice(end))];
}

/** yargs' own form, such as `cp <sources..> <destination>`. */
function usageOf(command: Command): string {
  const operands = operandsOf(command).map(({ name, optional, many }) => {
    const word = many ? `${name}..` : name;
    return optional ? `[${word}]` : `<${word}>`;
  });
  return [command.name, ...operands].join(' ');
}

function baseParser(): Argv {
  return (
    yargs()
      .scriptName('bucketmount')
      .version(manifest().version)
      .locale('en')
      .wrap(Math.min(HELP_WIDTH, process.stdout.columns || HELP_WIDTH))
      .exitProcess(false)
      // Values reach the option table as they were typed.
      .parserConfiguration({ 'camel-case-expansion': false, 'parse-numbers': false, 'dot-notation': false })
  );
}

function overview(commands: Command[]): Argv {
  const parser = baseParser()
    .usage('Mount an S3, GCS or Azure bucket as an ordinary directory.')
    .example('$0 s3://photos ~/photos', 'Mount a bucket')
    .example('$0 mount --config FILE', 'Mount all that a config file describes')
    .example('$0 unmount ~/photos', 'Unmount it, once all is in the bucket')
    .epilogue('The options are those of mount. For those of another command: bucketmount COMMAND --help');
  for (const command of commands) parser.command(usageOf(command), command.summary);
  return parser;
}

function parserFor(forms: Command[]): Argv {
  const describe = (command: Command) => {
    const operands = operandsOf(command).map(({ name, summary }) => `\n${name.toUpperCase()}: ${summary}`);
    return `$0 ${usageOf(command)}\n\n${command.summary}${operands.join('')}`;
  };
  return baseParser().usage(forms.map(describe).join('\n\n'));
}

function groupPage(group: Command[], word: string): Argv {
  const parser = baseParser()
    .alias('help', 'h')
    .usage(`$0 ${word} <command>`)
    .epilogue(`For the options of each: bucketmount ${word} COMMAND --help`);
  for (const command of group) parser.command(usageOf(command), command.summary);
  return parser;
}

/** `sync` has two forms. The last has the flags, and the number of operands picks one. */
function formOf(forms: Command[], args: string[]): Command | undefined {
  const [narrow, wide] = forms;
  if (!narrow || !wide) return narrow;
  const { flags, operands } = screenArguments(args.slice(1), wide);
  if (operands.length > operandsOf(narrow).length || flags.includes('--help')) return wide;
  try {
    screenArguments(args.slice(1), narrow);
  } catch (error) {
    throw new UserError(
      `${(error as Error).message.replace(/:.*/s, '')} for ${synopsisOf(narrow)}. It is for ${synopsisOf(wide)}`,
    );
  }
  return narrow;
}

/** Undefined if the arguments asked for help or the version, which has then been printed. */
export function parseCommandLine(typed: string[], commands = COMMANDS): Invocation | undefined {
  const args = commandFirst(typed[0] === 'help' ? [...typed.slice(1), '--help'] : typed);
  const [word] = args;
  if (word === undefined) throw noArguments(commands);
  const forms = commands.filter((command) => wordsOf(command).every((each, index) => args[index] === each));
  const named = formOf(forms, args);
  const wantsHelp = args.includes('--help') || args.includes('-h');
  const group = named ? [] : groupOf(word, commands);
  if (wantsHelp && group.length > 0) return void groupPage(group, word).parseSync(['--help']);
  // What does not begin with a command is the short form of `mount`.
  const isWord = /^\w[\w-]*$/.test(word);
  if (!named && isWord && !mayNameStore(args, commands)) throw unknownCommand(args, commands);
  const command = named ?? mountCommand;

  const { flags, operands } = screenArguments(args.slice(named ? wordsOf(named).length : 0), command);
  const parsed = declareFlags(named ? parserFor(forms) : overview(commands), command).parseSync(flags);
  if (flags.includes('--help') || flags.includes('--version')) return undefined;

  const assignments = assignmentsIn(parsed, command);
  const form = named === mountCommand && operands.length !== 2 ? mountNamedCommand : command;
  return {
    command: form,
    operands: assignOperands(operands, form),
    options: assignments.filter((assignment) => !isFor(COMMON_OPTIONS, assignment)),
    common: readGiven(
      COMMON_OPTIONS,
      assignments.filter((assignment) => isFor(COMMON_OPTIONS, assignment)),
    ),
  };
}
