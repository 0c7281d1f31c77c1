// A directory marker is stored either as the blob `dir/`, or as the folder blob `dir` with hdi_isfolder=true, which
// blobfuse and Hadoop write and hierarchical accounts show for every directory. The driver presents both as `dir/`.
import type { Call, DescribedObject, ObjectDetails, ObjectInfo, WriteOptions } from '../../store/driver.js';
import { isStoreError, requireExpected, StoreError } from '../../store/errors.js';
import type { Blobs } from './blobs.js';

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
      // A real directory has no headers to set, and cannot be written again.
      const details = flagged({ headers: bare.details.headers, metadata: options.details.metadata });
      return asKey(await this.blobs.setDetails(bare, details, call));
    }
    if (bare && this.isHierarchical) throw new StoreError('precondition', `${bare.key} is a file`);
    if (bare || slashed || this.isHierarchical === false) return this.blobs.put(key, [], options, call);

    // Never without a condition: a file of this name may have appeared.
    const folder = { details: flagged(options.details), expect: options.expect ?? null };
    return { ...(await this.blobs.put(key.slice(0, -1), [], folder, call)), key };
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
