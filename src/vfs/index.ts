// vfs/ is the file system: nodes, names, handles and attributes, over cache/ and writeback/. It knows no FUSE and no
// provider. Front ends use api.ts and the daemon uses volume-api.ts. This file wires up one mount.
import { openCaches } from '../cache/index.js';
import { shareMemory } from '../cache/memory.js';
import { InodeNumbers } from '../cache/metadata/inode-numbers.js';
import { ReadAhead } from '../cache/prefetch/read-ahead.js';
import type { Driver } from '../store/driver.js';
import { isDirectoryKey, nameOf, parentOf } from '../store/keys.js';
import { sameBytes } from '../store/versions.js';
import { withoutEmptyPrefixes } from '../store/wrappers/empty-prefixes.js';
import { Locks } from '../support/locks.js';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import { StateLog } from '../support/state-log.js';
import type { FileState } from '../writeback/file-state.js';
import { WritebackEngine } from '../writeback/index.js';
import { claimJournal } from '../writeback/journal/claim.js';
import type { Observer } from '../writeback/queue/reconciler.js';
import type { ComposeDetails } from '../writeback/queue/write-options.js';
import { composeKeepingTime, needsOwnTime, noteCopy, noteWrite } from './attributes/moved-times.js';
import { refreshPath, warmPath } from './cache-control.js';
import { BucketFileSystem } from './file-system.js';
import { Fences } from './locks/fences.js';
import { finishResumed, leaseOwnerOf, requireFileLeases } from './locks/index.js';
import { TreeMover } from './names/tree-mover.js';
import { NodeTable } from './node-table.js';
import type { Node } from './node.js';
import { assembleParts, type FileSystemDeps } from './parts.js';
import { cutWrites, keepNumbering, resumeParts } from './resume.js';
import type { Problem, Volume, VolumeEvent, VolumeSettings } from './volume-api.js';

/** After a refusal or a conflict, makes the name show what the bucket has, here and in the kernel. */
function revert(nodes: NodeTable, key: string): void {
  const node = nodes.at(key);
  if (node) node.checked = 0;
  const parent = nodes.at(parentOf(key));
  if (node?.isDirectory) nodes.invalidate({ kind: 'attributes', node: node.id });
  else if (node && (node.file.failure || node.key !== key)) nodes.expel(node);
  else if (parent) nodes.invalidate({ kind: 'entry', parent: parent.id, name: nameOf(key) });
}

function problemsOf(failures: { key: string; reason: string }[]): Problem[] {
  return failures.map(({ key, reason }) => ({ path: key, reason: reason.replace(`${key}: `, '') }));
}

/** With a `state` that an earlier server left, it carries on from that, and makes no request that it must wait for. */
export async function openVolume(
  store: Driver,
  given: VolumeSettings,
  log: Log,
  state = new StateLog(),
): Promise<Volume> {
  store.guard?.takeOver(leaseOwnerOf(state, given.pid));
  const settings = { ...given, readOnly: given.readOnly || !store.capabilities.writable };
  const { stateDir, writeBack, timeout } = settings;
  const isShared = settings.locks === 'bucket';
  if (isShared && state.isResumed) requireFileLeases(store).catch(ignore);
  else if (isShared) await requireFileLeases(store);
  if (isShared && settings.onConflict === 'overwrite') {
    log.warn('--locks bucket turns --on-conflict overwrite off, which would let a late holder replace newer work');
  }
  const onConflict = isShared ? 'keep-both' : settings.onConflict;
  const claimed = claimJournal(settings, log, state);
  const fences = new Fences(claimed.journal.directory);
  const leases = store.guard?.fileLeases;

  const { database, disk, shares, metadataCache, blocks, prefetcher } = openCaches(
    withoutEmptyPrefixes(store, cutWrites(claimed.contents, state)),
    settings,
    claimed.number,
    log,
  );

  const listeners: ((event: VolumeEvent) => void)[] = [];
  const observer: Observer = {
    event: (event) => listeners.forEach((listener) => listener(event)),
    holds(key, object, ours) {
      if (ours && !object && isDirectoryKey(key)) metadataCache.recordRemoved(key);
      else metadataCache.record(key, object);
      trees.noteLanding(key, object);
      if (ours && object) noteWrite(deps, object);
    },
    duplicated(from, to) {
      // A store that ignores the condition on a copy's source may have copied another writer's bytes.
      if (store.capabilities.conditions.copySource || sameBytes(from, to)) blocks.carryOver(from, to);
      noteCopy(deps, from, to);
    },
    merging: (file) => parts.files.displace(file),
    reverted: (key) => revert(nodes, key),
  };
  const compose: ComposeDetails = (write) => composeKeepingTime(deps, write);
  const sending = {
    store: isShared || fences.hasRecords ? fences.around(store) : store,
    buffers: blocks,
    compose,
    needsOwnTime: (file: FileState): boolean => needsOwnTime(deps, file),
    observer,
    stateDir,
    writeBack,
    onConflict,
    timeout,
  };
  const writeback = new WritebackEngine({ ...claimed, ...sending, state, log });
  const nodes = new NodeTable(new InodeNumbers(database), shares, writeback.saved, state);
  const locks = { nameLocks: new Locks<Node>(), contentLocks: new Locks<FileState>() };
  const tally = { bytesRead: 0, bytesWritten: 0, metadataHits: 0, metadataMisses: 0 };
  const deps: FileSystemDeps = {
    settings,
    store,
    metadataCache,
    blocks,
    prefetcher,
    writeback,
    nodes,
    tally,
    state,
    log,
    ...locks,
  };
  const trees = new TreeMover(deps);
  const parts = assembleParts(deps, new ReadAhead(blocks, shares), trees, fences);
  const restored = nodes.restore();
  keepNumbering(nodes.numbers, restored.values(), state);
  await writeback.recover();
  const resumption = state.isResumed ? { replayed: resumeParts(parts, restored), files: parts.files.ids() } : undefined;
  const resumed = leases ? fences.resume(leases, claimed.contents.changes) : [];
  writeback.start();
  const resuming = Promise.all(resumed.map((fence) => finishResumed(fence, fences, writeback)));

  return {
    fs: new BucketFileSystem(deps, parts, resumption),
    journalDirectory: claimed.journal.directory,
    backlog: () => writeback.backlog(),
    checkInvariants() {
      writeback.checkInvariants();
      nodes.checkInvariants();
    },
    async sync(isHeard = () => true) {
      await parts.files.flushing.finishReleases();
      const [{ unsent, failed }] = await Promise.all([writeback.drain(isHeard), parts.locks.finishReleases()]);
      if (unsent.length === 0) await resuming;
      return { unsent: problemsOf(unsent), failed: problemsOf(failed) };
    },
    counters: () => ({
      ...tally,
      ...writeback.counts,
      blockHits: blocks.counts.hits,
      blockMisses: blocks.counts.misses,
      diskHits: blocks.counts.diskHits,
      openFiles: parts.files.count,
      inodes: nodes.size,
      cachedBytes: blocks.size,
      diskCachedBytes: disk?.size ?? 0,
    }),
    onEvent: (listener) => void listeners.push(listener),
    warm: (...request) => warmPath(deps, shares, ...request),
    refresh: (where) => refreshPath(deps, where),
    setMemory: (bytes) => blocks.resize(Object.assign(shares, shareMemory(bytes))),
    async close() {
      parts.files.flushing.stop();
      const closing = writeback.close(parts.files.flushing.finishReleases());
      parts.locks.close();
      leases?.close();
      metadataCache.close();
      blocks.close();
      await closing;
      await disk?.close();
      database.close();
    },
  };
}
