// While an exclusive lease is held, changes to the files in its directory are sent only within the lease's term. The
// condition on each write is not enough: it would let a late holder make a file, such as a database's stale journal.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import type { Call, Deletion, Driver } from '../../store/driver.js';
import { isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import { LeaseLost, type FileLease, type FileLeases } from '../../store/file-leases.js';
import { directoryOf } from '../../store/keys.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { syncPath } from '../../support/disk.js';

/** An empty file in the journal's directory stands for each fence: `lease.DIRECTORY.ID`. See docs/formats.md. */
const RECORD = /^lease\.(\w+)\.(.+)$/;

interface Fence {
  record: string;
  encloses(key: string): boolean;
}

/** A fence that an earlier mount left, with the unsent changes that it encloses. */
export interface ResumedFence {
  lease: FileLease;
  keys: string[];
}

const digestOf = (directory: string) => createHash('sha256').update(directory).digest('hex').slice(0, 32);

export class Fences {
  private readonly fences = new Map<FileLease, Fence>();

  constructor(private readonly journalDirectory: string) {}

  /** Resolves once the next mount would know of the fence after a power cut. */
  async add(key: string, lease: FileLease): Promise<void> {
    if (this.fences.has(lease)) return;
    const directory = directoryOf(key);
    const record = join(this.journalDirectory, `lease.${digestOf(directory)}.${lease.id}`);
    this.fences.set(lease, { record, encloses: (other) => directoryOf(other) === directory });
    fs.writeFileSync(record, '');
    await syncPath(this.journalDirectory);
  }

  remove(lease: FileLease): void {
    const fence = this.fences.get(lease);
    this.fences.delete(lease);
    if (fence) fs.rmSync(fence.record, { force: true });
  }

  /** Takes over the fences that nobody has added again. */
  resume(leases: FileLeases, unsent: readonly { key: string }[]): ResumedFence[] {
    const added = new Set([...this.fences.values()].map(({ record }) => basename(record)));
    return fs.readdirSync(this.journalDirectory).flatMap((name) => {
      const [, digest, id] = RECORD.exec(name) ?? [];
      if (id === undefined || added.has(name)) return [];
      const keys = unsent.map(({ key }) => key).filter((key) => digestOf(directoryOf(key)) === digest);
      // What the new mount writes is not the old holder's, but a conflict copy of an unsent change is.
      const encloses = (other: string) => keys.some((key) => other === key || other.startsWith(`${key}.conflict-`));
      const lease = leases.resume(id);
      this.fences.set(lease, { record: join(this.journalDirectory, name), encloses });
      return { lease, keys };
    });
  }

  /** Whether an earlier process has left any. */
  get hasRecords(): boolean {
    return fs.readdirSync(this.journalDirectory).some((name) => RECORD.test(name));
  }

  /** Throws if a change to the key will be refused, since its lease is lost. */
  async confirm(key: string): Promise<void> {
    await Promise.all(this.leasesOver([key]).map((lease) => lease.confirm()));
  }

  /** The store as write-back must use it. */
  around(store: Driver): Driver {
    return {
      ...forwardTo(store),
      put: (key, body, options, call) => this.send([key], call, (own) => store.put(key, body, options, own)),
      copy: (source, key, options, call) => this.send([key], call, (own) => store.copy(source, key, options, own)),
      completeUpload: (upload, parts, options, call) =>
        this.send([upload.key], call, (own) => store.completeUpload(upload, parts, options, own)),
      delete: (deletions, call) => this.delete(store, deletions, call),
    };
  }

  private leasesOver(keys: string[]): FileLease[] {
    return [...this.fences].filter(([, fence]) => keys.some((key) => fence.encloses(key))).map(([lease]) => lease);
  }

  private async send<T>(keys: string[], call: Call | undefined, request: (call?: Call) => Promise<T>): Promise<T> {
    const leases = this.leasesOver(keys);
    if (leases.length === 0) return request(call);
    const terms = await unlessAborted(() => Promise.all(leases.map((lease) => lease.confirm())), call?.signal);
    try {
      return await request({ ...call, signal: AbortSignal.any(call?.signal ? [call.signal, ...terms] : terms) });
    } catch (error) {
      if (!isStoreError(error, 'aborted') || call?.signal?.aborted) throw error;
      throw new StoreError('unavailable', 'the lease on a lock beside it could not be renewed in time');
    }
  }

  /** A lost lease refuses only its own keys of a batch. */
  private async delete(store: Driver, all: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const keys = all.map(({ key }) => key);
    try {
      return await this.send(keys, call, (own) => store.delete(all, own));
    } catch (error) {
      const refused = keys.filter((key) => this.leasesOver([key]).some(({ isLost }) => isLost));
      if (!(error instanceof LeaseLost) || refused.length === 0) throw error;
      const rest = all.filter(({ key }) => !refused.includes(key));
      const failures = rest.length > 0 ? await this.delete(store, rest, call) : [];
      return new Map([...failures, ...refused.map((key) => [key, error] as const)]);
    }
  }
}
