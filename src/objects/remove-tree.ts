// `rm` of one file, directory or glob.
import type { Call, Driver, KeptVersion } from '../store/driver.js';
import { ifFound, isStoreError, requireExpected, StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { Filter, type FilterSettings } from './filter.js';
import type { Location } from './location.js';
import { Remover } from './removal.js';
import { reportPassedOver, type Report } from './report.js';
import {
  addAncestors,
  matchesNothing,
  needsRecursion,
  notFound,
  objectsOf,
  pruned,
  select,
  selectKey,
  type Selection,
} from './selection.js';
import { removeVersions, selectVersions, versionsOf } from './versions.js';

const PARALLEL_KEYS = 16;

export interface RemoveSettings extends FilterSettings {
  recursive?: boolean;
  /** A path that does not exist, or a glob that matches nothing, is no error. */
  force?: boolean;
  /** The key is never a glob. */
  literal?: boolean;
  dryRun?: boolean;
  /** Deletes every version, and bypasses the trash. */
  permanent?: boolean;
  ifMatch?: string;
}

async function purge(at: Location, selection: Selection, settings: RemoveSettings, report: Report, call: Call) {
  const { driver } = at.store;
  const filter = new Filter(settings);
  let found = 0;
  async function* versions(): AsyncGenerator<KeptVersion> {
    for await (const version of versionsOf(driver, selection, call)) {
      if (!settings.recursive && isDirectoryKey(version.key)) continue;
      found++;
      if (!filter.takes(version.key.slice(selection.base.length))) continue;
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

async function removeCurrent(at: Location, selection: Selection, settings: RemoveSettings, report: Report, call: Call) {
  const { driver } = at.store;
  const { recursive = false, dryRun, permanent, ifMatch } = settings;
  const filter = new Filter(settings);
  const onRemoved = (key: string, error?: StoreError) =>
    error ? report.failed(at.show(key), error) : report.done({ action: 'removed', path: at.show(key) });
  const remover = new Remover(driver, onRemoved, call);
  const remove = async (key: string) => {
    report.expect(0);
    if (dryRun) onRemoved(key);
    else await remover.add({ key, version: ifMatch, permanent });
  };

  // A directory stays if the filter leaves anything in it, which is known only once its entries are listed.
  const markers: string[] = [];
  const occupied = new Set<string>();
  for await (const { key } of objectsOf(driver, pruned(selection, filter), recursive, call)) {
    if (key === '' && driver.capabilities.realDirectories) continue;
    if (!filter.takes(key.slice(selection.base.length))) addAncestors(occupied, key);
    else if (isDirectoryKey(key) && settings.exclude?.length) markers.push(key);
    else await remove(key);
  }
  for (const key of markers) if (!occupied.has(key)) await remove(key);
  await remover.finish();
  reportPassedOver(at, selection, filter, report);
}

export async function removeTree(at: Location, settings: RemoveSettings, report: Report, call: Call): Promise<void> {
  await removeSelected(at, settings, report, call).catch((error: unknown) => {
    if (!settings.force || !isStoreError(error, 'not-found')) throw error;
  });
}

async function removeSelected(at: Location, settings: RemoveSettings, report: Report, call: Call): Promise<void> {
  const { driver } = at.store;
  const { recursive = false, permanent, ifMatch, literal } = settings;
  const hasVersions = permanent && driver.listVersions !== undefined;
  const live = select(driver, at.key, recursive, call, literal);
  let selection = hasVersions ? await ifFound(live) : await live;
  if (!selection || (hasVersions && selection.kind === 'glob')) {
    selection = await selectVersions(driver, at.key, recursive, call);
    if (literal && selection.kind === 'glob') throw notFound();
  }

  if (selection.kind === 'directory' && !recursive) throw needsRecursion();
  if (ifMatch !== undefined && selection.kind !== 'object') {
    throw new StoreError('invalid', 'a version can be asked of one file only');
  }
  requireExpected(at.key, ifMatch, selection.object?.version);
  await (hasVersions ? purge : removeCurrent)(at, selection, settings, report, call);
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
