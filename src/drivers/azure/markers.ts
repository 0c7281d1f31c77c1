// A directory marker is stored either as the blob `dir/`, or as the folder blob `dir` with hdi_isfolder=true, which
// blobfuse and Hadoop write and hierarchical accounts show for every directory. The driver presents both as `dir/`.
import type { Call, DescribedObject, ObjectDetails, ObjectInfo, WriteOptions } from '../../store/driver.js';
import { isStoreError, requireExpected, StoreError } from '../../store/errors.js';
import { ignore } from '../../support/promises.js';
import type { Blobs } from './blobs.js';
import { hasCode } from './errors.js';

const FOLDER_FLAG = 'hdi_isfolder';

export function isFolderBlob({ key, size, details }: ObjectInfo): boolean {
  return size === 0 && !key.endsWith('/') && details?.metadata[FOLDER_FLAG]?.toLowerCase() === 'true';
}

/** Converts a stored blob to the object that the driver's callers see. */
export function asKey(blob: DescribedObject): DescribedObject {
  if (!isFolderBlob(blob)) return blob;
  const metadata = Object.fromEntries(Object.entries(blob.details.metadata).filter(([name]) => name !== FOLDER_FLAG));
  return { ...blob, key: `${blob.key}/`, details: { ...blob.details, metadata } };
}

function flagged({ headers, metadata }: ObjectDetails): ObjectDetails {
  return { headers, metadata: { ...metadata, [FOLDER_FLAG]: 'true' } };
}

export class Markers {
  constructor(
    private readonly blobs: Blobs,
    /** Undefined if the account's namespace type could not be determined. */
    private readonly isHierarchical: boolean | undefined,
  ) {}

  /** The blobs that mark this directory, by their stored names. The first takes precedence. */
  async stored(key: string, call?: Call): Promise<DescribedObject[]> {
    const { bare, slashed } = await this.lookUp(key, call);
    return [bare && isFolderBlob(bare) ? bare : [], slashed ?? []].flat();
  }

  /** Undefined if there is no folder blob, or if access is denied: its name is outside the directory's own prefix. */
  async folderBlob(key: string, call?: Call): Promise<DescribedObject | undefined> {
    const bare = await this.probe(key.slice(0, -1), call, 'denied');
    return bare && isFolderBlob(bare) ? bare : undefined;
  }

  /** An existing marker keeps its form. A new one is `dir/` where the account is known to be flat. */
  async put(key: string, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    const { bare, slashed } = await this.lookUp(key, call);
    if (bare && isFolderBlob(bare)) {
      requireExpected(key, options.expect, bare.version);
      const update = () => this.update(bare, options.details.metadata, call);
      // The service makes a directory as soon as a blob is moved into it, perhaps before the directory itself is moved.
      const isMoved = options.inherit?.properties.key !== bare.key;
      const moved = { ...options, expect: bare.version };
      return asKey(await (isMoved ? this.blobs.accessControl.keep(bare.key, moved, update, call) : update()));
    }
    if (bare && this.isHierarchical)
      throw new StoreError('invalid', `${bare.key} is a file, and cannot be a directory`);
    if (bare || slashed || this.isHierarchical === false) return this.blobs.put(key, [], options, call);

    // Never without a condition: a file of this name may have appeared.
    const folder = { details: flagged(options.details), expect: options.expect ?? null, inherit: options.inherit };
    return { ...(await this.blobs.put(key.slice(0, -1), [], folder, call)), key };
  }

  /** A real directory cannot be written again, has no headers to set, and keeps its flag by itself. */
  private async update(folder: DescribedObject, metadata: ObjectDetails['metadata'], call?: Call) {
    const details = { headers: folder.details.headers, metadata };
    if (!this.isHierarchical && !this.blobs.seenHierarchical) {
      try {
        return await this.blobs.setDetails(folder, flagged(details), call);
      } catch (error) {
        // Only a hierarchical account refuses the flag. On a flat one, the folder would become a file without it.
        if (this.isHierarchical === false || !hasCode(error, 'InvalidMetadata')) throw error;
      }
    }
    const changed = await this.blobs.setDetails({ ...asKey(folder), key: folder.key }, details, call);
    return { ...changed, details: flagged(details) };
  }

  /** Makes a write to a file's name. A folder blob there fails its condition for good, though `head` shows no file. */
  async unlessDirectory(name: string, write: Promise<ObjectInfo>, call?: Call): Promise<ObjectInfo> {
    try {
      return await write;
    } catch (error) {
      if (!hasCode(error, 'BlobAlreadyExists', 'PathAlreadyExists')) throw error;
      if (!(await this.folderBlob(`${name}/`, call).catch(ignore))) throw error;
      throw new StoreError('invalid', `${name} is a directory, and cannot be a file`);
    }
  }

  private async lookUp(key: string, call?: Call) {
    const [bare, slashed] = await Promise.all([
      this.probe(key.slice(0, -1), call, 'denied'),
      this.isHierarchical ? undefined : this.probe(key, call),
    ]);
    // A hierarchical account ignores the slash, and answers twice for one blob.
    return { bare, slashed: slashed?.version === bare?.version ? undefined : slashed };
  }

  private async probe(name: string, call?: Call, ...absences: 'denied'[]): Promise<DescribedObject | undefined> {
    try {
      return await this.blobs.head(name, call);
    } catch (error) {
      if (isStoreError(error, 'not-found', 'invalid', ...absences) && !error.retryable) return undefined;
      throw error;
    }
  }
}
