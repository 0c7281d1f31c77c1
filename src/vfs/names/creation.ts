// New names: files, directories, links and special files.
import { stamp } from '../../cache/metadata/clock.js';
import { FOLDER_SUFFIX } from '../../cache/metadata/markers.js';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver } from '../../store/driver.js';
import { PERMISSIONS, S_IFDIR, S_IFMT, S_IFREG, S_ISGID } from '../../store/formats/mode.js';
import { hasOwnAttributes, type Metadata } from '../../store/formats/posix-metadata.js';
import type { Locks } from '../../support/locks.js';
import { type Ticket, type Writeback } from '../../writeback/api.js';
import { FileState } from '../../writeback/file-state.js';
import type { Once, Owner } from '../api.js';
import type { DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import type { Stats } from '../attributes/stat.js';
import { errnoOf, FsError, quietly } from '../errors.js';
import type { Writing } from '../files/writing.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import type { Namespace } from './namespace.js';
import type { Removal } from './removal.js';

export interface CreationDeps {
  settings: VolumeSettings;
  store: Driver;
  metadataCache: MetadataCache;
  writeback: Writeback;
  nodes: NodeTable;
  nameLocks: Locks<Node>;
}

export interface NewNode {
  /** With the type bits. */
  mode: number;
  caller: Owner;
  rdev?: number;
  /** The bucket decides before the call returns, in both write modes: EEXIST if another host has the name. */
  claims?: boolean;
  /** Metadata taken over from another file. Such a file keeps its group too. */
  carried?: Metadata;
  once?: Once;
}

/** Refuses, at the call that names it, a key that could not be stored or would not read back as itself. */
export function checkKey({ store }: CreationDeps, key: string): void {
  if (key.endsWith(FOLDER_SUFFIX)) {
    throw new FsError('EINVAL', `${key}: other programs take a name that ends so for a directory; choose another`);
  }
  store.validate(key);
  store.guard?.check('write', key);
}

/** A claim that met another object fails its file with `precondition`. */
function failureOf({ file }: Pick<Node, 'file'>, error: unknown): unknown {
  return file.failure && errnoOf(file.failure) === 'ESTALE' ? new FsError('EEXIST') : error;
}

export class Creation {
  constructor(
    private readonly deps: CreationDeps,
    private readonly names: Namespace,
    private readonly hints: DirectoryAttrHints,
    private readonly stats: Stats,
    private readonly writing: Writing,
    private readonly removal: Removal,
  ) {}

  /** An empty file that only this mount knows of until it is flushed. `use` runs before anyone else can see it. */
  file<T>(parent: Node, name: string, wanted: NewNode, use: (node: Node) => T): Promise<T> {
    using earlier = this.madeEarlier(parent, name, wanted);
    if (earlier) return Promise.resolve(use(earlier));
    return this.make(parent, name, wanted, (node) => {
      this.deps.writeback.staged.truncate(node.file, 0);
      node.isNew = true;
      node.writtenAt = Date.now();
      return use(node);
    });
  }

  /** A file that is whole as soon as it is made, such as a symbolic link. The node comes with a reference. */
  async wholeFile(parent: Node, name: string, wanted: NewNode, fill?: (node: Node) => Promise<void>): Promise<Node> {
    if (this.deps.settings.attributes === 'never' && (wanted.mode & S_IFMT) !== S_IFREG) {
      throw new FsError(
        'EPERM',
        'links and special files are stored as attributes, which --attributes never turns off',
      );
    }
    using node = await this.file(parent, name, wanted, (made) => made.retain());
    try {
      // The last server may have filled it already.
      if (node.isLocal || node.file.size === 0) await fill?.(node);
      await this.acknowledge(wanted, await this.writing.seal(node, 'soon'));
      return node.retain();
    } catch (error) {
      // A claim that timed out must not land later, as a lock file that nobody will remove.
      if (node.isLinked && (node.isNew || wanted.claims)) {
        this.removal.vacate(node.file);
        this.removal.retire(node);
        this.deps.writeback.commit();
      }
      throw failureOf(node, error);
    }
  }

  /** The node comes with a reference. */
  async directory(parent: Node, name: string, wanted: NewNode): Promise<Node> {
    const { writeback, metadataCache } = this.deps;
    const earlier = this.madeEarlier(parent, name, wanted);
    const made = earlier
      ? { node: earlier, tickets: [earlier, parent].flatMap(({ key }) => writeback.pending.get(key)?.file ?? []) }
      : await this.make(parent, name, wanted, (node, absentSince) => {
          if (!wanted.claims) metadataCache.recordEmpty(node.key, absentSince);
          this.stats.noteEntriesChanged(node);
          return { node: node.retain(), tickets: [writeback.store(node.file, 'soon'), ...this.hints.markFor(node)] };
        });
    using node = made.node;
    const { file } = node;
    await this.acknowledge(wanted, made.tickets).catch((error: unknown) => {
      throw failureOf({ file }, error);
    });
    return node.retain();
  }

  /** The node that the last server made for this same call, with a reference. One that failed is made again. */
  private madeEarlier(parent: Node, name: string, { once }: NewNode): Node | undefined {
    const node = once?.earlier && parent.children?.get(name);
    if (!node || node.id !== once.earlier.node || node.file.failure) return undefined;
    // The reply that would have given the kernel its reference never went.
    this.deps.nodes.forget(node.retain().id, node.lookups);
    return node;
  }

  private acknowledge({ claims }: NewNode, tickets: Ticket[]): Promise<void> {
    const { writeback } = this.deps;
    if (claims) writeback.commit();
    return quietly(claims ? writeback.waiters.confirm(tickets) : writeback.acknowledge(tickets));
  }

  private make<T>(
    parent: Node,
    name: string,
    wanted: NewNode,
    use: (node: Node, absentSince: number) => T,
  ): Promise<T> {
    const { nameLocks, writeback, metadataCache, nodes } = this.deps;
    const type = wanted.mode & S_IFMT;
    const [suffix, otherSuffix] = type === S_IFDIR ? ['/', ''] : ['', '/'];
    return nameLocks.run([parent], async () => {
      checkKey(this.deps, parent.key + name + suffix);
      // Some stores cannot hold a file and a directory of one name, so the one that is going must be gone.
      const otherKind = writeback.pending.get(parent.key + name + otherSuffix);
      if (otherKind?.intent.kind === 'delete') await quietly(writeback.waiters.settle([otherKind]));
      const earlier = wanted.claims && writeback.pending.get(parent.key + name + suffix);
      if (earlier && earlier.intent.kind === 'delete') await quietly(writeback.waiters.settle([earlier]));
      const edits = this.editsFor(parent, wanted);
      if (hasOwnAttributes(edits)) await this.hints.load(parent, metadataCache.horizon());
      // A directory may exist with no marker, which no condition can see.
      using found = await (wanted.claims && type === S_IFDIR
        ? this.names.find(parent, name, stamp())
        : this.names.lookup(parent, name));
      if (found.node) throw new FsError('EEXIST');

      const file = new FileState(parent.key + name + suffix);
      if (edits) file.edit(edits);
      if (wanted.claims) file.claimName();
      using node = nodes.add(parent, name, nodes.numbers.assign(parent.ino, name), type, file);
      node.needsMark = hasOwnAttributes(edits);
      node.checked = found.checked;
      wanted.once?.note({ node: node.id });
      this.stats.noteEntriesChanged(parent);
      return use(node, found.checked);
    });
  }

  /** Only what differs from the mount's defaults is stored, so that a plain file stays a plain object. */
  private editsFor(parent: Node, { mode, caller, rdev, carried }: NewNode): Metadata | undefined {
    const { settings } = this.deps;
    if (settings.attributes === 'never') return undefined;
    const above = this.stats.of(parent);
    const inheritsGroup = !carried && (above.mode & S_ISGID) !== 0;
    const isDirectory = (mode & S_IFMT) === S_IFDIR;
    const usualMode = isDirectory ? S_IFDIR | settings.dirMode : S_IFREG | settings.fileMode;
    const values = [
      ['mode', (mode & (S_IFMT | PERMISSIONS)) | (inheritsGroup && isDirectory ? S_ISGID : 0), usualMode],
      ['uid', caller.uid, settings.uid],
      ['gid', inheritsGroup ? above.gid : caller.gid, settings.gid],
      ['rdev', rdev ?? 0, 0],
    ] as const;
    const unusual = values.filter(([, value, usual]) => value !== usual);
    if (unusual.length === 0) return carried;
    return { ...carried, ...Object.fromEntries(unusual.map(([name, value]) => [name, String(value)])) };
  }
}
