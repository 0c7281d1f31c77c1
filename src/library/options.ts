// The names of each call's options, so that a mistyped one is warned of. The compiler keeps them equal to the types.
import { HEADERS } from '../objects/details.js';
import { DEFAULT_KEYS, type StoreDefaults } from './defaults.js';
import type * as api from './types.js';
import { warnOfUnknown } from './warnings.js';

const namesOf =
  <Options>() =>
  <const Name extends keyof Options & string>(
    names: readonly Name[] & (keyof Options extends Name ? unknown : never),
  ) =>
    names as readonly string[];

const WRITE = ['signal', ...HEADERS, 'metadata', 'ifMatch', 'noClobber'] as const;
const STORAGE = ['storageClass', 'acl', 'visibility', 'tier', 'hotFor', 'member'] as const;
const PUT = [...WRITE, ...STORAGE, 'transform', 'normalizeName', 'onProgress', 'headers', 'query'] as const;
const FILTER = ['signal', 'include', 'exclude'] as const;
const BULK = [...FILTER, 'onProgress', 'dryRun'] as const;
const TREE_COPY = [...BULK, ...HEADERS, 'metadata', 'toStore', 'parallel', 'archive', 'followSymlinks'] as const;
const URL = [
  'signal',
  'expiresIn',
  'expires',
  'contentType',
  'contentDisposition',
  'downloadName',
  'versionId',
  'visibility',
] as const;

const NAMES = {
  defaults: namesOf<StoreDefaults>()([...DEFAULT_KEYS, 'expiresIn']),
  put: namesOf<api.PutOptions>()(PUT),
  upload: namesOf<api.UploadOptions>()([...PUT, 'prefix', 'name']),
  putMany: namesOf<api.PutManyOptions>()([...PUT, 'prefix', 'name', 'parallel']),
  get: namesOf<api.ReadOptions>()(['signal', 'versionId', 'start', 'end', 'ifMatch']),
  stat: namesOf<api.StatOptions>()(['signal', 'versionId']),
  localCopy: namesOf<api.LocalCopyOptions>()(['signal', 'directory', 'copy']),
  list: namesOf<api.ListOptions>()(['signal', 'recursive']),
  listPage: namesOf<api.PageOptions>()(['signal', 'recursive', 'cursor', 'limit', 'sort', 'order']),
  search: namesOf<api.SearchOptions>()(['signal', 'recursive', 'cursor', 'limit', 'folder']),
  find: namesOf<api.FindOptions>()(['signal', 'name', 'contentType', 'minSize', 'maxSize', 'newerThan', 'olderThan']),
  tree: namesOf<api.TreeOptions>()(['signal', 'depth']),
  usage: namesOf<api.FilterOptions>()(FILTER),
  copy: namesOf<api.CopyOptions>()([...WRITE, 'toStore', 'ifSourceMatch']),
  update: namesOf<api.UpdateOptions>()(['signal', ...HEADERS, 'metadata', 'ifMatch']),
  remove: namesOf<api.RemoveOptions>()(['signal', 'ifMatch', 'permanent']),
  url: namesOf<api.UrlOptions>()(URL),
  signedUrl: namesOf<api.LinkOptions>()([...URL, ...WRITE, ...STORAGE, 'upload', 'size']),
  'uploads.prepare': namesOf<api.PrepareOptions>()([
    ...(['signal', ...HEADERS, 'metadata', 'ifMatch', ...STORAGE, 'normalizeName'] as const),
    ...(['size', 'single', 'overwrite', 'origin', 'expiresIn', 'partSize'] as const),
  ]),
  'folders.copy': namesOf<api.FolderCopyOptions>()([...TREE_COPY, 'noClobber']),
  sync: namesOf<api.SyncOptions>()([...TREE_COPY, 'delete', 'checksum']),
  'folders.remove': namesOf<api.FolderRemoveOptions>()([...BULK, 'permanent']),
  'trash.restore': namesOf<api.TrashRestoreOptions>()(['signal', 'id', 'since', 'force']),
  'trash.empty': namesOf<api.TrashEmptyOptions>()(['signal', 'id', 'expired']),
  'mirror.check': namesOf<api.MirrorCheckOptions>()(['signal', 'repair', 'force']),
};

/** Gives the options back. `call` is the name to warn under, for a call that shares another's options. */
export function checked<Options extends object>(
  like: keyof typeof NAMES,
  options: Options,
  call: string = like,
): Options {
  warnOfUnknown(call, options, NAMES[like]);
  return options;
}
