import type { Call, Driver, ObjectInfo } from '../store/driver.js';
import { isStoreError } from '../store/errors.js';
import { parentOf } from '../store/tree.js';

/** `a/` and `a/b/` for `a/b/c`. */
export function ancestorsOf(key: string): string[] {
  const parent = parentOf(key);
  return parent === '' ? [] : [...ancestorsOf(parent), parent];
}

/** Every object below the prefix, a page at a time. */
export async function* pagesBelow(store: Driver, prefix: string, call?: Call): AsyncGenerator<ObjectInfo[]> {
  let cursor: string | undefined;
  do {
    const page = await store.list({ prefix, recursive: true, cursor }, call);
    yield page.objects;
    cursor = page.cursor;
  } while (cursor);
}

/**
 * Any directory on the way to a key may have been mounted as a root, and so have a reserved prefix. This lists the one
 * that `prefixIn` names in each, and passes over the wider roots that the credentials do not reach.
 */
export async function* pagesInRoots(
  store: Driver,
  key: string,
  prefixIn: (root: string) => string,
  call?: Call,
): AsyncGenerator<{ root: string; objects: ObjectInfo[] }> {
  const roots = ['', ...ancestorsOf(`${key}.`)];
  for (const root of roots) {
    try {
      for await (const objects of pagesBelow(store, prefixIn(root), call)) yield { root, objects };
    } catch (error) {
      if (root === roots.at(-1) || !isStoreError(error, 'denied')) throw error;
    }
  }
}
