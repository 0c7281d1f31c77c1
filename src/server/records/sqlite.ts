import { openSqlite } from '../../support/sqlite.js';
import type { RecordAdapter, RecordFilter, StoredRecord } from './adapter.js';

/** `folded` is the name in lower case: SQLite folds only ASCII. */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS file_records (
    id TEXT PRIMARY KEY, type TEXT NOT NULL, key TEXT NOT NULL, parent TEXT NOT NULL, folderId TEXT,
    name TEXT NOT NULL, folded TEXT NOT NULL, owner TEXT, status TEXT NOT NULL, size INTEGER NOT NULL,
    contentType TEXT, version TEXT, upload TEXT, created TEXT NOT NULL, updated TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX IF NOT EXISTS file_records_active ON file_records (key) WHERE status = 'active';
  CREATE INDEX IF NOT EXISTS file_records_key ON file_records (status, key);
  CREATE INDEX IF NOT EXISTS file_records_parent ON file_records (status, parent, folded);
  CREATE INDEX IF NOT EXISTS file_records_owner ON file_records (status, owner, folded);
`;

const FIELDS = [
  ...['id', 'type', 'key', 'parent', 'folderId', 'name', 'owner', 'status'],
  ...['size', 'contentType', 'version', 'upload', 'created', 'updated'],
] as (keyof StoredRecord)[];
const COLUMNS = [...FIELDS, 'folded'];

const CONDITIONS = {
  keys: 'key IN (SELECT value FROM json_each(:keys))',
  // No UTF-8 text has the byte FF.
  below: "key > :below AND key < :below || CAST(x'ff' AS TEXT)",
  parent: 'parent = :parent',
  type: 'type = :type',
  owner: 'owner = :owner',
  status: 'status = :status',
  search: 'instr(folded, :search)',
  createdBefore: 'created < :createdBefore',
} satisfies Partial<Record<keyof RecordFilter, string>>;

const SORTS = { key: 'key', name: 'folded', size: 'size', created: 'created', updated: 'updated' };

function rowOf(record: StoredRecord): object {
  const fields = Object.fromEntries(FIELDS.map((name) => [name, record[name] ?? null]));
  return { ...fields, folded: record.name.toLowerCase() };
}

const recordOf = (row: unknown) =>
  Object.fromEntries(Object.entries(row as object).filter(([, value]) => value !== null)) as StoredRecord;

/** Keeps records in the table `file_records` of this file, which holds one store's. Processes may share it. */
export function sqliteRecords(file: string): RecordAdapter & { close(): void } {
  const database = openSqlite(file);
  database.pragma('journal_mode = WAL');
  database.exec(SCHEMA);
  const select = `SELECT ${FIELDS.join()} FROM file_records`;
  const get = database.prepare(`${select} WHERE id = ?`);
  const insert = database.prepare(
    `INSERT INTO file_records (${COLUMNS.join()}) VALUES (:${COLUMNS.join(', :')}) ON CONFLICT DO NOTHING`,
  );
  const replace = database.prepare(
    `UPDATE OR IGNORE file_records SET ${COLUMNS.map((name) => `${name} = :${name}`).join()}
     WHERE id = :id AND key = :expectedKey AND status = :expectedStatus`,
  );

  return {
    get: (id) => get.all(id).map(recordOf)[0],
    insert: (record) => insert.run(rowOf(record)).changes > 0,
    replace: (record, { key, status }) =>
      replace.run({ ...rowOf(record), expectedKey: key, expectedStatus: status }).changes > 0,
    list(filter) {
      const given = Object.entries(CONDITIONS).filter(([name]) => filter[name as keyof RecordFilter] !== undefined);
      const where = `WHERE ${['true', ...given.map(([, condition]) => condition)].join(' AND ')}`;
      const order = `ORDER BY ${SORTS[filter.sort]} ${filter.order === 'desc' ? 'DESC' : 'ASC'}, id`;
      const values = { ...filter, keys: JSON.stringify(filter.keys), search: filter.search?.toLowerCase() };
      const rows = database.prepare(`${select} ${where} ${order} LIMIT :limit OFFSET :offset`).all(values);
      const total = database.prepare(`SELECT count(*) FROM file_records ${where}`).pluck().get(values) as number;
      return { records: rows.map(recordOf), total };
    },
    close: () => void database.close(),
  };
}
