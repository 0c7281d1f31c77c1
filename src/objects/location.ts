import { PlainFiles } from '../drivers/local/plain-files.js';
import type { Store } from '../open/index.js';
import type { ObjectInfo } from '../store/driver.js';

/** An object, a directory or a glob in an open store. */
export interface Location {
  store: Store;
  key: string;
  /** The name that it gets when copied into a directory. Empty to copy only its contents. */
  name: string;
  /** Set for a local path, which is read through `store` but written as plain files. */
  files?: PlainFiles;
  /** The keys that listings have skipped so far, such as symbolic links, each with the reason. */
  passedOver?: ReadonlyMap<string, string>;
  /** Formats a key of this store as the user would type it. */
  show(key: string): string;
}

export type Endpoint = Pick<Location, 'store' | 'key' | 'files'>;

/** The source and destination of a copy. `object` is the source as it was listed or fetched by HEAD. */
export interface Ends {
  from: Endpoint;
  object: ObjectInfo;
  to: Endpoint;
}

/** Two address prefixes that lead to the same bucket or directory, as with a second host name or a bind mount. */
export interface RootAlias {
  inSource: string;
  inDestination: string;
}

export const LOCAL = 'local://';

export const rootsOf = ({ roots }: Store) => roots.map((root) => root.replace(/^(local:\/\/)\/\//, '$1/'));

/** The files behind a local path or a `local://` store. */
export function diskOf({ store, files }: Endpoint): PlainFiles | undefined {
  const [root, ...others] = rootsOf(store);
  if (files || others.length > 0 || !root?.startsWith(LOCAL)) return files;
  return new PlainFiles(root.slice(LOCAL.length, -1) || '/');
}

/** The keys by which `store` reaches the object that `other` has at `key`. Two stores may share a bucket. */
export function aliasesIn(store: Store, other: Store, key: string, rootAliases: RootAlias[] = []): string[] {
  const translate = (address: string) =>
    rootAliases
      .filter(({ inDestination }) => address.startsWith(inDestination))
      .map(({ inSource, inDestination }) => inSource + address.slice(inDestination.length));
  const addresses = rootsOf(other).flatMap((root) => [root + key, ...translate(root + key)]);
  return rootsOf(store).flatMap((root) =>
    addresses.filter((address) => address.startsWith(root)).map((at) => at.slice(root.length)),
  );
}
