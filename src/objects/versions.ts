// Lists, finds and deletes object versions in a versioned bucket.
import type { Call, Driver, KeptVersion, ObjectInfo } from '../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { isGlob } from './glob.js';
import { inParallel } from './parallel.js';
import { deepestFirst } from './removal.js';
import { asDirectory, notFound, selectDirectory, selectGlob, selectKey, type Selection } from './selection.js';

const PARALLEL_VERSIONS = 32;

/** Lists one page ahead of the consumer: the cursor names a version, which must still exist when it is used. */
export async function* versionsOf(driver: Driver, selection: Selection, call?: Call): AsyncGenerator<KeptVersion> {
  if (!driver.listVersions) throw new StoreError('unsupported', 'the store keeps no versions');
  const { prefix } = selection.request;
  let held: KeptVersion[] = [];
  let cursor: string | undefined;
  do {
    const page = await driver.listVersions({ prefix, cursor }, call);
    yield* held;
    held = page.versions.filter(({ key }) => selection.covers(key));
    // A key sorts before all longer keys with that prefix, so the first other key ends the listing.
    const isPast = selection.kind === 'object' && held.length < page.versions.length;
    cursor = isPast ? undefined : page.cursor;
  } while (cursor !== undefined);
  yield* held;
}

function deleterOf({ deleteVersion }: Driver) {
  if (!deleteVersion) throw new StoreError('unsupported', 'the store cannot delete versions');
  return deleteVersion;
}

export async function removeVersions(
  driver: Driver,
  versions: AsyncGenerator<KeptVersion>,
  onRemoved: (version: KeptVersion, error?: StoreError) => void,
  call: Call,
): Promise<void> {
  const deleteVersion = deleterOf(driver);
  const remove = async (version: KeptVersion) => {
    let refusal: StoreError | undefined;
    try {
      await deleteVersion(version, call);
    } catch (error) {
      if (!isStoreError(error) || error.kind === 'aborted') throw error;
      if (error.kind !== 'not-found') refusal = error;
    }
    onRemoved(version, refusal);
  };
  // Delete current versions last, or an interruption would make an older version current.
  const current: KeptVersion[] = [];
  await inParallel(versions, PARALLEL_VERSIONS, async (version) => {
    if (version.current) current.push(version);
    else await remove(version);
  });
  const markers = current.filter(({ key }) => isDirectoryKey(key));
  const files = current.filter(({ key }) => !isDirectoryKey(key));
  await mapConcurrently(files, PARALLEL_VERSIONS, remove);
  await mapConcurrently(
    markers.sort(deepestFirst),
    driver.capabilities.realDirectories ? 1 : PARALLEL_VERSIONS,
    remove,
  );
}

/** Like `select`, but from the version listing, so that it finds deleted files that still have versions. */
export async function selectVersions(driver: Driver, key: string, recursive: boolean, call: Call): Promise<Selection> {
  if (key === '') return selectDirectory('', true);
  const candidates = [selectKey(key)];
  if (recursive) candidates.unshift(selectDirectory(asDirectory(key), true));
  for (const candidate of candidates) if (!(await versionsOf(driver, candidate, call).next()).done) return candidate;
  if (isGlob(key)) return selectGlob(key, recursive);
  throw notFound();
}

/** `id` may be a provider's `versionId` or the driver's `version`. */
export async function findVersion(driver: Driver, key: string, id: string, call: Call): Promise<ObjectInfo> {
  const current = await ifFound(driver.head(key, call));
  if (current && [current.version, current.currentVersionId].includes(id)) return current;
  if (driver.listVersions) {
    for await (const kept of versionsOf(driver, selectKey(key), call)) {
      if (!kept.deleteMarker && (kept.versionId === id || kept.version === id)) return kept;
    }
  }
  throw new StoreError('not-found', `there is no version ${id}`);
}

/** Deletes one version for good. If it is the current one, the provider decides whether an older one takes its place. */
export async function removeVersion(driver: Driver, key: string, versionId: string, call: Call): Promise<KeptVersion> {
  for await (const kept of versionsOf(driver, selectKey(key), call)) {
    if (kept.versionId !== versionId) continue;
    await deleterOf(driver)(kept, call);
    return kept;
  }
  throw new StoreError('not-found', `there is no version ${versionId}`);
}
