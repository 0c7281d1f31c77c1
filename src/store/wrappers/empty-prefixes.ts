// When the client of an overwrite goes away, MinIO can leave a directory on its disk. Once the object is deleted, it
// lists that as a prefix with no key below it, which would take the file's name for good.
import type { Driver } from '../driver.js';
import { hasObjects } from '../listing.js';
import { forwardTo } from './forward.js';

/** Lists a prefix at or below one of these keys only if it has an object. Other listings cost no more. */
export function withoutEmptyPrefixes(inner: Driver, cutKeys: readonly string[]): Driver {
  if (cutKeys.length === 0 || inner.capabilities.realDirectories) return inner;
  const suspects = new Set(cutKeys.map((key) => `${key}/`));
  return {
    ...forwardTo(inner),
    async list(request, call) {
      const page = await inner.list(request, call);
      const doubted = page.prefixes.filter((prefix) => suspects.has(prefix) || suspects.has(request.prefix));
      const empty = new Set<string>();
      for (const prefix of doubted) if (!(await hasObjects(inner, prefix))) empty.add(prefix);
      return empty.size === 0 ? page : { ...page, prefixes: page.prefixes.filter((prefix) => !empty.has(prefix)) };
    },
  };
}
