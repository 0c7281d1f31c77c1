// The file system as libfuse's high-level API sees it: by path, and by the number of an open file.
import { constants } from 'node:fs';
import type { Log } from '../../support/log.js';
import type { AttributeChanges, Entry, FileSystem, NodeId, OpenFlags, Owner, Stat } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';
import { platform } from '../platform/index.js';
import { dropSetId } from '../set-id.js';
import { openFlags, renameOptions, reportFailure } from '../system-calls.js';
import { HiddenFiles, isHiding } from './hidden-files.js';
import { OpenFiles } from './open-files.js';
import { Paths, splitPath } from './paths.js';

const NAMES_PER_BATCH = 1000;

/** Both bindings turn bytes that are not UTF-8 into U+FFFD, so text that holds one may not be what was asked for. */
export function requireExact(text: string): string {
  if (!text.includes('\uFFFD')) return text;
  throw new FsError('EILSEQ', `"${text}" is not UTF-8, as names in a bucket must be.`);
}

function flagsFor(flags: number, direct: boolean): OpenFlags {
  const { writesBackPages } = platform;
  const appendOnly = constants.O_WRONLY | constants.O_APPEND;
  return {
    ...openFlags(flags),
    // Not where whole pages may be written back, as they are from a mapping and on macOS.
    append: !writesBackPages && (flags & appendOnly) === appendOnly,
    // Linux follows a cached synchronous write with an fsync.
    sync: (direct || writesBackPages) && (flags & (constants.O_SYNC | constants.O_DSYNC)) !== 0,
  };
}

interface OpenOptions {
  /** The binding can have a file bypass the page cache. */
  canBypass: boolean;
  /** The caller may truncate a file and leave its set-id bits. */
  keepsSetId: boolean;
}

export class PathFileSystem {
  readonly files: OpenFiles;
  private readonly paths: Paths;
  private readonly hidden = new HiddenFiles();
  private readonly opening = new Map<string, Promise<unknown>>();

  constructor(
    readonly fs: FileSystem,
    private readonly log: Log,
  ) {
    this.files = new OpenFiles(fs);
    this.paths = new Paths(fs);
  }

  async withNode<T>(path: string, use: (node: NodeId) => Promise<T>): Promise<T> {
    await this.hidden.settled(path);
    const hidden = this.hidden.nodeAt(path);
    return hidden === undefined ? this.paths.withNode(path, use) : use(hidden);
  }

  /** An open file keeps its version, whatever its path has come to name. */
  async stat(path: string, fd = 0): Promise<Stat> {
    const getattr = async (node: NodeId) => (await this.fs.getattr(node)).stat;
    const file = this.files.find(fd);
    if (file) return getattr(file.node);
    if (path === '/' || this.hidden.nodeAt(path) !== undefined) return this.withNode(path, getattr);
    await this.hidden.settled(path);
    const { node, stat } = await this.paths.lookup(path);
    this.paths.drop(node);
    return stat;
  }

  async change(path: string, changes: AttributeChanges, fd = 0): Promise<void> {
    const file = this.files.find(fd);
    if (file) await this.fs.setattr(file.node, changes, file.handle);
    else await this.withNode(path, (node) => this.fs.setattr(node, changes));
  }

  async list(path: string): Promise<string[]> {
    await this.hidden.settledBelow(path);
    return this.withDirectory(path, async (handle) => {
      const names: string[] = [];
      for (let offset: number | undefined = 0; offset !== undefined;) {
        let room = NAMES_PER_BATCH;
        const items = await this.fs.readdir(handle, { offset, withEntries: false, fits: () => room-- > 0 });
        names.push(...items.map((item) => item.name));
        offset = items.at(-1)?.next;
      }
      return names;
    });
  }

  async syncDirectory(path: string): Promise<void> {
    await this.hidden.settledBelow(path);
    await this.withDirectory(path, (handle) => this.fs.fsyncdir(handle));
  }

