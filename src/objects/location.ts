import type { ObjectInfo } from '../store/driver.js';
import type { Store } from '../open/index.js';
import { PlainFiles } from '../drivers/local/plain-files.js';

/** An object, a directory or a glob in an open store. */
export interface Location {
  store: Store;
  key: string;
  /** What it is called in a directory that it is copied into. Empty if its contents are meant. */
  name: string;
  /** For a local path, which is read as a store but not written as one. */
  files?: PlainFiles;
  /** The names that listings have passed over so far, such as symbolic links, each with the reason. */
  passedOver?: ReadonlyMap<string, string>;
  /** Any key of the store, as the user would write it. */
  show(key: string): string;
}

export type Endpoint = Pick<Location, 'store' | 'key' | 'files'>;

/** The two ends of a copy. `object` is what `from` was seen to hold. */
export interface Ends {
  from: Endpoint;
  object: ObjectInfo;
  to: Endpoint;
}

/** Two starts of an address that were found to lead to one place. */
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
