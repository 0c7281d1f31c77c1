// A mirror: a primary store, and a backup that is updated asynchronously. Writes need the primary. Reads fail over to
// the backup while the primary is down.
import { LRUCache } from 'lru-cache';
import type { Call, Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError, notFound, StoreError, unlessAborted } from '../../store/errors.js';
import { cannotSign } from '../../store/links.js';
import { mayHaveApplied, outcomeOf } from '../../store/outcome.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import type { CompositeSettings, NamedDriver } from '../index.js';
import { Health, isOutageError, withFailFast } from '../members/health.js';
import { MergedListing, pageOf } from '../members/merged-listing.js';
import { withNewNamesChecked } from '../members/name-check.js';
import { Provenance } from '../members/provenance.js';
import { ResumableRead } from '../members/resumable-read.js';
import { AwaitedUploads } from './awaited-uploads.js';
import { compare, type Finding } from './comparison.js';
import { BACKUP_TAG, FailoverReader } from './failover-reader.js';
import { Pair } from './pair.js';
import { ReplicationLog, type Intent, type LogEntry, type Outcome } from './replication-log.js';
import type { StoreBacklog } from './replicator.js';
import { Replicator } from './replicator.js';

const REMEMBERED_COPIES = 100_000;

export interface Mirror {
  driver: Driver;
  isPrimaryDown(): boolean;
  /** Starts replicating what earlier processes left in the log. */
  resume(): void;
  backlog(): StoreBacklog;
  settle(signal?: AbortSignal): Promise<void>;
  compare(path: string, call?: Call): AsyncIterable<Finding>;
  /** Queues these keys for replication. `settle` waits for them. */
  repair(keys: readonly string[]): Promise<void>;
  close(): Promise<void>;
}

