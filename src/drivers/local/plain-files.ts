// Writes into an ordinary directory. Temporary files go beside their targets, so no private directory is created.
import { randomBytes } from 'node:crypto';
import fs, { type FileHandle } from 'node:fs/promises';
import { SharedCalls } from '../../support/promises.js';
import type { Expectation, ObjectInfo } from '../../store/driver.js';
import { readAttributes, setAttributes, type FileAttributes } from './file-attributes.js';
import { directoryOf } from '../../store/keys.js';
import { moveIntoPlace, summaryOf } from './objects.js';
import { faultIn, toStoreError, Tree } from './tree.js';

export interface FileSettings {
  expect?: Expectation;
  modified?: number;
  /** The permission bits of a new file. One that is replaced keeps its own. */
  mode?: number;
  /** Overrides the mode and time above. The write fails if these cannot be set. */
  attributes?: FileAttributes;
  /** Fsync before resolving. */
  durable?: boolean;
}

const OWNER_ONLY = 0o700;

export class PlainFiles {
  private readonly tree: Tree;
  private readonly making = new SharedCalls<void>();
  private readonly made = new Set<string>();

  /** `root` is an absolute path with no symbolic link in it. */
  constructor(root: string) {
    this.tree = new Tree(root, undefined, (marker) => this.made.add(marker));
  }

  pathOf(key: string): string {
    return this.tree.pathOf(key);
  }

  /**
   * A new directory gives others no more access than `permissions`, and stays writable by us so that it can be filled.
   */
  makeDirectory(marker: string, permissions?: number): Promise<ObjectInfo> {
    return this.checked(marker, async () => {
      await this.ensure(marker);
      if (permissions !== undefined && this.made.has(marker))
        await fs.chmod(this.pathOf(marker), permissions | OWNER_ONLY);
      return summaryOf(marker, await fs.lstat(this.pathOf(marker), { bigint: true }));
    });
  }

  /** Sets a directory's attributes once its entries are written. One that already existed keeps its own. */
  finishDirectory(marker: string, attributes: FileAttributes): Promise<void> {
    return this.checked(marker, async () => {
      if (!this.made.has(marker)) return;
      // Open it first, since its new mode may forbid that.
      const directory = await fs.open(this.pathOf(marker));
      await setAttributes(this.pathOf(marker), attributes)
        .then(() => directory.sync())
        .finally(() => directory.close());
    });
  }

  async modeOf(key: string): Promise<number | undefined> {
    const stats = await this.tree.statEntry(key);
    return stats && Number(stats.mode) & 0o777;
  }

  attributesOf(key: string): Promise<FileAttributes> {
    return this.checked(key, () => readAttributes(this.pathOf(key)));
  }

  /** The file gets its name only once `fill` has succeeded. */
  write(key: string, settings: FileSettings, fill: (file: FileHandle) => Promise<void>): Promise<ObjectInfo> {
    const { modified, attributes, durable } = settings;
    return this.publish(key, settings, async (draft) => {
      const isPrivate = attributes?.permissions !== undefined;
      const kept = isPrivate ? undefined : await this.modeOf(key);
      const file = await fs.open(draft, 'wx', isPrivate ? 0o600 : (kept ?? settings.mode));
      try {
        if (kept !== undefined) await file.chmod(kept);
        await fill(file);
        if (modified !== undefined) await file.utimes(new Date(), new Date(modified));
        if (attributes) await setAttributes(draft, attributes);
        if (durable) await file.sync();
      } finally {
        await file.close();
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
    return this.checked(key, async () => {
      await this.ensure(directory);
      try {
        await create(draft);
        const written = summaryOf(key, await fs.lstat(draft, { bigint: true }));
        moveIntoPlace(this.tree, key, draft, settings.expect);
        if (settings.durable) await this.tree.syncDirectory(directory);
        return written;
      } catch (error) {
        await fs.rm(draft, { force: true });
        throw error;
      }
    });
  }

  private ensure(marker: string): Promise<void> {
    return this.making.run(marker, () => this.tree.makeDirectory(marker));
  }

  private async checked<T>(key: string, work: () => Promise<T>): Promise<T> {
    const fault = faultIn(key);
    if (fault) throw fault;
    return work().catch((error: unknown) => Promise.reject(toStoreError(error)));
  }
}
