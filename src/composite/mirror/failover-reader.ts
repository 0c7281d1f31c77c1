// Serves reads from the backup while the primary is down. Each replica is shown with the version and time of its
// original, so callers see no change. It refuses keys that the replication log shows to be stale, and never reports a
// file as absent.
import type {
  Call,
  DescribedObject,
  Driver,
  ListPage,
  ListRequest,
  ObjectInfo,
  ObjectRef,
} from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { compareKeys, isDirectoryKey } from '../../store/keys.js';
import { firstEntry } from '../../store/listing.js';
import { tagFor } from '../../store/member-tags.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { ReadRedirects, type ResumableRead } from '../members/resumable-read.js';
import type { ListingSource } from '../members/listing-window.js';
import { headIfAny } from '../members/member.js';
import { pageOf, type MergedListing } from '../members/merged-listing.js';
import type { Pair } from './pair.js';
import type { ReplicationLog } from './replication-log.js';

const PARALLEL_HEADS = 32;
/** Tags the version of an object that another program put on the backup, which has no primary version. */
export const BACKUP_TAG = tagFor('backup');

const stale = (key: string) => new StoreError('unavailable', `the backup's copy of "${key}" is out of date`);

export class FailoverReader {
  private readonly redirects = new ReadRedirects();
  private readonly sources: ListingSource[];

  /** `backup` is the pair's backup, wrapped to fail fast. */
  constructor(
    private readonly pair: Pair,
    private readonly backup: Driver,
    private readonly replicationLog: ReplicationLog,
    private readonly listing: MergedListing,
  ) {
    const { capabilities } = backup;
    this.sources = [
      { tag: 'owed', driver: { capabilities, list: (request) => Promise.resolve(this.listPending(request)) } },
      { tag: 'backup', driver: { capabilities, list: (request, call) => this.listReplicas(request, call) } },
    ];
  }

  /** Returns undefined only for a missing marker of a directory that exists, which affects only its attributes. */
  async head(key: string, call?: Call): Promise<DescribedObject | undefined> {
    if (this.replicationLog.outcomeAt(key)) throw stale(key);
    const replica = await headIfAny(this.backup, key, call);
    if (replica) return this.asOriginal(replica);
    if (key === '' || (isDirectoryKey(key) && (await firstEntry(this.backup, key, call)).found)) return undefined;
    throw new StoreError('unavailable', `the backup has no copy of "${key}"`);
  }

  /** A file that the backup is known to lack is listed all the same: to read it is an error, but it has not gone. */
  async list(request: ListRequest, call?: Call): Promise<ListPage> {
    const page = pageOf(await this.listing.page(this.sources, request, call), ([newest]) => newest);
    return { ...page, partial: true };
  }

  async read(object: ObjectRef, read: ResumableRead, call?: Call): Promise<void> {
    const { key, version } = object;
    const outcome = this.replicationLog.outcomeAt(key);
    if (outcome && (typeof outcome === 'string' || outcome.version !== version)) throw stale(key);
    try {
      await read.from(this.backup, await this.replicaOf(object, call));
    } catch (error) {
      this.redirects.set(object, undefined);
      throw error;
    }
  }

  private async replicaOf(object: ObjectRef, call?: Call): Promise<ObjectRef> {
    if (object.version.startsWith(BACKUP_TAG)) return { ...object, version: object.version.slice(BACKUP_TAG.length) };
    const replica = this.redirects.get(object) ?? (await headIfAny(this.backup, object.key, call));
    if (!replica || !this.pair.hasBytesOf({ modified: 0, ...replica }, { modified: 0, ...object }))
      throw stale(object.key);
    this.redirects.set(object, replica);
    return replica;
  }

  private asOriginal<T extends ObjectInfo>(replica: T): T {
    const { provenance } = this.pair;
    const origin = provenance.originOf(replica);
    const shown = provenance.present(replica);
    if (origin?.version === undefined) return { ...shown, version: BACKUP_TAG + replica.version };
    return { ...shown, version: origin.version, modified: origin.modified, storageClass: undefined };
  }

  private async listReplicas(request: ListRequest, call?: Call): Promise<ListPage> {
    // Read the log first: a key may be replicated and leave the log while an older page is in flight.
    const pending = this.replicationLog.outcomesBelow(request.prefix);
    const page = await this.backup.list(request, call);
    const current = page.objects.filter(({ key }) => !pending.has(key));
    const objects = await mapConcurrently(current, PARALLEL_HEADS, async (listed) =>
      this.asOriginal(listed.details ? listed : ((await headIfAny(this.backup, listed.key, call)) ?? listed)),
    );
    return { ...page, objects, prefixes: page.prefixes.filter((prefix) => pending.get(prefix) !== 'deleted') };
  }

  private listPending({ prefix, recursive, startAfter }: ListRequest): ListPage {
    const pending = [...this.replicationLog.outcomesBelow(prefix).values()]
      .filter((outcome) => typeof outcome === 'object')
      .filter(({ key }) => startAfter === undefined || compareKeys(key, startAfter) > 0);
    const foldOf = ({ key }: ObjectInfo) => (recursive ? '' : key.slice(0, key.indexOf('/', prefix.length) + 1));
    return { objects: pending.filter((object) => !foldOf(object)), prefixes: pending.map(foldOf).filter(Boolean) };
  }
}
