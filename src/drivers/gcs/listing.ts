// Listings, without the parts of uploads.
import type { Call, ListPage, ListRequest } from '../../store/driver.js';
import { compareKeys } from '../../store/keys.js';
import type { Objects } from './objects.js';
import { describe } from './resources.js';
import { isPartKey } from './uploads.js';

const PAGE_SIZE = 1000;

interface Position {
  /** Inclusive. */
  startOffset?: string;
  pageToken?: string;
}

export async function listPage(objects: Objects, request: ListRequest, call?: Call): Promise<ListPage> {
  const { prefix, recursive, cursor, startAfter } = request;
  const maxResults = Math.min(request.limit ?? PAGE_SIZE, PAGE_SIZE);
  const position = cursor === undefined ? { startOffset: startAfter } : (JSON.parse(cursor) as Position);
  const query = { ...position, prefix, maxResults, delimiter: recursive ? undefined : '/' };
  const { items = [], prefixes = [], nextPageToken } = await objects.list(query, call);
  const found = items.map(describe);

  // Emulators leave prefixes out of the count, and repeat them on every page. A page that is too long is cut.
  const names = [...found.map(({ key }) => key), ...prefixes];
  const cut = names.length > maxResults ? names.sort(compareKeys)[maxResults] : undefined;
  const isBeforeCut = (key: string) => cut === undefined || compareKeys(key, cut) < 0;
  const next = cut === undefined ? nextPageToken && { ...position, pageToken: nextPageToken } : { startOffset: cut };
  return {
    objects: found.filter(({ key }) => isBeforeCut(key) && key !== startAfter && !isPartKey(key)),
    prefixes: prefixes.filter(isBeforeCut),
    ...(next && { cursor: JSON.stringify(next) }),
  };
}
