import { addProvider } from '../drivers/index.js';
import type { Driver } from '../store/driver.js';
import type { StoreOptions } from '../store/provider.js';
import { splitLocation } from '../store/source.js';
import type { Log } from '../support/log.js';
import { asStoreError } from './errors.js';

export interface DriverSource {
  /** The NAME of `scheme://NAME/prefix`. The driver addresses the whole bucket; a wrapper adds the prefix. */
  bucket: string;
  options: StoreOptions;
  log: Log;
}

export type DriverFactory = (source: DriverSource) => Driver | Promise<Driver>;

/** Registers a driver for `scheme://` in this process. Wrappers add retries, conditions, prefixes and policy. */
export function registerDriver(scheme: string, factory: DriverFactory): void {
  try {
    addProvider(scheme, async (source, { log }) => {
      const { options } = source;
      const { bucket, prefix } = splitLocation(source);
      // The identity names the journal, so it must differ for buckets of the same name on different servers.
      const realm = [options.endpoint?.replace(/(?<=\/\/)[^/]*@|\?.*/gs, ''), options.account].filter(Boolean);
      const identity = `${scheme}://${[...realm, bucket].join('/')}`;
      return { driver: await factory({ bucket, options, log }), prefix, identity };
    });
  } catch (error) {
    throw asStoreError(error);
  }
}
