// chmod, chown, utimens and xattrs. Each is an edit of the object's metadata, which may trail the call.
import { randomUUID } from 'node:crypto';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver } from '../../store/driver.js';
import { PERMISSIONS } from '../../store/formats/mode.js';
import {
  changedNow,
  decodeXattrs,
  encodeXattrs,
  formatTime,
  nanosecondsOf,
} from '../../store/formats/posix-metadata.js';
import { TOKEN_NAME } from '../../store/formats/write-token.js';
import type { Writeback } from '../../writeback/api.js';
import type { Edits } from '../../writeback/file-state.js';
import type { AttributeChanges, Once } from '../api.js';
import { FsError, quietly } from '../errors.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import type { DirectoryAttrHints } from './directory-attr-hints.js';
import { composeDetails } from './object-details.js';
import { editFact, isFact, readFact } from './object-facts.js';
import type { Stats } from './stat.js';

/** Metadata that later writes may add. setxattr leaves room for it, so that the size limit cannot fail an upload. */
const ROOM_TO_KEEP: Edits = {
  ...Object.fromEntries(['mode', 'uid', 'gid', 'atime', 'mtime', 'ctime'].map((name) => [name, '0'.repeat(21)])),
  [TOKEN_NAME]: randomUUID(),
};

export interface AttributeEditorDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
}

export class AttributeEditor {
  constructor(
    private readonly deps: AttributeEditorDeps,
    private readonly hints: DirectoryAttrHints,
    private readonly stats: Stats,
  ) {}

  async set(node: Node, { mode, uid, gid, atime, mtime }: AttributeChanges): Promise<void> {
    if (this.deps.settings.attributes === 'never') return;
    const now = nanosecondsOf(Date.now());
    const time = (value: bigint | 'now' | undefined) =>
      value === undefined ? value : formatTime(value === 'now' ? now : value);
    const values = {
      mode: mode === undefined ? mode : node.type | (mode & PERMISSIONS),
      uid,
      gid,
      atime: time(atime),
      mtime: time(mtime),
    };
    const given = Object.entries(values).filter(([, value]) => value !== undefined);
    if (given.length === 0) return;

    await this.prepare(node);
    if (mtime !== undefined) {
      node.writtenAt = undefined;
      this.stats.noteMtimeSet(node);
    }
    await this.apply(node, Object.fromEntries(given.map(([name, value]) => [name, String(value)])));
  }

  async getXattr(node: Node, name: string): Promise<Uint8Array> {
    const fact = isFact(name) && !node.isDirectory;
    const value = fact ? await readFact(this.deps, node.file, name) : this.xattrsOf(node, name).get(name);
    if (value === undefined) throw new FsError('ENODATA');
    return Buffer.from(value);
  }

  listXattrs(node: Node): string[] {
    if (this.deps.settings.attributes === 'never') return [];
    return [...decodeXattrs(node.file.metadata).keys()].filter(isUserXattr);
  }

  /** An undefined value removes the attribute. */
  async setXattr(node: Node, name: string, value: Uint8Array | undefined, only?: 'create' | 'replace', once?: Once) {
    if (isFact(name)) {
      if (node.isDirectory) throw new FsError('EPERM', `${name} is for files only`);
      await this.apply(node, editFact(name, value), { hints: false });
      return;
    }
    this.xattrsOf(node, name);
    await this.prepare(node);
    await this.describe(node);
    const xattrs = this.xattrsOf(node, name);
    const mustBeSet = only && !once?.earlier ? only === 'replace' : xattrs.has(name);
    if (mustBeSet !== xattrs.has(name)) throw new FsError(mustBeSet ? 'ENODATA' : 'EEXIST');
    if (value) xattrs.set(name, value);
    else xattrs.delete(name);

    const edits = encodeXattrs(xattrs);
    const { key, origin, allEdits: earlier } = node.file;
    if (value && this.hints.canHaveMarker(node)) {
      const all = { ...earlier, ...edits, ...ROOM_TO_KEEP };
      this.deps.store.validate(key, composeDetails({ key, origin, edits: all, newBytes: false }));
    }
    once?.note();
    await this.apply(node, edits);
  }

  private xattrsOf(node: Node, name: string): Map<string, Uint8Array> {
    if (!isUserXattr(name) || this.deps.settings.attributes === 'never') throw new FsError('ENOTSUP');
    return decodeXattrs(node.file.metadata);
  }

  private async prepare(node: Node): Promise<void> {
    const since = this.deps.metadataCache.horizon();
    if (node.parent) await this.hints.load(node.parent, since);
    if (node.isDirectory) await this.hints.load(node, since);
  }

  /** All of a file's xattrs share one metadata entry, so those that it has must be known before one is added. */
  private async describe({ file, isDirectory }: Node): Promise<void> {
    const { origin } = file;
    if (isDirectory || !origin || origin.details) return;
    const found = await this.deps.metadataCache.refresh(origin.key);
    if (file.origin === origin && found?.version === origin.version) file.replaceOrigin(found);
  }

  private async apply(node: Node, edits: Edits, { hints } = { hints: true }): Promise<void> {
    if (node.isDirectory) this.hints.update(node);
    const { file } = node;
    if (node.successor || (!node.isLinked && !file.unlinked && !file.draft)) throw new FsError('ESTALE');
    // A newer ctime would otherwise bring back an mtime that the directory's entries have since moved.
    const hasSetTime = node.isDirectory && file.metadata?.mtime !== undefined;
    const kept = hasSetTime ? { mtime: formatTime(this.stats.of(node).mtime) } : undefined;
    file.edit({ ...kept, ...edits, ...changedNow() });
    node.needsMark ||= hints;

    if (file.draft || !node.isLinked || !this.hints.canHaveMarker(node)) return;
    const { writeback } = this.deps;
    await quietly(writeback.secure([writeback.store(file, 'trailing'), ...this.hints.markFor(node)]));
  }
}

function isUserXattr(name: string): boolean {
  return name.startsWith('user.');
}
