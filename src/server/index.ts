// `bucketmount/server`: the HTTP API. It uses only the library's public calls, so rules, limits and the trash apply.
export { createNextRoute, type NextOptions, type NextRoute } from './adapters/next.js';
export { toExpress, toNodeHandler } from './adapters/node.js';
export { createHandler, type Handler } from './handler.js';
export type { FileEvent, HandlerOptions } from './options.js';
export type { RecordAdapter, RecordFilter, StoredRecord } from './records/adapter.js';
export { sqliteRecords } from './records/sqlite.js';
