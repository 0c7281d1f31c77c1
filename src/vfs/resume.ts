// Carries on from where the last server of this mount was killed. Each part restores its own rows of the state log.
// This file gives the order, and finishes the calls that had taken effect but were never answered.
import type { InodeNumbers } from '../cache/metadata/inode-numbers.js';
import { isDirectoryKey } from '../store/keys.js';
import type { StateLog } from '../support/state-log.js';
import { ticketOf, type Writeback } from '../writeback/api.js';
import type { JournalContents } from '../writeback/journal/journal.js';
import type { Effect } from './api.js';
import { errnoOf, FsError, quietly } from './errors.js';
import type { Node } from './node.js';
import type { Parts } from './parts.js';

const MOST_CUT_WRITES = 1000;

/** The latest files whose uploads were under way when one of this mount's servers was killed. */
export function cutWrites({ changes }: JournalContents, state: StateLog): string[] {
  const earlier = (state.fact('cutWrites') as string[] | undefined) ?? [];
  const cut = changes.filter(({ key, record }) => record.attempts.length > 0 && !isDirectoryKey(key));
  const keys = [...new Set([...cut.map(({ key }) => key), ...earlier])].slice(0, MOST_CUT_WRITES);
  if (cut.length > 0) state.noteFact('cutWrites', keys);
  return keys;
}

/** The cache may have lost its numbers, and the kernel has not. */
export function keepNumbering(numbers: InodeNumbers, nodes: Iterable<Node>, state: StateLog): void {
  let highest = 0;
  for (const { ino } of nodes) highest = Math.max(highest, ino);
  if (state.isResumed) numbers.resume(state.fact('generation') as number, highest);
  else state.noteFact('generation', numbers.generation);
}

/**
 * Call once the journal is replayed, and before anything is sent. `nodes` are by serial number, each with a reference.
 * Returns what to call once the unanswered calls have been made again, since they may need any of those.
 */
export function resumeParts(parts: Parts, nodes: Map<number, Node>): () => void {
  const nodeOf = (serial: number) => {
    const node = nodes.get(serial);
    if (!node) throw new Error(`the mount's state lacks the node ${serial}`);
    return node;
  };
  for (const node of nodes.values()) {
    if (node.isDirectory && !node.file.failure) parts.hints.update(node);
    // What the kernel has cached of it is not recorded.
    else if (node.file.origin) parts.reading.growth.noteSeen(node.file, 0);
  }
  parts.links.restore(nodes);
  parts.files.restore(nodeOf, parts.coherence.appendedTo);
  parts.directories.restore(nodeOf);
  const open = new Set(parts.files.ids());
  parts.locks.restore((handle) => open.has(handle));
  for (const file of new Set([...nodes.values()].map((node) => node.file))) parts.reading.resumeKeepingOrigin(file);

  return () => {
    for (const node of nodes.values()) {
      // The kernel has never heard of it: it is a link that is half made, by a call that may be under way again.
      const isHalfMade = node.isNew && node.lookups === 0 && node.file.openHandles === 0 && node.isLinked;
      if (!isHalfMade && node.successor?.file !== node.file) parts.files.flushing.resumeRelease(node);
      else if (isHalfMade && node.references === 1) parts.removal.retire(node);
    }
    for (const node of nodes.values()) node[Symbol.dispose]();
    nodes.clear();
    parts.locks.resumeReleases();
  };
}

/** Waits as the removal or the rename would have, and fails if it would have. A rename's new key comes last. */
export async function finishEffect(writeback: Writeback, { keys = [], at }: Effect): Promise<void> {
  const { pending, failures } = writeback;
  const [isRename, isTree] = [keys.length > 1, keys.some(isDirectoryKey)];
  const changes = keys.flatMap((key) => (isTree ? pending.below(key) : (pending.get(key) ?? [])));
  const concerns = (key: string) => keys.some((own) => key === own || (isTree && key.startsWith(own)));
  // Others may delete a file from a directory that is being moved, or write a file's old name.
  const isHarmless = (key: string, errno: string) =>
    isRename && (isTree ? errno === 'ENOENT' : errno === 'ESTALE' && key === keys[0]);
  const refusals = () => failures.since(at, concerns);

  await quietly(writeback.acknowledgeNames(changes.map(ticketOf), keys)).catch((error: unknown) => {
    if (!refusals().some((refusal) => errnoOf(refusal.error) === errnoOf(error))) throw error;
  });
  const refusal = refusals().find(({ key, error }) => !isHarmless(key, errnoOf(error)));
  // The kernel answers ESTALE by making the call again.
  if (refusal) throw new FsError(isRename && errnoOf(refusal.error) === 'ESTALE' ? 'EEXIST' : errnoOf(refusal.error));
}
