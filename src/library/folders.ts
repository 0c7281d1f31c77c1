// `store.folders`.
import { statOf, type ObjectStat } from '../objects/details.js';
import { makeDirectory } from '../objects/make-directory.js';
import { removeTree } from '../objects/remove-tree.js';
import { asDirectory } from '../objects/selection.js';
import { ifFound, StoreError } from '../store/errors.js';
import { hasEntries } from '../store/listing.js';
import { callOf, filterOf } from './calls.js';
import { typed } from './errors.js';
import { checked } from './options.js';
import { announcer, withReport } from './report.js';
import type { Scope } from './scope.js';
import { copyFolder } from './trees.js';
import type { CallOptions, FolderCopyOptions, FolderRemoveOptions, Place, Summary, WriteOptions } from './types.js';

export interface FolderLock extends AsyncDisposable {
  release(): Promise<void>;
}

export interface LockHolder {
  /** Those of the lock's folders that lie in this store. One that contains the whole store is `''`. */
  folders: string[];
  host: string;
  pid: number;
  since: Date;
  /** Unless it is renewed. */
  expires: Date;
}

export interface FolderCalls {
  /** One that exists is left as it is, unless `noClobber` makes that an error. */
  create(folder: string, options?: Pick<WriteOptions, 'noClobber' | 'signal'>): Promise<ObjectStat>;
  exists(folder: string, options?: CallOptions): Promise<boolean>;
  /** `to` is the copy's own name. If it exists, the two are merged. */
  copy(from: Place, to: Place, options?: FolderCopyOptions): Promise<Summary>;
  move(from: Place, to: Place, options?: FolderCopyOptions): Promise<Summary>;
  /** With all that is in it. */
  remove(folder: string, options?: FolderRemoveOptions): Promise<Summary>;
  /** Takes the lock that `lockRenames` takes, and renews it until it is released. */
  lock(folder: string): Promise<FolderLock>;
  /** Who has locked this folder, or one above or below it. */
  lockOf(folder: string): Promise<LockHolder | undefined>;
}

export function folderCalls(scope: Scope): FolderCalls {
  const { driver, prefix } = scope.store;
  const exists = async (folder: string, options?: CallOptions) =>
    (await hasEntries(driver, asDirectory(folder), callOf(options))) || folder === '';

  return {
    async create(folder, options = {}) {
      const [key, call] = [asDirectory(folder), callOf(options)];
      const clash = new StoreError('precondition', `the folder "${folder}" already exists`);
      if (options.noClobber && (await exists(key, options))) throw clash;
      if (key !== '' && (await makeDirectory(scope.at(key), call))) scope.announce('stored', key);
      else if (options.noClobber) throw clash;
      return statOf((key !== '' && (await ifFound(driver.head(key, call)))) || { key });
    },
    exists,
    copy: (from, to, options = {}) => copyFolder(scope, [from, to], checked('folders.copy', options), false),
    move: (from, to, options = {}) =>
      copyFolder(scope, [from, to], checked('folders.copy', options, 'folders.move'), true),

    async remove(folder, options = {}) {
      if (folder === '') throw new StoreError('invalid', 'the root is not a folder to remove: bucket.clear empties it');
      if (!(await exists(folder, options))) throw new StoreError('not-found', `the folder "${folder}" does not exist`);
      const { permanent, dryRun } = checked('folders.remove', options);
      const settings = { ...filterOf(options), permanent, dryRun, recursive: true, literal: true };
      return withReport(
        options,
        (report) => removeTree(scope.at(asDirectory(folder)), settings, report, callOf(options)),
        announcer(scope, scope, options),
      );
    },

    async lock(folder) {
      await scope.admit('write', asDirectory(folder));
      const lease = await typed(() => scope.access.lock([prefix + asDirectory(folder)]));
      const release = () => lease.release();
      return { release, [Symbol.asyncDispose]: release };
    },

    async lockOf(folder) {
      await scope.admit('list', asDirectory(folder));
      const holder = await driver.guard?.holderOf(asDirectory(folder));
      if (!holder) return undefined;
      const { trees, host, pid, since, expires } = holder;
      const folders = trees.filter((tree) => tree.startsWith(prefix) || prefix.startsWith(tree));
      const times = { since: new Date(since), expires: new Date(expires) };
      return { folders: folders.map((tree) => tree.slice(prefix.length)), host, pid, ...times };
    },
  };
}
