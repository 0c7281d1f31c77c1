// Where a program's config comes from: a file, as for the commands, or a URL.
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Config, configPath } from '../config/config.js';
import { parseConfig } from '../config/file.js';
import { COMMON_OPTIONS } from '../config/options.js';
import { importPlugins } from '../config/plugins.js';
import { isWebUrl, withoutUrlSecrets } from '../config/query.js';
import { isTable } from '../config/section.js';
import { isFor, readGiven, type Assignment, type OptionTable } from '../config/table.js';
import { readTextFile } from '../config/text-file.js';
import { UserError } from '../support/user-error.js';
import { assignmentsOf, type Settings } from './settings.js';

export interface ConfigOptions extends Omit<Settings<typeof COMMON_OPTIONS>, 'config'> {
  /** A path, or an `http(s)://` URL. */
  config?: string | URL;
  /** Sent with each request for a `config` URL. */
  configHeaders?: Record<string, string>;
}

export const CONFIG_KEYS = [...Object.keys(COMMON_OPTIONS), 'configHeaders'];

export interface ConfigSource {
  /** Holds no secret. */
  name: string;
  isRemote: boolean;
  /** As it was first read. */
  text: string;
  read(signal?: AbortSignal): Promise<string>;
}

export interface Configured {
  config: Config;
  /** The settings other than `ConfigOptions`. */
  flags: Assignment[];
  /** Undefined if there is no config file. */
  source: ConfigSource | undefined;
  /** The config that another text of the file gives. */
  withText: (text: string) => Config;
}

async function fileSource(path: string | undefined): Promise<ConfigSource | undefined> {
  if (path === undefined) return undefined;
  const read = () => Promise.resolve(path).then(readTextFile);
  return { name: path, isRemote: false, text: await read(), read };
}

async function remoteSource(url: string, { configHeaders, caBundle }: Partial<Record<string, unknown>>) {
  const headers = configHeaders ?? {};
  if (!isTable(headers) || Object.values(headers).some((value) => typeof value !== 'string')) {
    throw new UserError('configHeaders must be an object of strings');
  }
  const { fetchConfig } = await import('./remote-config.js');
  const remote = { url, headers: headers as Record<string, string>, caBundle: caBundle as string | undefined };
  const read = (signal?: AbortSignal) => fetchConfig(remote, signal);
  return { name: withoutUrlSecrets(url), isRemote: true, text: await read(), read };
}

/** Loads the config file and the plugins that the settings name. */
export async function configure(table: OptionTable, settings: Partial<Record<string, unknown>>): Promise<Configured> {
  const { config: given } = settings;
  const place = given instanceof URL ? (given.protocol === 'file:' ? fileURLToPath(given) : given.href) : given;
  const url = typeof place === 'string' && isWebUrl(place) ? place : undefined;
  const local = { ...settings, config: url === undefined ? place : undefined, configHeaders: undefined };
  const all = assignmentsOf({ ...table, ...COMMON_OPTIONS }, local);
  const flags = all.filter((flag) => !isFor(COMMON_OPTIONS, flag));
  const common = readGiven(
    COMMON_OPTIONS,
    all.filter((flag) => !flags.includes(flag)),
  );

  const source = await (url === undefined ? fileSource(configPath(common)) : remoteSource(url, settings));
  const cwd = process.cwd();
  const withText = (text: string) => {
    if (!source) return new Config(common);
    const { name, isRemote } = source;
    return new Config(common, parseConfig(text, { path: name, directory: isRemote ? cwd : dirname(name), isRemote }));
  };
  const config = withText(source?.text ?? '');
  await importPlugins(config.plugins);
  return { config, flags, source, withText };
}
