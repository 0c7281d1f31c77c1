// The options and results of listings, and of the calls on a whole folder.
import type { ObjectStat } from '../../objects/details.js';
import type { CallOptions, CopyOptions, Duration, RemoveOptions } from './files.js';

export interface ListOptions extends CallOptions {
  recursive?: boolean;
}

export interface PageOptions extends ListOptions {
  cursor?: string;
  /** The default is 1000. */
  limit?: number;
  /** Any order but that of ascending names lists the whole folder for each page. */
  sort?: 'name' | 'size' | 'modified';
  order?: 'asc' | 'desc';
}

export interface Page {
  entries: ObjectStat[];
  /** Absent at the end. A page may be short, or empty, and still have one. */
  cursor?: string;
  /** A member is down, so entries may be missing. */
  partial?: boolean;
}

export interface SearchOptions extends CallOptions {
  folder?: string;
  /** The default is true. */
  recursive?: boolean;
  cursor?: string;
  /** The default is 100. */
  limit?: number;
}

export interface FindOptions extends CallOptions {
  /** A glob, as is `contentType`. */
  name?: string;
  contentType?: string;
  minSize?: number;
  maxSize?: number;
  newerThan?: Duration;
  olderThan?: Duration;
}

export interface TreeOptions extends CallOptions {
  /** How many levels. The default is all. */
  depth?: number;
}

export interface TreeNode extends ObjectStat {
  name: string;
  /** Absent for a file, and for a folder at the last level. */
  children?: TreeNode[];
}

/** Globs, relative to the folder. `exclude` wins. */
export interface FilterOptions extends CallOptions {
  include?: string | string[];
  exclude?: string | string[];
}

export interface Usage {
  files: number;
  bytes: number;
}

/** The totals are of what has been found so far, and grow while the folder is listed. */
export interface Progress extends Usage {
  totalFiles: number;
  totalBytes: number;
  /** The file that has just been done. */
  key?: string;
}

export interface ProgressOptions {
  onProgress?: (progress: Progress) => void;
}

export interface Summary extends Usage {
  /** Files that `noClobber` left alone. */
  skipped: number;
}

export interface BulkOptions extends FilterOptions, ProgressOptions {
  /** Reports what would be done, and changes nothing. */
  dryRun?: boolean;
}

export interface FolderCopyOptions extends BulkOptions, Omit<CopyOptions, 'ifMatch' | 'ifSourceMatch'> {
  /** How many files at once. The default is 16. */
  parallel?: number;
  /** Keeps modes, times and symbolic links, as `cp -a` does. */
  archive?: boolean;
  /** Copies what the links on a disk lead to. */
  followSymlinks?: boolean;
}

/** A folder of a store, or a directory on disk. */
export type Place = string | { path: string };

export interface SyncOptions extends Omit<FolderCopyOptions, 'noClobber'> {
  /** Removes what the source lacks, unless anything failed. */
  delete?: boolean;
  /** Compares bytes, and not sizes and times. */
  checksum?: boolean;
}

export interface SyncSummary {
  copied: number;
  /** Of the files that were copied. */
  bytes: number;
  removed: number;
  unchanged: number;
}

export interface FolderRemoveOptions extends BulkOptions, Pick<RemoveOptions, 'permanent'> {}
