import type { Stamp } from '../../cache/metadata/clock.js';
import type { Known } from '../../cache/metadata/known.js';
import type { ObjectInfo } from '../../store/driver.js';
import type { FileState } from '../../writeback/file-state.js';

/** `entryName` is the metadata cache's entry that gave the answer, if one did. */
export type LookupResult = { checked: Stamp; entryName?: string } & (
  | { kind: 'absent' }
  | { kind: 'directory' }
  | { kind: 'stored'; object: ObjectInfo; described: boolean }
  | { kind: 'local'; file: FileState }
);

export function resultOf(name: string, known: Known | undefined): LookupResult | undefined {
  if (known?.kind !== 'file') return known;
  return { kind: 'stored', object: known.object, described: known.described, checked: known.checked, entryName: name };
}
