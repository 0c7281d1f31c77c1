// Key order, and how keys form a tree. A directory's key is its prefix: empty for the root, and otherwise ending in
// `/`. Nothing here normalises a key.

/** Moves surrogates above the rest of the basic plane, where UTF-8 has the code points that they stand for. */
function utf8Rank(unit: number): number {
  if (unit < 0xd800) return unit;
  return unit < 0xe000 ? unit + 0x2000 : unit - 0x800;
}

/** The order of UTF-8 bytes, in which stores list. JavaScript's own order is that of UTF-16. */
export function compareKeys(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const [x, y] = [a.charCodeAt(i), b.charCodeAt(i)];
    if (x !== y) return utf8Rank(x) - utf8Rank(y);
  }
  return a.length - b.length;
}

/** The prefix whose listing shows this key as an object: `a/` for `a/b`, and for the marker `a/` itself. */
export function directoryOf(key: string): string {
  return key.slice(0, key.lastIndexOf('/') + 1);
}

/** Whether a file system would read the key as another path, because a segment is empty, `.` or `..`. */
export function hasPathTricks(key: string): boolean {
  return /^\/|\/\/|(^|\/)\.\.?(\/|$)/.test(key);
}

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
