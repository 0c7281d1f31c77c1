// From a URL, `NAME`, `NAME:path` or a description in code to the spec of a store and of all its members.
import { existsSync } from 'node:fs';
import { UserError } from '../support/user-error.js';
import type { Description, StoreReference } from './description.js';
import type { ConfigFile } from './file.js';
import { STORE_OPTIONS } from './options.js';
import { mergePolicies, POLICY_OPTIONS } from './policy-options.js';
import { isUrl, splitQuery, withoutSecrets } from './query.js';
import { notFound } from './spelling.js';
import type { DriverOptions, PlainSpec, PoolSpec, StoreSpec } from './store-spec.js';
import { pick, within } from './table.js';
import { absolutePath } from './values.js';

const SCHEME = /^(s3|r2|b2|minio|gc?s|az|azure|https?|local|file|mem)$/i;

/** Options from outside the store's table. Keys other than store and policy options are ignored. */
export interface Surroundings {
  /** Overridden by the store's own table. */
  defaults: object;
  /** These override the store's own table. */
  overrides: object;
}

/** A relative directory starts from `base`, since a daemon opens the store again after leaving the working directory. */
function readUrl(text: string, base: string): Pick<PlainSpec, 'url' | 'options'> {
  if (!isUrl(text)) throw new UserError('give a URL, such as s3://bucket/prefix or local://directory');
  const { url, options } = splitQuery(text, base);
  const relative = /^(?:local:\/\/|file:\/\/(?!localhost\/))([^/].*)/is.exec(url)?.[1];
  return { url: relative === undefined ? url : `local://${absolutePath(relative, base)}`, options };
}

function poolOf(
  members: StoreSpec[],
  { weights, strategy }: Description,
): Pick<PoolSpec, 'members' | 'weights' | 'strategy'> {
  if (members.length === 0) throw new UserError('members is empty');
  if (weights && weights.length !== members.length) {
    throw new UserError(`weights must have one number for each of the ${members.length} members`);
  }
  if (weights?.every((weight) => weight === 0)) throw new UserError('weights must have a number above 0');
  if (weights && strategy && strategy !== 'weighted-random') {
    throw new UserError(`weights go with the strategy weighted-random, not with ${strategy}`);
  }
  return { members, weights, strategy: strategy ?? (weights ? 'weighted-random' : 'round-robin') };
}

function whyNoStores(file: ConfigFile | undefined): string {
  if (!file) return 'No config file was found. ';
  return file.stores.size === 0 ? `${file.path} has no [stores.NAME]. ` : '';
}

/** For what names no store, and was meant as a URL. */
function refuseMistypedUrl(typed: string, base: string): void {
  const [, scheme, rest = ''] = /^([a-z][a-z\d]*):\/(.*)$/is.exec(typed) ?? [];
  if (scheme !== undefined && SCHEME.test(scheme)) {
    const slashes = /^(local|file)$/i.test(scheme) ? '///' : '//';
    throw new UserError(`A URL has two slashes after its scheme: write ${scheme}:${slashes}${withoutSecrets(rest)}`);
  }
  const path = absolutePath(typed, base);
  if (typed !== '' && existsSync(`${path}/.`)) {
    throw new UserError(`"${typed}" is a directory, not a store. To use it as one, write local://${path}`);
  }
}

/** Builds a spec from the store's own table alone. `trail` lists the enclosing composites, to detect cycles. */
function describe(file: ConfigFile | undefined, typed: StoreReference, base: string, trail: string[]): StoreSpec {
  if (typeof typed !== 'string') return fromCode(typed, (reference) => describe(file, reference, base, trail));
  if (isUrl(typed)) return { type: 'plain', policy: {}, ...readUrl(typed, base) };

  const [, name = '', path] = /^([^:]*)(?::\/*(.+)?)?$/s.exec(typed) ?? [];
  const section = file?.stores.get(name);
  if (!file || !section) {
    refuseMistypedUrl(typed, base);
    const example = /^[\w.-]+$/.test(typed) ? typed : 'bucket/prefix or local://directory';
    const shown = withoutSecrets(typed).replace(/:.*/s, '');
    const remedy = `${whyNoStores(file)}Give a URL, such as s3://${example}`;
    throw notFound('store', shown, [...(file?.stores.keys() ?? [])], remedy);
  }
  if (trail.includes(name)) {
    throw new UserError(`${name} is a member of itself: ${[...trail.slice(trail.indexOf(name)), name].join(' > ')}`);
  }

  const keys = section.read();
  const common = { name, path, policy: pick(POLICY_OPTIONS, keys), publicUrl: keys.publicUrl };
  if ((keys.type ?? 'plain') === 'plain') {
    const { url, options } = within(`${section.place}: url`, () => readUrl(keys.url ?? '', file.directory));
    return { type: 'plain', ...common, url, options: { ...options, ...pick(STORE_OPTIONS, keys) } };
  }
  const member = (reference: StoreReference) => describe(file, reference, file.directory, [...trail, name]);
  return within(section.place, () => compositeOf(keys, common, member));
}

