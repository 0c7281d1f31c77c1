import type { DirectoryTimes } from '../../cache/metadata/directory-times.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import { PERMISSIONS, S_IFLNK, S_IFREG } from '../../store/formats/mode.js';
import {
  decodeAttributes,
  inlineLinkTarget,
  mtimeOf,
  nanosecondsOf,
  type Metadata,
  type StoredAttributes,
} from '../../store/formats/posix-metadata.js';
import { parentOf } from '../../store/keys.js';
import type { Writeback } from '../../writeback/api.js';
import type { Stat } from '../api.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import { movedTimeOf } from './moved-times.js';
import { modifiedTime } from './object-details.js';

const DIRECTORY_SIZE = 4096;

export interface StatsDeps {
  settings: VolumeSettings;
  metadataCache: MetadataCache;
  writeback: Writeback;
}

function later(a: bigint, b: bigint | undefined): bigint {
  return b !== undefined && b > a ? b : a;
}

/** Makes a node's `stat` from its metadata and the mount's defaults. */
export class Stats {
  private decoded: { metadata: Metadata; isDirectory: boolean; attributes: StoredAttributes } | undefined;
  private readonly settings: VolumeSettings;
  private readonly times: DirectoryTimes;

  constructor(private readonly deps: StatsDeps) {
    const { settings, metadataCache } = deps;
    const { pending } = deps.writeback;
    this.settings = settings;
    this.times = metadataCache.table.times;
    this.times.isOwn = (key) => pending.get(key) !== undefined || pending.occupiedIn(parentOf(key))?.has(key) === true;
  }

  noteEntriesChanged(directory: Node): void {
    this.times.noteChange(directory.key);
  }

  noteMtimeSet(directory: Node): void {
    if (directory.isDirectory) this.times.noteMtimeSet(directory.key);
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
    const changedHere = isDirectory ? this.entriesChangedAt(node, stored) : written;
    const lastStored =
      stored.mtime ??
      (origin && !isDirectory
        ? (movedTimeOf(this.deps, file) ?? modifiedTime(origin))
        : nanosecondsOf(this.times.firstSeen));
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

  /** Undefined if someone has set the directory's mtime since. */
  private entriesChangedAt({ key }: Node, { mtime, ctime = 0n }: StoredAttributes): bigint | undefined {
    const { changed } = this.times.get(key);
    const time = changed === null ? undefined : nanosecondsOf(changed);
    return time !== undefined && mtime !== undefined && ctime > time ? undefined : time;
  }

  private decode(metadata: Metadata | undefined, isDirectory: boolean): StoredAttributes {
    if (!metadata) return {};
    if (this.settings.attributes === 'never') return { mtime: mtimeOf(metadata) };
    // One call asks about the same metadata several times in a row.
    if (this.decoded?.metadata !== metadata || this.decoded.isDirectory !== isDirectory) {
      this.decoded = { metadata, isDirectory, attributes: decodeAttributes(metadata, isDirectory) };
    }
    return this.decoded.attributes;
  }
}
