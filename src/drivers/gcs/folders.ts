// The folders of a bucket with a hierarchical namespace. Writing an object makes those above it, and they outlive it.
import type { Call } from '../../store/driver.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { GatewayReply } from '../gateway.js';
import type { GcsClient } from './client.js';
import { asPage, pagesOf } from './pages.js';

export interface Folder {
  name: string;
  updateTime?: string;
}

/** The start is inclusive, and the end is not. */
export interface FolderRange {
  prefix: string;
  startOffset?: string;
  endOffset?: string;
}

export class Folders {
  /** Undefined until the bucket has been asked. */
  areReal: boolean | undefined;
  private hasWarned = false;

  constructor(
    private readonly client: GcsClient,
    private readonly log: Log,
  ) {}

  /** Whether the bucket has folders. The right to list `prefix` is enough to ask. */
  async exist(prefix: string, call?: Call): Promise<boolean> {
    if (this.areReal !== undefined) return this.areReal;
    try {
      const request = { uri: `${this.client.bucketUri}/storageLayout`, qs: { prefix } };
      const layout = (await this.client.json(request, call)) as { hierarchicalNamespace?: { enabled?: boolean } };
      return (this.areReal = layout.hierarchicalNamespace?.enabled === true);
    } catch (error) {
      // Many emulators lack the call.
      const isUnknown = error instanceof GatewayReply && error.status >= 400 && error.status < 500;
      if (!isUnknown && !isStoreError(error, 'not-found', 'denied', 'invalid', 'unsupported')) throw error;
      return (this.areReal = false);
    }
  }

  async get(key: string, call?: Call): Promise<Folder | undefined> {
    if (!(await this.exist(key, call))) return undefined;
    const folder = await this.ifAllowed(ifFound(this.client.json({ uri: this.uriOf(key) }, call)));
    return folder ? { name: key, updateTime: (folder as Folder).updateTime } : undefined;
  }

  /** The first `count` folders of the range at any depth, or a few more. */
  async list(range: FolderRange, count: number, call?: Call): Promise<Folder[]> {
    const uri = `${this.client.bucketUri}/folders`;
    const fetch = async (pageToken?: string) => {
      const request = { uri, qs: { ...range, pageSize: count, pageToken } };
      return asPage<Folder>((await this.ifAllowed(this.client.json(request, call))) ?? {});
    };
    const folders: Folder[] = [];
    for await (const { items = [] } of pagesOf(fetch)) if (folders.push(...items) >= count) break;
    return folders;
  }

  /** A folder that holds something stays, as a directory does whose marker is deleted. */
  async deleteIfEmpty(key: string, call?: Call): Promise<void> {
    if (!(await this.exist(key, call))) return;
    await this.client.send({ method: 'DELETE', uri: this.uriOf(key) }, call).catch((error: unknown) => {
      if (!isStoreError(error, 'not-found', 'precondition')) throw error;
    });
  }

  private uriOf(key: string): string {
    return `${this.client.bucketUri}/folders/${encodeURIComponent(key)}`;
  }

  /** A role with rights to objects alone can still use the bucket. */
  private async ifAllowed<T>(request: Promise<T>): Promise<T | undefined> {
    try {
      return await request;
    } catch (error) {
      if (!isStoreError(error, 'denied')) throw error;
      if (!this.hasWarned) this.log.warn(`empty folders may be missed: ${error.message}`);
      this.hasWarned = true;
      return undefined;
    }
  }
}
