// The options and results of links.
import type { CallOptions, Duration, WriteOptions } from './files.js';
import type { PutOptions, StorageOptions } from './uploads.js';

export interface UrlOptions extends CallOptions {
  /** How long a signed link lasts, in seconds. The default is the store's, or an hour. */
  expiresIn?: number;
  /** The same, but a number is milliseconds. */
  expires?: Duration;
  contentType?: string;
  contentDisposition?: string;
  /** Makes a browser save the file under this name. */
  downloadName?: string;
  versionId?: string;
  /** Says what the file is, where the store's `public` directories and defaults do not. */
  visibility?: 'public' | 'private';
}

/** With `upload`, the headers, metadata and conditions are those of the file to be stored. */
export interface LinkOptions extends UrlOptions, Omit<WriteOptions, 'expires'>, StorageOptions {
  upload?: boolean;
  /** The exact length of the upload. */
  size?: number;
}

export interface Link {
  url: string;
  /** What a request to the link must carry. */
  headers: Record<string, string>;
  expires: Date;
  /** On a pool, the member that the link leads to. */
  member?: string;
}

export interface PrepareOptions
  extends Omit<WriteOptions, 'noClobber'>, StorageOptions, Pick<PutOptions, 'normalizeName'> {
  /** Without it there is one link, for any length. */
  size?: number;
  /** Never plans parts. */
  single?: boolean;
  overwrite?: boolean;
  /** The origin of the page that will send the file, which the bucket's CORS rules must allow. */
  origin?: string;
  /** How long the links last, in seconds. */
  expiresIn?: number;
  /** A larger file goes in parts of this size. The default is 16 MiB. */
  partSize?: number;
}
