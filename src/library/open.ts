// library/ is the public API of `import 'bucketmount'`: `openStore`, `mount` and `registerDriver`. It validates
// options, calls objects/, open/ or daemon/, and reports failures as `StoreError`. It may import any folder except cli/
// and server/.
import { statSync } from 'node:fs';
import { isFor, readGiven, type OptionTable } from '../config/table.js';
import { duration } from '../config/values.js';
import { contextFor, TRANSFER_OPTIONS } from '../objects/settings.js';
import { Transfers } from '../objects/transfers.js';
import { openSpec, type Store } from '../open/index.js';
import type { Authorize } from '../policy/index.js';
import { NO_LOG, type Log } from '../support/log.js';
import { UserError } from '../support/user-error.js';
import { CONFIG_KEYS, configure, type ConfigOptions, type ConfigSource } from './config-source.js';
import type { StoreDefaults } from './defaults.js';
import { asStoreError, typed } from './errors.js';
import { ObjectStore } from './object-store.js';
import { assignmentsOf, refuseUnknown, type Settings } from './settings.js';
import {
  SOURCE_KEYS,
  splitSource,
  STORE_SETTINGS,
  type SourceObject,
  type SourceOptions,
  type StoreSource,
} from './store-sources.js';
import { warnOnce } from './warnings.js';
import { startWatching } from './watch.js';

const OPTIONS = { ...STORE_SETTINGS, ...TRANSFER_OPTIONS };

const WATCH_OPTIONS = {
  watch: { kind: duration({ least: '10ms', most: '7d' }), summary: 'How often to read the config again' },
} satisfies OptionTable;

export interface OpenOptions extends SourceOptions, ConfigOptions, Settings<typeof TRANSFER_OPTIONS> {
  /** Called for every operation, in addition to the access rules. A refusal fails the operation as `denied`. */
  authorize?: Authorize;
  /** What uploads and links get unless a call says otherwise. */
  defaults?: StoreDefaults;
  /** A pino logger, or `console`. Nothing is logged without one. */
  log?: Log;
  /** Applies changes of the config, which is read this often: with `true`, a file each second and a URL every 30. */
  watch?: boolean | string | number;
  /** Called after each reload. With an error, the old config is still in force. */
  onReload?: (error?: Error) => void;
}

const KNOWN = [
  ...SOURCE_KEYS,
  ...CONFIG_KEYS,
  ...Object.keys(OPTIONS),
  'authorize',
  'defaults',
  'log',
  'watch',
  'onReload',
];

function intervalFor(source: ConfigSource | undefined, given: OpenOptions['watch']): number {
  if (!source || !(source.isRemote || statSync(source.name).isFile())) {
    throw new UserError('watch needs a config file or URL. Name one in the config option');
  }
  const { watch } = readGiven(WATCH_OPTIONS, assignmentsOf(WATCH_OPTIONS, given === true ? {} : { watch: given }));
  return watch ?? (source.isRemote ? 30_000 : 1000);
}

function reporter(log: Log, onReload: OpenOptions['onReload']) {
  return (error?: Error) => {
    const refusal = error && `Not reloaded; the running settings stay in force: ${error.message}`;
    if (refusal) log.error(refusal);
    else log.info('Reloaded');
    // In a microtask, so that what the callback throws is not taken for a failed reload.
    if (onReload) queueMicrotask(() => onReload(asStoreError(error) as Error | undefined));
    else if (refusal && log === NO_LOG) warnOnce(refusal);
  };
}

function stopOnClose(store: Store, stop: () => Promise<void>): void {
  const close = store.close.bind(store);
  store.close = () => stop().then(close);
}

async function open(options: OpenOptions & { source?: StoreSource }): Promise<ObjectStore> {
  refuseUnknown('openStore', options, KNOWN);
  const { authorize, defaults, log = NO_LOG, watch, onReload, ...rest } = options;
  const { reference, settings } = splitSource(rest);
  const { config, flags, source, withText } = await configure(OPTIONS, settings);
  const interval = watch === undefined || watch === false ? undefined : intervalFor(source, watch);
  const values = config.values(
    TRANSFER_OPTIONS,
    flags.filter((flag) => isFor(TRANSFER_OPTIONS, flag)),
  );

  const base = process.cwd();
  const context = { ...contextFor(values, log), authorize, mayBeMissing: true };
  const store = await openSpec(config.resolveStore(reference, flags, base), context);
  if (source && interval !== undefined) {
    const apply = (text: string) => store.reload(withText(text).resolveStore(reference, flags, base));
    stopOnClose(store, startWatching({ source, interval, apply, report: reporter(log, onReload) }));
  }
  return new ObjectStore(store, new Transfers(values.memory, log), { log, defaults });
}

/** The bucket need not exist yet. */
export function openStore(options: SourceObject & OpenOptions): Promise<ObjectStore>;
/** The bucket need not exist yet. */
export function openStore(source: StoreSource, options?: OpenOptions): Promise<ObjectStore>;
export function openStore(first: StoreSource, second?: OpenOptions) {
  const isWhole = typeof first === 'object' && second === undefined;
  return typed(() => open(isWhole ? { ...first } : { ...second, source: first }));
}

/** The names of the config file's `[stores.NAME]`, each of which `openStore` takes. */
export function listStores(options: ConfigOptions & Pick<OpenOptions, 'caBundle'> = {}): Promise<string[]> {
  return typed(async () => (await configure(OPTIONS, { ...options })).config.storeNames);
}