export function createMirror(
  stores: Record<'primary' | 'backup', NamedDriver>,
  settings: CompositeSettings & { directory: string },
): Mirror {
  const { log, memberTimeout, directory } = settings;
  const [primary, backup] = [stores.primary.driver, stores.backup.driver];
  const provenance = new Provenance(settings.height);
  const pair = new Pair(settings.name, stores, provenance);
  const replicationLog = new ReplicationLog(directory);
  const replicator = new Replicator(pair, replicationLog, settings);
  const health = new Health(stores.primary.name, primary, memberTimeout, log);
  // Both members' listings go through one merge, so that a cursor from either leads on in the other.
  const listing = new MergedListing();
  const failover = new FailoverReader(pair, withFailFast(backup, memberTimeout, log), replicationLog, listing);
  /** The key that each upload copies parts from. */
  const partSources = new Map<string, string>();
  /**
   * Keys that were logged as the source of a copy. If one is evicted, its deletion only waits for more keys than it
   * must.
   */
  const copied = new LRUCache<string, true>({ max: REMEMBERED_COPIES });

  /**
   * Tries the primary briefly, then the backup. If the backup cannot answer, waits for the primary, which may only be
   * slow.
   */
  async function serve<T>(
    onPrimary: (store: Driver) => Promise<T>,
    onBackup: () => Promise<T>,
    call?: Call,
  ): Promise<T> {
    if (call?.authoritative) return health.watch(onPrimary(primary));
    const lastTurn = performance.now() + settings.timeout / 2;
    for (;;) {
      try {
        if (!health.isKnownDown()) return await health.watch(onPrimary(health.failFast));
      } catch (error) {
        if (!isOutageError(error)) throw error;
      }
      const asked = performance.now();
      try {
        return await onBackup();
      } catch (error) {
        if (isStoreError(error, 'aborted')) throw error;
        log.debug({ reason: String(error) }, 'the backup cannot stand in for the primary');
        // If the backup only stalled, try again rather than wait on a primary that is down.
        const stalled = isStoreError(error, 'timeout') && performance.now() - asked > memberTimeout / 2;
        if (!stalled || performance.now() > lastTurn) return health.watch(onPrimary(primary));
      }
    }
  }

  function finish(entries: LogEntry[], outcomeAt: (key: string) => Outcome | 'refused'): void {
    const error = replicationLog.finishOrGiveUp(entries, outcomeAt);
    if (error)
      log.warn(`${directory}: ${String(error)}. The backup gets ${entries[0]?.key ?? ''} once that can be written`);
  }

  /** A failed condition counts as unknown: the key changed, perhaps by an earlier send of this same request. */
  const outcomeAfter = (error: unknown) =>
    mayHaveApplied(error) || isStoreError(error, 'precondition', 'no-upload') ? 'unknown' : 'refused';

  async function record<T>(
    intents: Intent[],
    write: () => Promise<T>,
    outcomeAt: (result: T, key: string) => Outcome | 'refused',
  ) {
    const entries = await replicationLog.note(intents).catch((error: unknown) => {
      throw new StoreError('unavailable', `cannot record a change in ${directory}: ${String(error)}`, { cause: error });
    });
    listing.noteChange();
    const outcome = await outcomeOf(write());
    try {
      switch (outcome.kind) {
        case 'applied':
          finish(entries, (key) => outcomeAt(outcome.value, key));
          return outcome.value;
        case 'refused':
          finish(entries, () => outcomeAfter(outcome.error));
          throw outcome.error;
        case 'unknown':
          // A write that was cancelled may yet land.
          if (isStoreError(outcome.error, 'aborted')) replicationLog.giveUp(entries);
          else finish(entries, () => 'unknown');
          throw outcome.error;
      }
    } finally {
      listing.noteChange();
      replicator.wake();
    }
  }

  /** A file that is renamed and changed at once is sent as new bytes, and only `preserved` shows that it had an old name. */
  function intentFor(key: string, { preserved }: { preserved?: boolean }, source?: string): Intent {
    if (source === key) return { key };
    const wasCopied = copied.delete(key);
    if (source !== undefined) copied.set(source, true);
    return { key, source, hasUnknownTarget: preserved === true && !wasCopied };
  }

  const stored = (intent: Intent, write: () => Promise<ObjectInfo>) =>
    record(
      [intent],
      () => health.watch(write()),
      (object) => object,
    );

  const repair = (keys: readonly string[]) =>
    record(
      keys.map((key) => ({ key })),
      () => Promise.resolve(),
      () => 'unknown',
    );
  const awaited = new AwaitedUploads(directory, primary, repair, log);

  const driver: Driver = {
    // Version and bucket calls are not offered: they act on one member and would bypass the replication log.
    ...forwardTo(primary),
    ...{ listVersions: undefined, deleteVersion: undefined, sdkClient: undefined },
    ...{ listBuckets: undefined, createBucket: undefined, deleteBucket: undefined },

    validate(key, details) {
      primary.validate(key, details);
      if (key !== '') backup.validate(key, details && provenance.withRoom(details));
    },

    async head(key, call) {
      const found = await serve(
        (store) => store.head(key, call),
        () => failover.head(key, call),
        call,
      );
      if (!found) throw notFound(key);
      // This is how an upload through a link is confirmed.
      if (call?.authoritative) await awaited.look(key);
      // The primary has such entries if it used to be the backup.
      return provenance.present(found);
    },

    async list(request, call) {
      const page = await serve(
        async (driver) => pageOf(await listing.page([{ tag: 'primary', driver }], request, call), ([only]) => only),
        () => failover.list(request, call),
        call,
      );
      return { ...page, objects: page.objects.map((object) => provenance.present(object)) };
    },

    read(object, range, sink, call) {
      const read = new ResumableRead(range, sink, call);
      const onBackup = () => failover.read(object, read, call);
      if (!object.version.startsWith(BACKUP_TAG)) return serve((store) => read.from(store, object), onBackup, call);
      // Only the backup has this version. Once the primary is back, the caller is to look the file up again.
      if (health.isDown() && !call?.authoritative) return onBackup();
      return Promise.reject(new StoreError('precondition', `"${object.key}" was opened on the backup`));
    },

    put: (key, body, options, call) => stored(intentFor(key, options), () => primary.put(key, body, options, call)),
    copy: (source, key, options, call) =>
      stored(intentFor(key, options, source.key), () => primary.copy(source, key, options, call)),
    copyPart(upload, number, source, range, call) {
      partSources.set(upload.id, source.key);
      return primary.copyPart(upload, number, source, range, call);
    },
    async completeUpload(upload, parts, options, call) {
      const intent = intentFor(upload.key, options, partSources.get(upload.id));
      const object = await stored(intent, () => primary.completeUpload(upload, parts, options, call));
      partSources.delete(upload.id);
      return object;
    },
    abortUpload(upload, call) {
      partSources.delete(upload.id);
      return primary.abortUpload(upload, call);
    },
    delete: (deletions, call) =>
      record(
        deletions.map((deletion) => intentFor(deletion.key, deletion)),
        () => health.watch(primary.delete(deletions, call)),
        (failures, key) => (failures.has(key) ? outcomeAfter(failures.get(key)) : 'deleted'),
      ),

    async sign(key, link, call) {
      if (!primary.sign) throw cannotSign(`its primary ${stores.primary.name} has no links`);
      const signed = await primary.sign(key, link, call);
      // An upload in parts is completed through this driver, and so is logged like any other.
      if (link.method === 'PUT' && !link.write?.part) await awaited.add(key, link.seconds, call);
      return signed;
    },

    close() {
      primary.close();
      backup.close();
    },
  };

  return {
    driver: withNewNamesChecked(driver),
    isPrimaryDown: () => health.isDown(),
    resume() {
      try {
        replicationLog.reserve();
      } catch (error) {
        log.warn(`${directory}: no room is set aside for the record: ${String(error)}`);
      }
      replicator.wake();
      void awaited.look();
    },
    backlog: () => replicator.backlog(),
    async settle(signal) {
      await unlessAborted(() => awaited.look(), signal);
      await replicator.settle(signal);
    },
    compare: (path, call) => compare(pair, path, call),
    repair,
    async close() {
      awaited.close();
      await replicator.close();
      replicationLog.close();
    },
  };
}
