// How keys form a tree. A directory's key is its prefix: empty for the root, and otherwise ending in `/`.

export function isDirectoryKey(key: string): boolean {
  return key === '' || key.endsWith('/');
}

/** `a/` for both `a/b` and `a/b/`. The root is its own parent. */
export function parentOf(key: string): string {
  return key.length < 2 ? '' : key.slice(0, key.lastIndexOf('/', key.length - 2) + 1);
}

/** `b` for both `a/b` and `a/b/`. */
export function nameOf(key: string): string {
  return key.slice(parentOf(key).length, key.endsWith('/') ? -1 : undefined);
}

/** The longest name that a path may have in it, in bytes. */
export const MAX_NAME_BYTES = 255;

/** `a/` and `a/b/` for `a/b/c`. */
export function ancestorsOf(key: string): string[] {
  const parent = parentOf(key);
  return parent === '' ? [] : [...ancestorsOf(parent), parent];
}
