// Parts what was typed into a store and a key in it. The key stays as it was typed: `..` and `//` may be in one.
import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { unescape } from 'node:querystring';
import { pathToFileURL } from 'node:url';
import { isWebUrl } from '../../config/query.js';
import type { StoreSpec } from '../../config/store-spec.js';
import { canonicalPath } from '../../daemon/paths.js';
import { pathOf } from '../../drivers/local/index.js';
import { PRIVATE_DIRECTORY } from '../../drivers/local/tree.js';
import { labelOf, parseSource } from '../../store/source.js';

export interface Address {
  spec: StoreSpec;
  key: string;
  /** What goes before a key to make a path of it, with no secret. */
  lead: string;
  /** The store is this directory, and is a store only so that it can be read as one. */
  plainRoot?: string;
}

/** Gives the spec of a URL or a name, with the options of the flags and the config file. */
export type Resolve = (source: string) => StoreSpec;

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

function* upFrom(path: string): Generator<string> {
  for (; path !== '/'; path = dirname(path)) yield path;
}

/** `typed` says whether the key ends in a slash, and how its user names the root. */
export function keyBelow(root: string, path: string, typed: string): Pick<Address, 'key' | 'lead'> {
  const name = relative(root, path);
  const key = name !== '' && typed.endsWith('/') ? `${name}/` : name;
  const isSpelledOut = key !== '' && `/${typed}`.endsWith(`/${key}`);
  return { key, lead: isSpelledOut ? typed.slice(0, -key.length) : join(root, '/') };
}

export function addressOfPath(typed: string): Address {
  const path = canonicalPath(typed);
  const root = [...upFrom(dirname(path))].find(isDirectory) ?? '/';
  const spec: StoreSpec = { type: 'plain', url: pathToFileURL(root).href, options: {}, policy: {} };
  return { spec, plainRoot: root, ...keyBelow(root, path, typed) };
}

/** The URL does not say where the store ends and the key begins. A store that has been written to shows its root. */
function addressInDirectory(url: string, query: string, resolve: Resolve): Address {
  const path = canonicalPath(pathOf(parseSource(url)));
  const directories = [...upFrom(path)].filter(isDirectory);
  const root = directories.find((at) => existsSync(join(at, PRIVATE_DIRECTORY))) ?? directories[0] ?? '/';
  const { key } = keyBelow(root, path, url);
  return { spec: resolve(pathToFileURL(root).href + query), key, lead: `local://${join(root, '/')}` };
}

/** With a query, which may be a signature, the URL is of one file and no other can be derived from it. */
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

export function addressOfUrl(typed: string, resolve: Resolve): Address {
  if (isWebUrl(typed)) return addressOnWeb(typed, resolve);
  const [, bucket = '', slash = '', key = '', query = ''] = /^([^:]+:\/\/[^/?]*)(\/?)([^?]*)(.*)$/s.exec(typed) ?? [];
  if (/^(local|file):/i.test(bucket)) return addressInDirectory(bucket + slash + key, query, resolve);
  return { spec: resolve(bucket + query), key, lead: `${bucket}/` };
}
