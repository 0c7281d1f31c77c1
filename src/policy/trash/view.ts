// The trash's public interface, and a view of it for a subdirectory of the store.
import type { Call, DescribedObject, Driver } from '../../store/driver.js';
import type { StoreError } from '../../store/errors.js';
import { withPrefix } from '../../store/wrappers/prefix.js';
import type { TrashEntry } from './format.js';

export interface TrashFailure {
  path: string;
  error: StoreError;
}

export interface RestoreOptions {
  /** Replace a file that exists, which then goes to the trash itself. */
  force?: boolean;
  /** This copy, and not the newest. */
  id?: string;
  /** Only what was deleted at this time or later, in milliseconds since the epoch. */
  since?: number;
}

export interface Restored {
  restored: DescribedObject[];
  failures: TrashFailure[];
}

export interface Emptied {
  /** How many entries were deleted. */
  removed: number;
  failures: TrashFailure[];
}

/** A path is that of a file, or of a directory for all that was below it. The empty path is the whole store. */
export interface Trash {
  /** Lists and deletes just what the store's own driver hides, at any depth, for whoever must leave a bucket empty. */
  readonly hidden: Driver;
  /** By path, and the newest first. */
  list(path?: string, call?: Call): Promise<TrashEntry[]>;
  restore(path: string, options?: RestoreOptions, call?: Call): Promise<Restored>;
  /** Deletes permanently. */
  empty(path?: string, call?: Call): Promise<Emptied>;
  /** Deletes permanently the copy with this id. */
  discard(path: string, id: string, call?: Call): Promise<Emptied>;
  /** Removes the copies whose time is up, whatever the rules say. */
  expire(path?: string, call?: Call): Promise<Emptied>;
}

export function trashBelow(trash: Trash, prefix: string): Trash {
  const outward = <T extends { path: string }>(item: T): T => ({ ...item, path: item.path.slice(prefix.length) });
  const reported = <T extends Restored | Emptied>(result: T): T => ({
    ...result,
    failures: result.failures.map(outward),
  });
  return {
    hidden: withPrefix(trash.hidden, prefix),
    list: async (path = '', call) => (await trash.list(prefix + path, call)).map(outward),
    async restore(path, options, call) {
      const { restored, failures } = reported(await trash.restore(prefix + path, options, call));
      return { failures, restored: restored.map((object) => ({ ...object, key: object.key.slice(prefix.length) })) };
    },
    empty: (path = '', call) => trash.empty(prefix + path, call).then(reported),
    discard: (path, id, call) => trash.discard(prefix + path, id, call).then(reported),
    expire: (path = '', call) => trash.expire(prefix + path, call).then(reported),
  };
}
