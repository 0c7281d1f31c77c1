import type { Driver } from '../store/driver.js';
import type { StoreOptions } from '../store/provider.js';
import { addProvider } from '../drivers/index.js';
import { splitLocation } from '../store/source.js';
import type { Log } from '../support/log.js';
import { asStoreError } from './errors.js';

export interface DriverSource {
  /** The NAME of `scheme://NAME/prefix`. The driver addresses all of it, and a layer adds the prefix. */
  bucket: string;
  options: StoreOptions;
  log: Log;
}

export type DriverFactory = (source: DriverSource) => Driver | Promise<Driver>;

/** Makes `scheme://` a store in this process. Retries, conditions, prefixes and policy are laid over the driver. */
export function registerDriver(scheme: string, factory: DriverFactory): void {
  try {
    addProvider(scheme, async (source, { log }) => {
      const { options } = source;
      const { bucket, prefix } = splitLocation(source);
      // A journal belongs to an identity, so two servers' buckets of one name must not share one.
      const realm = [options.endpoint?.replace(/(?<=\/\/)[^/]*@|\?.*/gs, ''), options.account].filter(Boolean);
      const identity = `${scheme}://${[...realm, bucket].join('/')}`;
      return { driver: await factory({ bucket, options, log }), prefix, identity };
    });
  } catch (error) {
    throw asStoreError(error);
  }
}
