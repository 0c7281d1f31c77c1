// What the entry table's rows say of a name, which a file, a subdirectory and another program's marker may all have.
import type { ObjectInfo } from '../../store/driver.js';
import type { Stamp } from './clock.js';
import type { EntryTable } from './entry-table.js';
import type { Entry } from './entry.js';
import { FOLDER_SUFFIX, hasFolderSuffix, isTypedAsDirectory } from './markers.js';

export type Known = { checked: Stamp } & (
  | { kind: 'absent' }
  | { kind: 'directory'; entryName: string }
  | { kind: 'file'; object: ObjectInfo; described: boolean }
);

export interface KnownMarker {
  checked: Stamp;
  object: ObjectInfo | undefined;
  described: boolean;
}

const ifRecent = (entry: Entry | null | undefined, since: Stamp) =>
  entry && entry.checked >= since ? entry : undefined;

const asDirectory = ({ name, checked }: Entry): Known => ({ kind: 'directory', entryName: name, checked });

export function knownAt(table: EntryTable, directory: string, name: string, since: Stamp): Known | undefined {
  const entries = table.getEach(directory, name, `${name}/`, name + FOLDER_SUFFIX);
  const file = ifRecent(entries[0], since);
  const folder = ifRecent(entries[1], since);
  const oldMarker = ifRecent(entries[2], since);
  if (folder?.present) return asDirectory(folder);
  if (file?.object && isTypedAsDirectory(file.object)) return asDirectory(file);
  if (oldMarker?.object && hasFolderSuffix(oldMarker.object)) return asDirectory(oldMarker);
  if (file?.object && !hasFolderSuffix(file.object)) {
    return { kind: 'file', object: file.object, described: file.described, checked: file.checked };
  }
  const listed = table.listing(directory)?.completed ?? 0;
  const checked = Math.max(listed, file?.checked ?? 0, folder?.checked ?? 0, oldMarker?.checked ?? 0);
  return checked >= since ? { kind: 'absent', checked } : undefined;
}
