// `store.trash`.
import { statOf, type ObjectStat } from '../objects/details.js';
import { asDirectory } from '../objects/selection.js';
import { notInTrash, restoreFromTrash } from '../objects/trash.js';
import type { Restored } from '../policy/trash/view.js';
import { isDirectoryKey } from '../store/keys.js';
import { callOf } from './calls.js';
import { checked } from './options.js';
import { requireNoFailures } from './report.js';
import type { Scope } from './scope.js';
import type { CallOptions, TrashEmptyOptions, TrashRestoreOptions } from './types.js';

export interface TrashItem {
  /** Where the file was. */
  key: string;
  /** Tells the copies of one file apart. */
  id: string;
  size: number;
  deleted: Date;
  /** Undefined if it is kept for ever. */
  expires: Date | undefined;
}

/** A path is that of a file, or of a folder for all that was below it. */
export interface TrashCalls {
  /** Whether this store keeps what it deletes and replaces. What others kept can be listed either way. */
  readonly enabled: boolean;
  /** By key, and the newest first. */
  list(path?: string, options?: CallOptions): Promise<TrashItem[]>;
  restore(path: string, options?: TrashRestoreOptions): Promise<ObjectStat[]>;
  /** Deletes for good. */
  empty(path?: string, options?: TrashEmptyOptions): Promise<{ removed: number }>;
}

export function trashCalls(scope: Scope): TrashCalls {
  const { policy } = scope.store;
  const { trash } = policy;
  /** The trash leaves out what may not be listed, so a caller who may list nothing would take it for empty. */
  const admit = async (path: string) => isDirectoryKey(path) && scope.admit('list', path);

  return {
    enabled: (policy.options().trash ?? 0) > 0,

    async list(path = '', options) {
      await admit(path);
      return (await trash.list(path, callOf(options))).map(({ path: key, id, object, deleted, expires }) => ({
        key,
        id,
        size: object.size,
        deleted: new Date(deleted),
        expires: expires === Infinity ? undefined : new Date(expires),
      }));
    },

    async restore(path, options = {}) {
      await (isDirectoryKey(path) ? admit(path) : scope.admit('write', path));
      const { id, force, since } = checked('trash.restore', options);
      let result: Restored = { restored: [], failures: [] };
      await restoreFromTrash(
        scope.store,
        path,
        { id, force, since: since?.getTime() },
        (outcome) => (result = outcome),
        callOf(options),
      );
      for (const { key } of result.restored) scope.announce('stored', key);
      requireNoFailures(result.failures);
      return result.restored.map(statOf);
    },

    async empty(path = '', options = {}) {
      const [{ id, expired }, call] = [checked('trash.empty', options), callOf(options)];
      if (expired) await scope.admit('delete', asDirectory(path));
      else await (isDirectoryKey(path) ? admit(path) : scope.admit('delete', path));
      const { removed, failures } = await (id === undefined
        ? trash[expired ? 'expire' : 'empty'](path, call)
        : trash.discard(path, id, call));
      requireNoFailures(failures);
      if (id !== undefined && removed === 0) throw notInTrash(id);
      return { removed };
    },
  };
}
