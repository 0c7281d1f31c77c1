// The options and results of uploads.
import type { Readable } from 'node:stream';
import type { ObjectStat } from '../../objects/details.js';
import type { Acl } from '../../store/driver.js';
import type { Duration, WriteOptions } from './files.js';

/** A stream may be Node's or the web's. A string is the file's text: `putFile` takes a path. */
export type Data = string | ArrayBufferLike | ArrayBufferView | Blob | AsyncIterable<Uint8Array | string>;

/** Gives the bytes to store in place of those that were given. */
export type Transform = (bytes: Readable, file: { key: string }) => Data | Promise<Data>;

/** Where a file is stored, and who may read it. */
export interface StorageOptions {
  /** The provider's own name, such as `STANDARD_IA`, `NEARLINE` or `Cool`. */
  storageClass?: string;
  acl?: Acl;
  /** On a store with `public` directories the key must agree with it. On any other it chooses the ACL. */
  visibility?: 'public' | 'private';
  tier?: 'hot' | 'cold';
  /** A sweep leaves the file on the hot tier for at least this long. */
  hotFor?: Duration;
  /** The member of a pool that is to take a new file. */
  member?: string;
}

export interface PutOptions extends WriteOptions, StorageOptions {
  transform?: Transform;
  /** Changes the last name in the key. `true` stands for the `normalizeName` that this package exports. */
  normalizeName?: boolean | ((name: string) => string);
  /** Called with the bytes taken so far, and last with the stored size. */
  onProgress?: (progress: { bytes: number }) => void;
  /** For an `http://` or `https://` store, as is `query`. */
  headers?: Record<string, string>;
  query?: Record<string, string>;
}

export interface UploadOptions extends PutOptions {
  /** The folder that the file goes in. */
  prefix?: string;
  /** It must be safe. Without it, the file gets a random name with the extension of its type. */
  name?: string;
}

/** An item with no key is an `upload`. */
export type PutItem = UploadOptions & { key?: string } & (
    { data: Data; path?: undefined } | { path: string | URL; data?: undefined }
  );

export interface PutManyOptions extends UploadOptions {
  /** How many files at once. The default is 16. */
  parallel?: number;
}

export type PutResult = { ok: true; key: string; stat: ObjectStat } | { ok: false; key?: string; error: Error };