  async make(path: string, make: (parent: NodeId, name: string) => Promise<Entry>): Promise<void> {
    this.paths.drop((await this.makeInParent(path, make)).node);
  }

  async create(path: string, mode: number, flags: number, caller: Owner): Promise<number> {
    const { node, handle } = await this.makeInParent(path, (parent, name) =>
      this.fs.create(parent, name, mode, flagsFor(flags, false), caller),
    );
    return this.files.add({ path, node, handle, direct: false });
  }

  /** Two versions must not share their path's page cache, so the second bypasses it, or else is refused. */
  async open(
    path: string,
    flags: number,
    { canBypass, keepsSetId }: OpenOptions,
  ): Promise<{ fd: number; directIO: boolean }> {
    await this.hidden.settled(path);
    const { node } = await this.paths.lookup(path);
    // Serialise the opens of one path, so that the check also sees a version that is still being opened.
    const opening = (this.opening.get(path) ?? Promise.resolve()).then(async () => {
      const direct = this.files.at(path).some((file) => file.node !== node && !file.direct);
      if (direct && !canBypass) {
        throw new FsError('ESTALE', 'An older version of this file is still open. Close it, or use fuse-napi.');
      }
      const wanted = flagsFor(flags, direct);
      // With atomic_o_trunc, the kernel sends no change of mode.
      if (wanted.truncate && !keepsSetId) await dropSetId(this.fs, node);
      const handle = await this.fs.open(node, wanted);
      return { fd: this.files.add({ path, node, handle, direct }), directIO: direct };
    });
    const turn = opening.catch(() => this.paths.drop(node));
    this.opening.set(path, turn);
    await turn;
    if (this.opening.get(path) === turn) this.opening.delete(path);
    return opening;
  }

  async unlink(path: string): Promise<void> {
    const hidden = this.hidden.take(path);
    if (hidden !== undefined) this.fs.forget(hidden, 1);
    else await this.paths.inParent(path, (parent, name) => this.fs.unlink(parent, name));
  }

  async rmdir(path: string): Promise<void> {
    await this.hidden.settledBelow(path);
    await this.paths.inParent(path, (parent, name) => this.fs.rmdir(parent, name));
  }

  async rename(from: string, to: string, flags = 0): Promise<void> {
    if (isHiding(from, to) && this.files.at(from).length > 0) await this.hide(from, to);
    else await this.hidden.replace(to, () => this.renameNow(from, to, flags));
    this.files.renamed(from, to);
  }

  async close(): Promise<void> {
    await this.hidden.settledBelow('/');
    this.files.releaseAll();
    this.paths.clear();
  }

  private async renameNow(from: string, to: string, flags: number): Promise<void> {
    const options = renameOptions(flags);
    await this.hidden.settledBelow(from);
    await this.hidden.settledBelow(to);
    await this.paths.inParent(from, (parent, name) =>
      this.paths.inParent(to, (newParent, newName) =>
        this.fs.rename(parent, name, newParent, requireExact(newName), options),
      ),
    );
  }

  private async hide(path: string, hiddenPath: string): Promise<void> {
    const { node } = await this.paths.lookup(path);
    this.hidden.hide(path, hiddenPath, node, () =>
      this.unlink(path).catch((error: unknown) => void reportFailure(this.log, 'unlink', error, path)),
    );
  }

  private async makeInParent<T>(path: string, make: (parent: NodeId, name: string) => Promise<T>): Promise<T> {
    requireExact(splitPath(path).name);
    await this.hidden.settled(path);
    return this.paths.inParent(path, make);
  }

  private withDirectory<T>(path: string, use: (handle: number) => Promise<T>): Promise<T> {
    return this.paths.withNode(path, async (node) => {
      const handle = this.fs.opendir(node);
      try {
        return await use(handle);
      } finally {
        this.fs.releasedir(handle);
      }
    });
  }
}
