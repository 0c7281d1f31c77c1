// `bucketmount/client`: the typed client of the HTTP API. It runs in browsers and in Node.js, and imports nothing.
export { createClient, type Client } from './client.js';
export { ApiError, valueOf, type CallOptions, type ClientOptions } from './connection.js';
export { createServeClient, type ServeClient } from './serve-client.js';
export type * from './types.js';
export type { Upload, UploadItem, UploadOptions, Uploads } from './uploads.js';
