// Copies, moves and syncs folders, within a store, between stores, and to and from the disk.
import { TreeCopy } from '../objects/copy/tree.js';
import { openLocalPath, symlinksFor, type Symlinks } from '../objects/local-path.js';
import type { Location } from '../objects/location.js';
import { fileInTheWay } from '../objects/make-directory.js';
import type { Outcome } from '../objects/report.js';
import { asDirectory } from '../objects/selection.js';
import { syncTree } from '../objects/sync/index.js';
import { StoreError } from '../store/errors.js';
import { nameOf } from '../store/keys.js';
import { hasEntries } from '../store/listing.js';
import { callOf, filterOf, parallelOf, targetOf, writeSettingsOf } from './calls.js';
import { typed } from './errors.js';
import { announcer, withReport } from './report.js';
import type { Scope } from './scope.js';
import type { FolderCopyOptions, Place, Summary, SyncOptions, SyncSummary } from './types.js';

/** In milliseconds. */
const DISK_TIMEOUT = 60_000;

interface Route {
  from: Location;
  to: Location;
  onDone: (outcome: Outcome) => void;
}

function settingsOf(options: FolderCopyOptions) {
  const { dryRun, archive, followSymlinks } = options;
  return {
    ...writeSettingsOf(options),
    ...filterOf(options),
    dryRun,
    archive,
    followSymlinks,
    parallel: parallelOf(options),
  };
}

/** Opens the ends that are on disk for as long as `work` takes. */
function along<T>(
  scope: Scope,
  [source, destination]: [Place, Place],
  options: FolderCopyOptions & { move?: boolean },
  work: (route: Route) => Promise<T>,
): Promise<T> {
  const target = targetOf(scope, options);
  const onDisk: Location[] = [];
  async function locate(owner: Scope, place: Place, symlinks: Symlinks): Promise<Location> {
    if (typeof place === 'string') return owner.at(asDirectory(place));
    if (!(place as Place | undefined) || typeof place.path !== 'string' || place.path === '') {
      throw new StoreError('invalid', 'a folder is a key, or { path } for a directory on disk');
    }
    const at = await openLocalPath(place.path, { log: scope.shared.log, timeout: DISK_TIMEOUT }, symlinks);
    onDisk.push(at);
    return { ...at, key: asDirectory(at.key) };
  }
  return typed(async () => {
    try {
      const [from, to] =
        typeof source === 'string' && typeof destination === 'string'
          ? scope.ends(asDirectory(source), target, asDirectory(destination))
          : [await locate(scope, source, symlinksFor(options)), await locate(target, destination, 'keep')];
      const isRoot = source === '';
      if (!isRoot && !(await hasEntries(from.store.driver, from.key, callOf(options)))) {
        throw new StoreError('not-found', `the folder "${from.show(from.key)}" does not exist`);
      }
      const onDone = announcer(from.files ? undefined : scope, to.files ? undefined : target, options);
      // With a name, a folder moves itself, and not only what is in it.
      return await work({ from: typeof source === 'string' ? { ...from, name: nameOf(source) } : from, to, onDone });
    } finally {
      await Promise.all(onDisk.map(({ store }) => store.close()));
    }
  });
}

export async function copyFolder(
  scope: Scope,
  ends: [Place, Place],
  options: FolderCopyOptions,
  move: boolean,
): Promise<Summary> {
  const settings = { ...settingsOf(options), move, recursive: true, exact: true, literal: true };
  if (move && typeof ends[0] === 'string') await scope.admit('delete', asDirectory(ends[0]));
  return along(scope, ends, { ...options, move }, async ({ from, to, onDone }) => {
    const call = callOf(options);
    // A bucket would take both, and a mount would then hide the file.
    const file = to.key === '' ? undefined : await fileInTheWay(to, to.key, call);
    if (file !== undefined) throw new StoreError('invalid', `"${to.show(file)}" is a file`);
    return withReport(
      options,
      (report) => new TreeCopy(scope.shared.transfers, to, settings, report, call).run([from]),
      onDone,
    );
  });
}

export async function sync(scope: Scope, ends: [Place, Place], options: SyncOptions): Promise<SyncSummary> {
  const settings = { ...settingsOf(options), delete: options.delete, checksum: options.checksum };
  return along(scope, ends, options, async ({ from, to, onDone }) => {
    const summary = { copied: 0, bytes: 0, removed: 0, unchanged: 0 };
    await withReport(
      options,
      async (report) => {
        summary.unchanged = (
          await syncTree(scope.shared.transfers, from, to, settings, report, callOf(options))
        ).unchanged;
      },
      (outcome) => {
        summary[outcome.action === 'removed' ? 'removed' : 'copied']++;
        summary.bytes += outcome.size ?? 0;
        onDone(outcome);
      },
    );
    return summary;
  });
}
