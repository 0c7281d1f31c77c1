// Directories that exist with no marker and no file: the folders of a hierarchical bucket, and those that hold only the
// parts of a dead upload. Each is shown with a virtual marker, so that it is found, moved and removed like any other.
import type { Call, Deletion, DescribedObject } from '../../store/driver.js';
import type { StoreError } from '../../store/errors.js';
import { directoryOf } from '../../store/keys.js';
import type { Folder, Folders } from './folders.js';
import { failuresOf } from './objects.js';
import type { Uploads } from './uploads.js';

/** The version of a virtual marker. No generation looks like it. */
export const VIRTUAL = 'directory';

export function virtualMarker({ name, updateTime }: Folder): DescribedObject {
  const modified = Date.parse(updateTime ?? '') || Date.now();
  return { key: name, version: VIRTUAL, size: 0, modified, details: { headers: {}, metadata: {} } };
}

export class Directories {
  /** Where listings have met the parts of others' uploads. A directory is listed before it is removed. */
  private readonly withParts = new Set<string>();

  constructor(
    readonly folders: Folders,
    private readonly uploads: Uploads,
  ) {}

  /** Takes note of a listed key, and tells whether it is a part that no upload of ours will remove. */
  meet(key: string): boolean {
    const isStray = this.uploads.isStray(key);
    if (isStray) this.withParts.add(directoryOf(key));
    return isStray;
  }

  /** The virtual marker of a directory that has no real one, if the directory exists. */
  async find(key: string, call?: Call): Promise<DescribedObject | undefined> {
    const [part] = this.withParts.has(key) ? await this.uploads.straysIn(key, call) : [];
    const folder = part ? { name: key, updateTime: part.updated } : await this.folders.get(key, call);
    return folder && virtualMarker(folder);
  }

  /** Removes what would keep these directories in being after their markers, and gives those that failed. */
  async removeAll(markers: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const failures = new Map<string, StoreError>();
    const depthOf = ({ key }: Deletion) => key.split('/').length;
    // A folder can go only after those within it, and must be tried again with one that failed.
    for (const depth of [...new Set(markers.map(depthOf))].sort((a, b) => b - a)) {
      const level = markers.filter((marker) => depthOf(marker) === depth);
      for (const [failed, error] of await failuresOf(level, call, ({ key }) => this.remove(key, call))) {
        for (const { key } of markers) if (failed.startsWith(key)) failures.set(key, error);
      }
    }
    return failures;
  }

  /** Another client's upload that was not dead finds its parts gone, and must begin again. */
  private async remove(key: string, call?: Call): Promise<void> {
    if (this.withParts.has(key)) await this.uploads.remove(await this.uploads.straysIn(key, call), call);
    this.withParts.delete(key);
    await this.folders.deleteIfEmpty(key, call);
  }
}
