// library/ is the public API of `import 'bucketmount'`: `openStore`, `mount` and `registerDriver`. It validates
// options, calls objects/, open/ or daemon/, and reports failures as `StoreError`. It may import any folder except cli/
// and server/.
import { COMMON_OPTIONS, STORE_OPTIONS } from '../config/options.js';
import { POLICY_OPTIONS } from '../config/policy-options.js';
import { ANY_STORE_KEYS } from '../config/store-keys.js';
import { isFor } from '../config/table.js';
import { contextFor, TRANSFER_OPTIONS } from '../objects/settings.js';
import { Transfers } from '../objects/transfers.js';
import { openSpec } from '../open/index.js';
import type { Authorize } from '../policy/index.js';
import { StoreError } from '../store/errors.js';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import type { StoreDefaults } from './defaults.js';
import { typed } from './errors.js';
import { ObjectStore } from './object-store.js';
import { configure, type Settings } from './settings.js';

const OPTIONS = {
  ...COMMON_OPTIONS,
  ...STORE_OPTIONS,
  ...POLICY_OPTIONS,
  ...TRANSFER_OPTIONS,
  publicUrl: ANY_STORE_KEYS.publicUrl,
};

const SILENT: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export interface OpenOptions extends Settings<typeof OPTIONS> {
  /** Called for every operation, in addition to the access rules. A refusal fails the operation as `denied`. */
  authorize?: Authorize;
  /** What uploads and links get unless a call says otherwise. */
  defaults?: StoreDefaults;
  /** A pino logger, or `console`. Nothing is logged without one. */
  log?: Log;
}

/** The names of the config file's `[stores.NAME]`, each of which `openStore` takes. */
export function listStores(options: Pick<OpenOptions, 'config'> = {}): Promise<string[]> {
  return typed(async () => (await configure(OPTIONS, options)).config.storeNames);
}

/** `source` is a URL, or `NAME` or `NAME:path` from the config file. The bucket need not exist yet. */
export function openStore(source: string, options?: OpenOptions): Promise<ObjectStore>;
export function openStore(options: OpenOptions & { source: string }): Promise<ObjectStore>;
export function openStore(first: string | (OpenOptions & { source: string }), second?: OpenOptions) {
  return typed(async () => {
    const {
      source,
      authorize,
      defaults,
      log = SILENT,
      ...settings
    } = typeof first === 'string' ? { ...second, source: first } : { ...first };
    if (typeof source !== 'string') throw new StoreError('invalid', 'openStore needs a source, such as s3://bucket');
    const { config, flags } = await configure(OPTIONS, settings);
    const values = config.values(
      TRANSFER_OPTIONS,
      flags.filter((flag) => isFor(TRANSFER_OPTIONS, flag)),
    );
    const store = await openSpec(config.resolveStore(source, flags), { ...contextFor(values, log), authorize });
    return new ObjectStore(store, new Transfers(values.memory, log), { log, defaults });
  });
}
