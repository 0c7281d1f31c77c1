// Splits an operand into a store and a key. The key is not normalised: `..` and `//` are legal in keys.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { unescape } from 'node:querystring';
import { pathToFileURL } from 'node:url';
import { isWebUrl } from '../../config/query.js';
import type { StoreSpec } from '../../config/store-spec.js';
import { pathOf } from '../../drivers/local/index.js';
import { PRIVATE_DIRECTORY } from '../../drivers/local/tree.js';
import { keyBelow, upFrom } from '../../objects/local-path.js';
import { labelOf, parseSource } from '../../store/source.js';
import { canonicalPath, isDirectory } from '../../support/canonical-path.js';

export interface Address {
  spec: StoreSpec;
  key: string;
  /** Prepended to a key to display it as a path. It holds no secret. */
  lead: string;
}

/** Gives the spec of a URL or a name, with the options of the flags and the config file. */
export type Resolve = (source: string) => StoreSpec;

/**
 * A local URL does not separate store from key, so look for the private directory that marks a store's root. Outside
 * any store, a missing path is a key in the nearest directory, unless it `isBucket`.
 */
function addressInDirectory(url: string, query: string, resolve: Resolve, isBucket: boolean): Address {
  const path = canonicalPath(pathOf(parseSource(url)));
  const directories = [...upFrom(path)].filter(isDirectory);
  const marked = directories.find((at) => existsSync(join(at, PRIVATE_DIRECTORY)));
  const root = marked ?? (isBucket ? path : directories[0]) ?? '/';
  const { key } = keyBelow(root, path, url);
  return { spec: resolve(pathToFileURL(root).href + query), key, lead: `local://${join(root, '/')}` };
}

/** A URL with a query, which may be a signature, addresses one file only: no other URL can be derived from it. */
function addressOnWeb(url: string, resolve: Resolve): Address {
  const [, origin = '', path = '', query = ''] = /^(\w+:\/\/[^/?#]*)\/?([^?#]*)(\?[^#]*)?/s.exec(url) ?? [];
  const cut = path.lastIndexOf('/', path.includes('*') && !query ? path.indexOf('*') : Infinity) + 1;
  const directory = `${origin}/${path.slice(0, cut)}`;
  return {
    spec: resolve(query ? url : directory),
    key: unescape(path.slice(cut)),
    lead: labelOf(parseSource(directory)),
  };
}

export function addressOfUrl(typed: string, resolve: Resolve, isBucket = false): Address {
  if (isWebUrl(typed)) return addressOnWeb(typed, resolve);
  const [, bucket = '', slash = '', key = '', query = ''] = /^([^:]+:\/\/[^/?]*)(\/?)([^?]*)(.*)$/s.exec(typed) ?? [];
  if (/^(local|file):/i.test(bucket)) return addressInDirectory(bucket + slash + key, query, resolve, isBucket);
  return { spec: resolve(bucket + query), key, lead: `${bucket}/` };
}
