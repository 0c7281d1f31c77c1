// A directory bucket lists only prefixes that end in `/`. Any other is served by filtering its directory's listing.
import type { ListPage, ListRequest } from '../../store/driver.js';
import { compareKeys, directoryOf } from '../../store/keys.js';

interface Position {
  /** The store's cursor for the page. */
  cursor?: string;
  /** The page's matches up to this name have been returned. */
  after?: string;
}

/** Always asks for whole pages: with the caller's limit, each key that does not match could cost a request. */
export async function listPartialPrefix(
  list: (request: ListRequest) => Promise<ListPage>,
  { prefix, recursive, limit = Infinity, cursor: position = '{}' }: ListRequest,
): Promise<ListPage> {
  const { cursor, after = '' } = JSON.parse(position) as Position;
  const page = await list({ prefix: directoryOf(prefix), recursive, cursor });
  const matches = [...page.objects.map(({ key }) => key), ...page.prefixes]
    .filter((name) => name.startsWith(prefix) && compareKeys(name, after) > 0)
    .sort(compareKeys);
  const taken = new Set(matches.slice(0, limit));
  const next: Position | undefined =
    matches.length > limit ? { cursor, after: matches[limit - 1] } : page.cursor ? { cursor: page.cursor } : undefined;
  return {
    objects: page.objects.filter(({ key }) => taken.has(key)),
    prefixes: page.prefixes.filter((folded) => taken.has(folded)),
    cursor: next && JSON.stringify(next),
  };
}
