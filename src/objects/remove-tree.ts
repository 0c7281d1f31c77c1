// `rm` of one file, directory or glob.
import type { Call, Driver, KeptVersion } from '../store/driver.js';
import { ifFound, requireExpected, StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import type { Location } from './location.js';
import { Remover } from './removal.js';
import { reportPassedOver, type Report } from './report.js';
import { matchesNothing, needsRecursion, objectsOf, select, selectKey, type Selection } from './selection.js';
import { removeVersions, selectVersions, versionsOf } from './versions.js';

const PARALLEL_KEYS = 16;

export interface RemoveSettings {
  recursive?: boolean;
  dryRun?: boolean;
  /** Deletes every version, and bypasses the trash. */
  permanent?: boolean;
  ifMatch?: string;
}

async function purge(at: Location, selection: Selection, settings: RemoveSettings, report: Report, call: Call) {
  const { driver } = at.store;
  let found = 0;
  async function* versions(): AsyncGenerator<KeptVersion> {
    for await (const version of versionsOf(driver, selection, call)) {
      if (!settings.recursive && isDirectoryKey(version.key)) continue;
      found++;
      report.expect(0);
      yield version;
    }
  }
  const onRemoved = ({ key, versionId }: KeptVersion, error?: StoreError) =>
    error ? report.failed(at.show(key), error) : report.done({ action: 'removed', path: at.show(key), versionId });

  if (settings.dryRun) for await (const version of versions()) onRemoved(version);
  else await removeVersions(driver, versions(), onRemoved, call);
  if (found === 0 && selection.kind === 'glob') throw matchesNothing();
}

export async function removeTree(at: Location, settings: RemoveSettings, report: Report, call: Call): Promise<void> {
  const { driver } = at.store;
  const { recursive = false, dryRun, permanent, ifMatch } = settings;
  const hasVersions = permanent && driver.listVersions !== undefined;
  const live = select(driver, at.key, recursive, call);
  let selection = hasVersions ? await ifFound(live) : await live;
  if (!selection || (hasVersions && selection.kind === 'glob')) {
    selection = await selectVersions(driver, at.key, recursive, call);
  }

  if (selection.kind === 'directory' && !recursive) throw needsRecursion();
  if (ifMatch !== undefined && selection.kind !== 'object') {
    throw new StoreError('invalid', 'a version can be asked of one file only');
  }
  requireExpected(at.key, ifMatch, selection.object?.version);
  if (hasVersions) return purge(at, selection, settings, report, call);

  const onRemoved = (key: string, error?: StoreError) =>
    error ? report.failed(at.show(key), error) : report.done({ action: 'removed', path: at.show(key) });
  const remover = new Remover(driver, onRemoved, call);
  for await (const { key } of objectsOf(driver, selection, recursive, call)) {
    if (key === '' && driver.capabilities.realDirectories) continue;
    report.expect(0);
    if (dryRun) onRemoved(key);
    else await remover.add({ key, version: ifMatch, permanent });
  }
  await remover.finish();
  reportPassedOver(at, selection, report);
}

/** Removes exactly these keys, with no glob or directory expansion. A missing key is not an error. */
export async function removeKeys(driver: Driver, keys: string[], settings: RemoveSettings, report: Report, call: Call) {
  const { ifMatch, permanent } = settings;
  const onRemoved = (key: string, error?: StoreError) => error && report.failed(key, error);
  if (permanent && driver.listVersions) {
    await mapConcurrently(keys, PARALLEL_KEYS, async (key) => {
      try {
        if (ifMatch !== undefined) requireExpected(key, ifMatch, (await ifFound(driver.head(key, call)))?.version);
        await removeVersions(
          driver,
          versionsOf(driver, selectKey(key), call),
          (_, error) => onRemoved(key, error),
          call,
        );
      } catch (error) {
        report.failed(key, error);
      }
    });
    return;
  }
  const remover = new Remover(driver, onRemoved, call);
  for (const key of keys) await remover.add({ key, version: ifMatch, permanent });
  await remover.finish();
}
