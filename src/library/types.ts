// The option and result types of `ObjectStore`.
export type * from './types/files.js';
export type * from './types/folders.js';
export type * from './types/links.js';
export type * from './types/store.js';
export type * from './types/uploads.js';
