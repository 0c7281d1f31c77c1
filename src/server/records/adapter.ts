// What an application's database must do to hold file records. `bucketmount/server/contract` tests it.
import type { FileRecord, Order, RecordStatus } from '../../web/client/types.js';

type Awaitable<Value> = Value | Promise<Value>;

/** A field that is not set is undefined, never null. Times are ISO 8601 strings in UTC. */
export interface StoredRecord extends Omit<FileRecord, 'path'> {
  /** From the store's root. A folder's ends in `/`. */
  key: string;
  /** The key of the folder that it is in: empty at the root. */
  parent: string;
  /** Opaque: how to give up a pending upload. */
  upload?: string;
}

/** A record must match every field that is given. No character is a wildcard. */
export interface RecordFilter {
  keys?: string[];
  /** The key starts with this, and is longer. */
  below?: string;
  parent?: string;
  type?: StoredRecord['type'];
  owner?: string;
  status?: RecordStatus;
  /** `name` contains this, in any case. */
  search?: string;
  createdBefore?: string;
  /** Names sort in any case. Equal values are in the order of their ids. */
  sort: 'key' | 'name' | 'size' | 'created' | 'updated';
  order?: Order;
  offset: number;
  limit: number;
}

export interface RecordAdapter {
  get(id: string): Awaitable<StoredRecord | undefined>;
  /** Gives false, and stores nothing, if this record and another with its key are both active. */
  insert(record: StoredRecord): Awaitable<boolean>;
  /**
   * Replaces the record that has this id, in one step. Gives false, and changes nothing, unless it still has the key and
   * the status in `expected`, or if two records with one key would be active.
   */
  replace(record: StoredRecord, expected: Pick<StoredRecord, 'key' | 'status'>): Awaitable<boolean>;
  /** `total` counts every match, whatever the offset and the limit. */
  list(filter: RecordFilter): Awaitable<{ records: StoredRecord[]; total: number }>;
}
