import { lookup } from 'mime-types';
import { isDirectoryKey } from './keys.js';

/** The content type that a key's name suggests. */
export function contentTypeOf(key: string): string {
  if (isDirectoryKey(key)) return 'application/x-directory';
  // The library takes a bare `json` for an extension, and a path is never bare.
  return lookup(`/${key}`) || 'application/octet-stream';
}
