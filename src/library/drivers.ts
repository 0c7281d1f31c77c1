import { withoutUrlSecrets } from '../config/query.js';
import { addProvider, hasProvider } from '../drivers/index.js';
import type { Driver } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import type { Provider, StoreOptions } from '../store/provider.js';
import { labelOf, splitLocation } from '../store/source.js';
import type { Log } from '../support/log.js';
import { asStoreError } from './errors.js';
import { warnOfUnknown } from './warnings.js';

export interface DriverSource {
  /** The NAME of `scheme://NAME/prefix`. The driver addresses the whole bucket; a wrapper adds the prefix. */
  bucket: string;
  options: StoreOptions;
  log: Log;
}

export type DriverFactory = (source: DriverSource) => Driver | Promise<Driver>;

export interface RegisterOptions {
  /** Takes the place of the scheme's driver, built in or not, for the stores that are opened from now on. */
  replace?: boolean;
}

/** Their URLs name no bucket, so a driver that replaces theirs is given all that follows `://`. */
const WITHOUT_BUCKETS = ['local', 'file', 'mem', 'http', 'https'];

export function hasDriver(scheme: string): boolean {
  return hasProvider(scheme.toLowerCase());
}

/** Registers a driver for `scheme://` in this process. Wrappers add retries, conditions, prefixes and policy. */
export function registerDriver(scheme: string, factory: DriverFactory, settings?: RegisterOptions): void {
  warnOfUnknown('registerDriver', settings, ['replace']);
  if (typeof factory !== 'function')
    throw new StoreError('invalid', 'registerDriver needs a function that gives a driver');
  const connect: Provider = async (source, { log }) => {
    const { options, location } = source;
    const { bucket, prefix } = WITHOUT_BUCKETS.includes(scheme)
      ? { bucket: location, prefix: '' }
      : splitLocation(source);
    // The identity names the journal, so it must differ for buckets of the same name on different servers.
    const realm = [options.endpoint && withoutUrlSecrets(options.endpoint), options.account].filter(Boolean);
    const identity = labelOf({ ...source, location: [...realm, bucket].join('/') });
    return { driver: await factory({ bucket, options, log }), prefix, identity };
  };
  try {
    addProvider(scheme, connect, settings?.replace === true);
  } catch (error) {
    throw asStoreError(error);
  }
}
