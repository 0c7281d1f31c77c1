// config/ owns the option tables and the config file, and resolves them into plain-data specs of stores and mounts. It
// imports only support/. From weakest to strongest, an option comes from [defaults], the store's table, the mount's
// table, a BUCKETMOUNT_* variable or a flag.
import type { StoreReference } from './description.js';
import { findConfigFile, readConfigFile, type ConfigFile } from './file.js';
import { COMMON_OPTIONS, MOUNT_OPTIONS, STORE_OPTIONS, type CommonOptions, type MountOptions } from './options.js';
import { importPlugins } from './plugins.js';
import { mergePolicies, POLICY_OPTIONS } from './policy-options.js';
import { notFound } from './spelling.js';
import { ANY_STORE_KEYS } from './store-keys.js';
import type { StoreSpec } from './store-spec.js';
import { resolveSpec } from './stores.js';
import { isFor, pick, readGiven, withDefaults, within } from './table.js';
import type { Assignment, Given, OptionTable, Values } from './table.js';
import { givenByVariables } from './variables.js';

const STORE_SETTINGS = { ...STORE_OPTIONS, ...POLICY_OPTIONS };
const STORE_FLAGS = { ...STORE_SETTINGS, publicUrl: ANY_STORE_KEYS.publicUrl };

/** A [mounts] table by name, or the two operands of a command line with its working directory. */
export type MountTarget = { name: string } | { source: StoreReference; path: string; base: string };
export type MountOverrides = Given<typeof MOUNT_OPTIONS>;

export interface ResolvedMount {
  store: StoreSpec;
  path: string;
  /** Store options are not read from here but from `store`, which also reflects the store's own table. */
  options: MountOptions;
}

function overlay<Options extends object>(weaker: Options, stronger: Options): Options {
  return { ...weaker, ...stronger, ...mergePolicies(pick(POLICY_OPTIONS, weaker), pick(POLICY_OPTIONS, stronger)) };
}

/** Options from the environment and the flags. Read once, since relative paths depend on the working directory. */
export function mountOverrides(flags: Assignment[]): MountOverrides {
  return overlay(givenByVariables(MOUNT_OPTIONS), readGiven(MOUNT_OPTIONS, flags));
}

/** Undefined if there is no config file. */
export function configPath(flags: CommonOptions): string | undefined {
  return flags.config ?? givenByVariables(COMMON_OPTIONS).config ?? findConfigFile();
}

export class Config {
  readonly plugins: string[];
  private readonly file: ConfigFile | undefined;

  /** With `file`, it reads none. */
  constructor(flags: CommonOptions = {}, file?: ConfigFile) {
    const { plugin = [] } = { ...givenByVariables(COMMON_OPTIONS), ...flags };
    const path = file ? undefined : configPath(flags);
    this.file = path === undefined ? file : readConfigFile(path);
    this.plugins = [...(this.defaults.plugin ?? []), ...plugin];
  }

  /** Undefined if there is no config file on disk. */
  get path(): string | undefined {
    return this.file?.isRemote ? undefined : this.file?.path;
  }

  get storeNames(): string[] {
    return [...(this.file?.stores.keys() ?? [])];
  }

  get mountNames(): string[] {
    return [...(this.file?.mounts.keys() ?? [])];
  }

  private get defaults() {
    return this.file?.defaults.read() ?? {};
  }

  hasStore(word: string): boolean {
    return this.file?.stores.has(word) ?? false;
  }

  /** A command's own options. Those that a mount has too may also come from [defaults] or a variable. */
  values<Table extends OptionTable>(table: Table, flags: Assignment[]): Values<Table> {
    const inherited = pick(table, { ...this.defaults, ...givenByVariables(MOUNT_OPTIONS) });
    return withDefaults(table, { ...inherited, ...readGiven(table, flags) });
  }

  /** Flags other than store and policy options are ignored. Relative paths in `typed` start from `base`. */
  resolveStore(typed: StoreReference, flags: Assignment[] = [], base = '.'): StoreSpec {
    const given = readGiven(
      STORE_FLAGS,
      flags.filter((flag) => isFor(STORE_FLAGS, flag)),
    );
    const overrides = overlay(givenByVariables(STORE_SETTINGS), given);
    const spec = resolveSpec(this.file, typed, { defaults: this.defaults, overrides }, base);
    return { ...spec, publicUrl: given.publicUrl ?? spec.publicUrl };
  }

  resolveMount(target: MountTarget, overrides: MountOverrides): ResolvedMount {
    const { defaults, file } = this;
    const optionsWith = (stronger: object) =>
      withDefaults(MOUNT_OPTIONS, pick(MOUNT_OPTIONS, { ...defaults, ...stronger }));
    if ('source' in target) {
      const store = resolveSpec(file, target.source, { defaults, overrides }, target.base);
      return { store, path: target.path, options: optionsWith(overrides) };
    }

    const section = file?.mounts.get(target.name);
    if (!section) throw notFound('mount', target.name, this.mountNames, 'Give a source and a directory');
    const { source = '', path = '', ...own } = section.read();
    const stronger = overlay(own, overrides);
    const store = within(`${section.place}: source`, () =>
      resolveSpec(file, source, { defaults, overrides: stronger }),
    );
    return { store, path, options: optionsWith(stronger) };
  }
}

/** Reads the config file, if there is one, and imports every plugin, so that any store can then be opened. */
export async function loadConfig(flags: CommonOptions = {}): Promise<Config> {
  const config = new Config(flags);
  await importPlugins(config.plugins);
  return config;
}
