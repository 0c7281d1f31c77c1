import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { isWebUrl } from '../config/query.js';
import { StoreError } from '../store/errors.js';
import { parseSource } from '../store/source.js';
import { asStoreError } from './errors.js';

export interface ParsedLocation {
  /** In lower case. It is `local` for a plain path. */
  scheme: string;
  /** The host of a web server. Empty for a local path. */
  bucket: string;
  /** As it was typed, except that a web address is decoded. */
  key: string;
  isRemote: boolean;
}

/** Splits a URL or a local path. Its query and credentials are left out. */
export function parseLocation(text: string): ParsedLocation {
  if (!/^[a-z][a-z\d+.-]*:\/\//i.test(text)) return { scheme: 'local', bucket: '', key: text, isRemote: false };
  try {
    const { scheme, location } = parseSource(text);
    if (scheme === 'local') return { scheme, bucket: '', key: location, isRemote: false };
    if (scheme === 'file') return parseLocation(fileURLToPath(text));
    if (isWebUrl(text)) {
      const { host, pathname } = new URL(text);
      return { scheme, bucket: host, key: unescape(pathname.slice(1)), isRemote: true };
    }
    const [bucket = ''] = location.split('/', 1);
    return { scheme, bucket, key: location.slice(bucket.length + 1), isRemote: scheme !== 'mem' };
  } catch (error) {
    // The text may hold a secret, and so may an error that quotes it.
    throw error instanceof TypeError
      ? new StoreError('invalid', 'the location is not a valid URL')
      : asStoreError(error);
  }
}
