// A folder's path ends in a slash, and the root's is empty.
export const asFolder = (path: string): string => (path === '' || path.endsWith('/') ? path : `${path}/`);

export const parentOf = (path: string): string => path.replace(/[^/]*\/?$/, '');

export const nameOf = (path: string): string => path.slice(parentOf(path).length).replace(/\/$/, '');

/** The folders from just below the root down to `folder`. */
export const ancestryOf = (folder: string): string[] => (folder ? [...ancestryOf(parentOf(folder)), folder] : []);

/** The extension keeps its dot. A leading dot starts none. */
export function splitExtension(name: string): [stem: string, extension: string] {
  const dot = name.lastIndexOf('.');
  return dot > 0 ? [name.slice(0, dot), name.slice(dot)] : [name, ''];
}

export const isValidName = (name: string): boolean => !['', '.', '..'].includes(name) && !name.includes('/');

/** Whether `folder` is one of the entries, or below one. */
export const isWithin = (entries: { path: string }[], folder: string): boolean =>
  entries.some(({ path }) => path.endsWith('/') && folder.startsWith(path));

export const canMoveTo = (entries: { path: string }[], folder: string): boolean =>
  !isWithin(entries, folder) && entries.some(({ path }) => parentOf(path) !== folder);
