// Writes into an ordinary directory. Temporary files go beside their targets, so no private directory is created.
import { randomBytes } from 'node:crypto';
import { closeSync, fchmodSync, fsync, futimesSync, lstatSync, openSync, writev, writevSync } from 'node:fs';
import fs from 'node:fs/promises';
import { promisify } from 'node:util';
import { sliceChunks } from '../../support/chunks.js';
import { SharedCalls } from '../../support/promises.js';
import { KiB } from '../../support/units.js';
import { sizeOf, type Body, type Expectation, type ObjectInfo } from '../../store/driver.js';
import { readAttributes, setAttributes, type FileAttributes } from './file-attributes.js';
import { directoryOf } from '../../store/keys.js';
import { moveIntoPlace, summaryOf } from './objects.js';
import { checked, PlainTree } from './plain-tree.js';
import { Tree } from './tree.js';

export interface FileSettings {
  expect?: Expectation;
  modified?: number;
  /** The permission bits of a new file. One that is replaced keeps its own. */
  mode?: number;
  /** Overrides the mode and time above. The write fails if these cannot be set. */
  attributes?: FileAttributes;
  /** Fsync before resolving. */
  durable?: boolean;
  /** A symbolic link at the key is replaced, as a file would be. Nothing is ever written through one. */
  replacesLink?: boolean;
}

/** The part of a `FileHandle` that a download needs. */
export interface WritableFile {
  writev(chunks: Uint8Array[], position: number): Promise<{ bytesWritten: number }>;
}

const OWNER_ONLY = 0o700;
/** A write of up to this size is in the page cache sooner than it could reach the thread pool. */
const SMALL_WRITE = 256 * KiB;

/** Whether the key is a temporary file of `PlainFiles`, such as one that a killed copy left. */
export const isDraft = (key: string) => /(^|\/)\.bucketmount-[\da-f]{12}\.part$/.test(key);

export async function writeAt(file: WritableFile, chunks: Body, offset: number): Promise<void> {
  const length = sizeOf(chunks);
  for (let done = 0; done < length;) {
    done += (await file.writev(sliceChunks(chunks, done, length - done), offset + done)).bytesWritten;
  }
}

function writable(fd: number): WritableFile {
  return {
    writev: async (chunks, position) =>
      sizeOf(chunks) > SMALL_WRITE
        ? promisify(writev)(fd, chunks, position)
        : { bytesWritten: writevSync(fd, chunks, position) },
  };
}

export class PlainFiles {
  private readonly tree: Tree;
  private readonly making = new SharedCalls<void>();
  private readonly made = new Set<string>();

  /** `root` is an absolute path with no symbolic link in it. `view` decides what a link that is read stands for. */
  constructor(
    root: string,
    readonly view = new PlainTree(root),
  ) {
    this.tree = new Tree(root, undefined, (marker) => this.made.add(marker));
  }

  pathOf(key: string): string {
    return this.tree.pathOf(key);
  }

  /**
   * A new directory gives others no more access than `permissions`, and stays writable by us so that it can be filled.
   */
  makeDirectory(marker: string, permissions?: number): Promise<ObjectInfo> {
    return checked(marker, async () => {
      await this.ensure(marker);
      if (permissions !== undefined && this.made.has(marker))
        await fs.chmod(this.pathOf(marker), permissions | OWNER_ONLY);
      return summaryOf(marker, await fs.lstat(this.pathOf(marker), { bigint: true }));
    });
  }

  /** Sets a directory's attributes once its entries are written. One that already existed keeps its own. */
  finishDirectory(marker: string, attributes: FileAttributes): Promise<void> {
    return checked(marker, async () => {
      if (!this.made.has(marker)) return;
      // Open it first, since its new mode may forbid that.
      const directory = await fs.open(this.pathOf(marker));
      await setAttributes(this.pathOf(marker), attributes)
        .then(() => directory.sync())
        .finally(() => directory.close());
    });
  }

  modeOf(key: string): number | undefined {
    const stats = this.view.statEntry(key);
    return stats?.isFile() ? Number(stats.mode) & 0o777 : undefined;
  }

  attributesOf(key: string): Promise<FileAttributes> {
    const path = this.pathOf(key);
    return checked(key, async () => readAttributes(this.view.symlinks === 'follow' ? await fs.realpath(path) : path));
  }

  setModified(key: string, modified: number): Promise<void> {
    return checked(key, () => fs.lutimes(this.pathOf(key), new Date(), new Date(modified)));
  }

  /** The file gets its name only once `fill` has succeeded. */
  write(key: string, settings: FileSettings, fill: (file: WritableFile) => Promise<void>): Promise<ObjectInfo> {
    const { modified, attributes, durable } = settings;
    return this.publish(key, settings, async (draft) => {
      const isPrivate = attributes?.permissions !== undefined;
      const kept = isPrivate ? undefined : this.modeOf(key);
      const fd = openSync(draft, 'wx', isPrivate ? 0o600 : (kept ?? settings.mode));
      try {
        if (kept !== undefined) fchmodSync(fd, kept);
        await fill(writable(fd));
        if (modified !== undefined) futimesSync(fd, new Date(), new Date(modified));
        if (attributes) await setAttributes(draft, attributes);
        if (durable) await promisify(fsync)(fd);
      } finally {
        closeSync(fd);
      }
    });
  }

  /** No later write goes through the link: the tree follows none, and a link never replaces a directory. */
  link(key: string, target: Buffer, settings: FileSettings): Promise<ObjectInfo> {
    return this.publish(key, settings, async (draft) => {
      await fs.symlink(target, draft);
      if (settings.attributes) await setAttributes(draft, settings.attributes);
    });
  }

  private publish(key: string, settings: FileSettings, create: (draft: string) => Promise<void>): Promise<ObjectInfo> {
    const directory = directoryOf(key);
    const draft = this.pathOf(`${directory}.bucketmount-${randomBytes(6).toString('hex')}.part`);
    return checked(key, async () => {
      await this.ensure(directory);
      try {
        await create(draft);
        const written = summaryOf(key, lstatSync(draft, { bigint: true }));
        moveIntoPlace(this.tree, key, draft, settings);
        if (settings.durable) await this.tree.syncDirectory(directory);
        return written;
      } catch (error) {
        await fs.rm(draft, { force: true });
        throw error;
      }
    });
  }

  private async ensure(marker: string): Promise<void> {
    if (!this.making.current(marker) && this.view.hasDirectory(marker)) return;
    await this.making.run(marker, () => this.tree.makeDirectory(marker));
  }
}
