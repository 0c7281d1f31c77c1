// The type, mode, owner, times and extended attributes that `mv` and `cp -a` preserve.
import type { FileAttributes } from '../../drivers/local/file-attributes.js';
import type { ObjectDetails } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { S_IFDIR, S_IFLNK, S_IFREG } from '../../store/formats/mode.js';
import { decodeAttributes, decodeXattrs, encodeXattrs, formatTime } from '../../store/formats/posix-metadata.js';
import { isDirectoryKey } from '../../store/keys.js';
import { diskOf, type Endpoint } from '../location.js';

export interface Attributes extends FileAttributes {
  type: number;
}

const SETUID_OR_SETGID = 0o6000;

/** Attributes from the object's metadata, falling back to those of the file itself if it is local. */
export async function attributesOf(from: Endpoint, { metadata }: ObjectDetails): Promise<Attributes> {
  const isDirectory = isDirectoryKey(from.key);
  const own = await diskOf(from)?.attributesOf(from.key);
  const stored = decodeAttributes(metadata, isDirectory);
  return {
    type: stored.type ?? (isDirectory ? S_IFDIR : S_IFREG),
    permissions: stored.permissions ?? own?.permissions,
    uid: stored.uid ?? own?.uid,
    gid: stored.gid ?? own?.gid,
    atime: stored.atime,
    mtime: stored.mtime ?? own?.mtime,
    xattrs: new Map([...(own?.xattrs ?? []), ...decodeXattrs(metadata)]),
  };
}

export function requireDiskType({ type }: Attributes): void {
  if (![S_IFREG, S_IFDIR, S_IFLNK].includes(type)) {
    throw new StoreError('unsupported', "it is a special file, which is left to the system's cp and mv on a mount");
  }
}

/** As with the system's cp, only root gives a copy away, and a copy that changes hands loses setuid and setgid. */
export function forCopy(attributes: Attributes): Attributes {
  const isRoot = process.getuid?.() === 0;
  const uid = isRoot || attributes.uid === process.getuid?.() ? attributes.uid : undefined;
  const gid = isRoot || process.getgroups?.().includes(attributes.gid ?? -1) ? attributes.gid : undefined;
  const { permissions } = attributes;
  const keepsOwner = (uid !== undefined && gid !== undefined) || attributes.type === S_IFDIR;
  return {
    ...attributes,
    uid,
    gid,
    permissions: permissions && !keepsOwner ? permissions & ~SETUID_OR_SETGID : permissions,
  };
}

/** As on a mount, the current user's uid and gid are omitted (unless setuid or setgid), so the reader owns the file. */
export function metadataFor({ type, permissions, uid, gid, mtime, xattrs = new Map() }: Attributes) {
  const namesOwner = ((permissions ?? 0) & SETUID_OR_SETGID) !== 0;
  const metadata: Record<string, string> = {};
  if (permissions !== undefined) metadata.mode = String(type | permissions);
  if (uid !== undefined && (namesOwner || uid !== process.getuid?.())) metadata.uid = String(uid);
  if (gid !== undefined && (namesOwner || gid !== process.getgid?.())) metadata.gid = String(gid);
  if (mtime !== undefined) metadata.mtime = formatTime(mtime);
  const { xattr } = encodeXattrs(xattrs);
  return xattr ? { ...metadata, xattr } : metadata;
}
