// bucketmount(1), made from the commands and their option tables.
import { COMMON_OPTIONS, OPTION_GROUPS } from '../../config/options.js';
import { ANY_STORE_KEYS, KEYS_BY_TYPE } from '../../config/store-keys.js';
import { nameOf, shownDefault, type Option, type OptionTable } from '../../config/table.js';
import { operandsOf, synopsisOf, type Command } from '../command.js';
import { manifest } from '../manifest.js';

const DESCRIPTION = `One file is one object, with the same name and bytes. By default a close returns once the bucket has the
file. Credentials are found as the provider's own tools find them.`;

const SOURCES_OF_OPTIONS = `Each is also a key of the config file, a KEY=VALUE after -o, and a variable: --write-back is
BUCKETMOUNT_WRITE_BACK. A flag beats a variable, which beats the file.`;

const CONFIG_FILE = `The file is TOML. [defaults] takes the options of a mount, without their dashes. [mounts.NAME] takes
those, and source and path. [stores.NAME] takes the options of a store and of its policy, and the keys below.`;

const FILES = {
  '~/.config/bucketmount/config.toml': 'The config file. XDG_CONFIG_HOME or --config moves it',
  '~/.cache/bucketmount': 'What can be fetched again. XDG_CACHE_HOME or --cache-dir moves it',
  '~/.local/state/bucketmount':
    'Logs, and the journals of unsent changes, which must not be deleted. XDG_STATE_HOME or --cache-dir moves it',
};

const EXAMPLES = {
  'bucketmount doctor s3://photos': 'Check that the bucket can be mounted',
  'bucketmount s3://photos ~/photos': 'Mount it',
  'bucketmount unmount ~/photos': 'Unmount it, once all is in the bucket',
};

/** Escapes for ASCII that roff would turn into typographic characters, which cannot be pasted or searched for. */
const GLYPHS: Record<string, string> = {
  '\\': '\\e',
  '-': '\\-',
  "'": '\\(aq',
  '"': '\\(dq',
  '~': '\\(ti',
  '`': '\\(ga',
};

function escape(text: string): string {
  return text.replace(/[\\\-'"~`]/g, (mark) => GLYPHS[mark] ?? mark).replace(/^\./gm, '\\&.');
}

const bold = (text: string) => `\\fB${escape(text)}\\fR`;
const italic = (text: string) => `\\fI${escape(text)}\\fR`;
const item = (term: string, meaning: string) => `.TP\n${term}\n${escape(meaning)}.`;
const items = (meanings: Record<string, string>) =>
  Object.entries(meanings).map(([term, text]) => item(bold(term), text));

function optionItems(table: OptionTable, prefix = '--'): string[] {
  return Object.entries<Option<unknown>>(table).map(([key, option]) => {
    const { short, summary, kind } = option;
    const names = [...(short ? [`-${short}`] : []), prefix + nameOf(key)].map(bold).join(', ');
    const fallback = kind.placeholder && shownDefault(option);
    return item(
      kind.placeholder ? `${names} ${italic(kind.placeholder)}` : names,
      fallback ? `${summary}. The default is ${fallback}` : summary,
    );
  });
}

/** Option tables shared with `mount` are only referred to here, and are listed once under OPTIONS. */
function commandSection(command: Command): string[] {
  const headings = new Map(Object.entries(OPTION_GROUPS).map(([heading, table]) => [table, heading]));
  const tables = Object.values(command.options ?? {});
  const shared = tables.flatMap((table) => headings.get(table) ?? []);
  return [
    `.SS ${escape(synopsisOf(command))}`,
    `${escape(command.summary)}.`,
    ...(shared.length > 0 ? [`It takes the OPTIONS under ${shared.join(', ')}.`] : []),
    ...operandsOf(command).map(({ name, summary }) => item(italic(name.toUpperCase()), summary)),
    ...tables.filter((table) => !headings.has(table)).flatMap((table) => optionItems(table)),
  ];
}

export function manualPage(commands: Command[]): string {
  const { version, description } = manifest();
  const groups = { ...OPTION_GROUPS, 'Every command': COMMON_OPTIONS };
  const lines = [
    `.TH BUCKETMOUNT 1 "" "bucketmount ${version}" "User Commands"`,
    ...['.nh', '.ad l'],
    ...['.SH NAME', `bucketmount \\- ${escape(description)}`],
    ...['.SH SYNOPSIS', `${bold('bucketmount')} ${italic('SOURCE DIR')} [${italic('options')}]`, '.br'],
    `${bold('bucketmount')} ${italic('COMMAND')} [${italic('operands')}] [${italic('options')}]`,
    ...['.SH DESCRIPTION', escape(DESCRIPTION)],
    ...['.SH COMMANDS', ...commands.flatMap(commandSection)],
    ...['.SH OPTIONS', escape(SOURCES_OF_OPTIONS)],
    ...Object.entries(groups).flatMap(([heading, table]) => [`.SS ${heading}`, ...optionItems(table)]),
    ...['.SH CONFIG FILE', escape(CONFIG_FILE), ...optionItems(ANY_STORE_KEYS, '')],
    ...Object.entries(KEYS_BY_TYPE).flatMap(([type, table]) => [
      `.SS type = ${escape(`"${type}"`)}`,
      ...optionItems(table, ''),
    ]),
    ...['.SH EXIT STATUS', '0 on success. Otherwise a message names the cause, and any change that is unsent.'],
    ...['.SH FILES', ...items(FILES)],
    ...['.SH EXAMPLES', ...items(EXAMPLES)],
    ...['.SH SEE ALSO', `${bold('fusermount3')}(1), ${bold('fstab')}(5), and the docs directory of the package.`],
  ];
  return `${lines.join('\n')}\n`;
}