function compositeOf(
  keys: Description,
  common: Pick<PoolSpec, 'name' | 'path' | 'policy' | 'publicUrl'>,
  resolve: (reference: StoreReference) => StoreSpec,
): StoreSpec {
  const member = (key: string, reference: StoreReference = '') => within(key, () => resolve(reference));
  const { type, hot, cold, hotFor = Infinity, sweepEvery, primary, backup, members = [] } = keys;
  if (type === 'tiered')
    return { type, ...common, hot: member('hot', hot), cold: member('cold', cold), hotFor, sweepEvery };
  if (type === 'mirror')
    return { type, ...common, primary: member('primary', primary), backup: member('backup', backup) };
  const specs = members.map((reference) => member('members', reference));
  return { type: 'pool', ...common, ...poolOf(specs, keys) };
}

/** A description's options override those of its source, as flags do. */
function fromCode(keys: Description, resolve: (reference: StoreReference) => StoreSpec): StoreSpec {
  const { source, type = 'plain', credentials, client, clientOptions } = keys;
  const inner = source === undefined ? compositeOf(keys, { name: type, policy: {} }, resolve) : resolve(source);
  const code = Object.entries({ credentials, client, clientOptions }).filter(([, value]) => value !== undefined);
  const options = { ...pick(STORE_OPTIONS, keys), ...Object.fromEntries(code) };
  const spec =
    inner.type === 'plain' ? { ...inner, options: { ...inner.options, ...options } } : fillIn(inner, options);
  if (keys.name !== undefined) spec.name = keys.name;
  const policy = mergePolicies(inner.policy, pick(POLICY_OPTIONS, keys));
  return { ...spec, policy, publicUrl: keys.publicUrl ?? inner.publicUrl };
}

function signsInByItself({ credentials, client, clientOptions, anonymous, keyFile, profile }: DriverOptions): boolean {
  return [credentials, client, clientOptions, anonymous, keyFile, profile].some(Boolean);
}

/** Fills in unset options only: members may be on different providers, so their own settings always win. */
function fillIn(spec: StoreSpec, options: DriverOptions): StoreSpec {
  const fill = (member: StoreSpec) => fillIn(member, options);
  switch (spec.type) {
    case 'plain': {
      const outer = signsInByItself(spec.options) ? pick(STORE_OPTIONS, options) : options;
      return { ...spec, options: { ...outer, ...spec.options } };
    }
    case 'tiered':
      return { ...spec, hot: fill(spec.hot), cold: fill(spec.cold) };
    case 'mirror':
      return { ...spec, primary: fill(spec.primary), backup: fill(spec.backup) };
    case 'pool':
      return { ...spec, members: spec.members.map(fill) };
  }
}

function endsInUrl(reference: StoreReference = ''): boolean {
  return typeof reference === 'string' ? isUrl(reference) : endsInUrl(reference.source);
}

/** `base` is where a relative path in `typed` starts, and is left out for a source that the file itself gives. */
export function resolveSpec(
  file: ConfigFile | undefined,
  typed: StoreReference,
  { defaults, overrides }: Surroundings,
  base?: string,
): StoreSpec {
  const own = describe(file, typed, base ?? file?.directory ?? '.', []);
  const spec = fillIn(own, pick(STORE_OPTIONS, { ...defaults, ...overrides }));
  spec.policy = mergePolicies(pick(POLICY_OPTIONS, defaults), own.policy, pick(POLICY_OPTIONS, overrides));
  // A query typed on the command line overrides flags, so that two stores of one command can differ.
  const isTypedUrl = base !== undefined && endsInUrl(typed);
  if (spec.type === 'plain' && !isTypedUrl) Object.assign(spec.options, pick(STORE_OPTIONS, overrides));
  return spec;
}
