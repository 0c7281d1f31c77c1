// Finds the config file, and checks the whole of it.
import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { UserError } from '../support/user-error.js';
import { userConfigFile } from './directories.js';
import { COMMON_OPTIONS, MOUNT_OPTIONS } from './options.js';
import { isTable, Section, unknownName } from './section.js';
import { keysFor, REQUIRED_KEYS, STORE_KEYS, type StoreType } from './store-keys.js';
import { nameOf, within, type OptionTable } from './table.js';
import { readTextFile } from './text-file.js';
import { path, text } from './values.js';

const SYSTEM_FILE = '/etc/bucketmount/config.toml';
const HEADINGS = ['defaults', 'stores', 'mounts'];
/** Cannot be mistaken for a path, a URL or an option on a command line. */
const NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]*$/u;

const DEFAULT_KEYS = { ...MOUNT_OPTIONS, plugin: COMMON_OPTIONS.plugin };

const MOUNT_KEYS = {
  source: { kind: text('SOURCE'), summary: 'A URL, or a store as NAME or NAME:path' },
  path: { kind: path('DIR'), summary: 'The mount point' },
  ...MOUNT_OPTIONS,
} satisfies OptionTable;

export interface Origin {
  /** Or a URL without its secrets. */
  path: string;
  /** Where relative paths start. */
  directory: string;
  isRemote?: boolean;
}

export interface ConfigFile extends Origin {
  defaults: Section<typeof DEFAULT_KEYS>;
  stores: Map<string, Section<typeof STORE_KEYS>>;
  mounts: Map<string, Section<typeof MOUNT_KEYS>>;
}

/** The system-wide file is skipped if unreadable, since it is often readable by root only. */
export function findConfigFile(): string | undefined {
  const own = userConfigFile();
  if (own && existsSync(own)) return own;
  try {
    accessSync(SYSTEM_FILE, constants.R_OK);
    return SYSTEM_FILE;
  } catch {
    return undefined;
  }
}

function hintFor(problem: string, line: string): string {
  if (/^\s*(```|~~~)/.test(line)) return '. The line is a Markdown code fence: remove it, and the one that closes it';
  if (/[^\S \t]|\p{Cf}/u.test(line))
    return '. The line has an invisible character, such as a no-break space: retype it';
  return /value|num/.test(problem) ? '. Text, sizes and times need straight quotes, as in "1GiB"' : '';
}

function parseToml(toml: string, file: string): Record<string, unknown> {
  try {
    return parse(toml, { integersAsBigInt: 'asNeeded' });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file, which may hold a secret.
    const problem = error.message.replace(/^Invalid TOML document: |\n.*/gs, '');
    const line = toml.split('\n')[error.line - 1] ?? '';
    const place = /^\s*([a-z-]{1,24})\s*=/.exec(line)?.[1] ?? `column ${error.column}`;
    throw new UserError(`${file}, line ${error.line}, ${place}: ${problem}${hintFor(problem, line)}`);
  }
}

function checkStore(section: Section<typeof STORE_KEYS>): void {
  const { type = 'plain' } = section.literals;
  if (section.names.includes('type') && !section.literals.type) throw new UserError('type cannot come from a variable');
  const takes = (candidate: StoreType, name: string) => Object.keys(keysFor(candidate)).map(nameOf).includes(name);
  const stray = section.names.find((name) => !takes(type, name));
  if (stray !== undefined) {
    const home = (Object.keys(REQUIRED_KEYS) as StoreType[]).find((other) => takes(other, stray));
    const remedy = home === 'plain' ? "Put it in a member's own table" : `It needs type = "${String(home)}"`;
    throw new UserError(`${stray} is not a key of a ${type} store. ${remedy}`);
  }
  section.require(REQUIRED_KEYS[type]);
}

export function readConfigFile(file: string): ConfigFile {
  return parseConfig(readTextFile(file), { path: file, directory: dirname(file) });
}

export function parseConfig(toml: string, origin: Origin): ConfigFile {
  const { path: file, directory } = origin;
  const document = parseToml(toml, file);

  function tableAt(heading: string, value: unknown = {}, form = heading): Record<string, unknown> {
    if (isTable(value)) return value;
    throw new UserError(`${file}: ${heading} must be a table, under the heading [${form}]`);
  }

  function named<Table extends OptionTable>(group: string, table: Table, check: (section: Section<Table>) => void) {
    const sections = new Map<string, Section<Table>>();
    for (const [name, entries] of Object.entries(tableAt(group, document[group], `${group}.NAME`))) {
      const heading = `${group}.${name}`;
      if (!NAME.test(name)) throw new UserError(`${file}, [${heading}]: a name is made of letters, digits and _ . -`);
      const section = new Section(table, tableAt(heading, entries, `${group}.NAME`), { file, directory, heading });
      within(section.place, () => check(section));
      sections.set(name, section);
    }
    return sections;
  }

  within(file, () => {
    for (const [name, value] of Object.entries(document)) {
      if (HEADINGS.includes(name)) continue;
      if (isTable(value))
        throw unknownName('heading', name, HEADINGS, 'use [defaults], [stores.NAME] or [mounts.NAME]');
      throw unknownName('key', name, HEADINGS, 'it stands above every heading. Put it under [defaults]');
    }
  });
  const defaults = new Section(DEFAULT_KEYS, tableAt('defaults', document.defaults), {
    file,
    directory,
    heading: 'defaults',
  });
  if (origin.isRemote && defaults.names.includes('plugin')) {
    throw new UserError(`${defaults.place}: a config file from a URL cannot load code. Give the plugin option instead`);
  }
  return {
    ...origin,
    defaults,
    stores: named('stores', STORE_KEYS, checkStore),
    mounts: named('mounts', MOUNT_KEYS, (section) => section.require(['source', 'path'])),
  };
}
