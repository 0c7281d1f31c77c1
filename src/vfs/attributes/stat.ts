import { LRUCache } from 'lru-cache';
import { PERMISSIONS, S_IFLNK, S_IFREG } from '../../store/formats/mode.js';
import {
  decodeAttributes,
  inlineLinkTarget,
  mtimeOf,
  nanosecondsOf,
  type Metadata,
  type StoredAttributes,
} from '../../store/formats/posix-metadata.js';
import type { Stat } from '../api.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import { modifiedTime } from './object-details.js';

const DIRECTORY_SIZE = 4096;
const REMEMBERED_DIRECTORIES = 10_000;

function later(a: bigint, b: bigint | undefined): bigint {
  return b !== undefined && b > a ? b : a;
}

/** Makes a node's `stat` from its metadata and the mount's defaults. */
export class Stats {
  /** A directory has no time in the bucket unless one was set. */
  private readonly mountedAt = nanosecondsOf(Date.now());
  /** When this mount last changed a directory's entries, by inode number. Storing it would double each change's cost. */
  private readonly entriesChanged = new LRUCache<number, bigint>({ max: REMEMBERED_DIRECTORIES });

  constructor(private readonly settings: VolumeSettings) {}

  noteEntriesChanged(directory: Node): void {
    this.entriesChanged.set(directory.ino, nanosecondsOf(Date.now()));
  }

  noteMtimeSet(directory: Node): void {
    this.entriesChanged.delete(directory.ino);
  }

  fileType(metadata: Metadata | undefined): number {
    return this.decode(metadata, false).type ?? S_IFREG;
  }

  of(node: Node): Stat {
    const { settings } = this;
    const { file, isDirectory, type } = node;
    const { metadata, origin } = file;
    const stored = this.decode(metadata, isDirectory);
    const usual = type === S_IFLNK ? 0o777 : isDirectory ? settings.dirMode : settings.fileMode;

    const written = node.writtenAt === undefined ? undefined : nanosecondsOf(node.writtenAt);
    const changedHere = isDirectory ? this.entriesChanged.get(node.ino) : written;
    const lastStored = stored.mtime ?? (origin && !isDirectory ? modifiedTime(origin) : this.mountedAt);
    const mtime = changedHere ?? lastStored;
    const target = type === S_IFLNK ? inlineLinkTarget(metadata) : undefined;
    return {
      ino: node.ino,
      mode: type | ((stored.permissions ?? usual) & PERMISSIONS),
      // 1 tells `find` that a directory's count says nothing of its subdirectories.
      nlink: file.unlinked ? 0 : 1,
      uid: stored.uid ?? settings.uid,
      gid: stored.gid ?? settings.gid,
      rdev: stored.rdev ?? 0,
      size: isDirectory ? DIRECTORY_SIZE : target === undefined ? file.size : Buffer.byteLength(target),
      atime: stored.atime ?? mtime,
      mtime,
      ctime: later(stored.ctime ?? mtime, changedHere),
    };
  }

  private decode(metadata: Metadata | undefined, isDirectory: boolean): StoredAttributes {
    if (!metadata) return {};
    return this.settings.attributes === 'never'
      ? { mtime: mtimeOf(metadata) }
      : decodeAttributes(metadata, isDirectory);
  }
}
