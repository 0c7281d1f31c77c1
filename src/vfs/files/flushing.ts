// When a file's writes are queued for the bucket: at a flush, an fsync or a release, and by `--flush-every`.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Locks } from '../../support/locks.js';
import { ignore } from '../../support/promises.js';
import type { Ticket, Writeback } from '../../writeback/api.js';
import type { FileState } from '../../writeback/file-state.js';
import type { HandleId } from '../api.js';
import { errnoOf, FsError, quietly, reasonOf } from '../errors.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import type { FileHandle, FileHandles } from './file-handles.js';
import type { Writing } from './writing.js';

/** How many milliseconds a flush waits for the second half of another handle's append. */
const SECOND_HALF_WAIT = 50;
/** Timers fire at once when they are given more than this. */
const MAX_TIMER = 2 ** 31 - 1;

export interface FlushingDeps {
  settings: VolumeSettings;
  writeback: Writeback;
  nodes: NodeTable;
  contentLocks: Locks<FileState>;
}

export class Flushing {
  /** The timers of `--flush-every`. */
  private readonly timers = new Map<Node, NodeJS.Timeout>();
  private readonly releases = new Set<Promise<void>>();

  constructor(
    private readonly deps: FlushingDeps,
    private readonly handles: FileHandles,
    private readonly writing: Writing,
  ) {}

  /**
   * Every descriptor of a handle flushes it when closed. A shell closes one before anything is written, so a handle that
   * wrote nothing sends nothing. A child process closes one at any time, so each flush repeats the last one's outcome.
   */
  async flush(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    if (handle.wrote) handle.flushed = this.handles.flush(handle, () => this.send(handle.node, handle));
    await handle.flushed;
  }

  async send(node: Node, by?: FileHandle): Promise<void> {
    const { writeback } = this.deps;
    await quietly(writeback.acknowledge(await this.seal(node, by)));
    this.requireSuccess(node);
  }

  async fsync(id: HandleId): Promise<void> {
    const handle = this.handles.get(id);
    const { node } = handle;
    const { writeback } = this.deps;
    try {
      const tickets = await this.seal(node, handle);
      writeback.commit();
      await quietly(writeback.waiters.confirm(tickets, ({ key }) => key === node.key));
      this.requireSuccess(node);
    } catch (error) {
      writeback.waiters.told(node.file);
      // fsync has returned the conflict, so the close that follows must not fail again.
      if (node.lostConflict) this.handles.setWrote(handle, false);
      throw error;
    }
  }

  /** With `--flush-every`, sees that the draft is sent in time. What then fails, its next flush or `sync` reports. */
  later(node: Node): void {
    const { settings, writeback } = this.deps;
    if (!settings.flushEvery || this.timers.has(node) || !this.handles.hasWriters(node)) return;
    const flush = () => {
      this.timers.delete(node);
      this.seal(node).then(() => writeback.commit(), ignore);
    };
    this.timers.set(node, setTimeout(flush, Math.min(settings.flushEvery, MAX_TIMER)).unref());
  }

  /** Takes over a released handle's reference to its node. */
  released(node: Node, wrote: boolean): void {
    if (!this.handles.hasWriters(node)) {
      clearTimeout(this.timers.get(node));
      this.timers.delete(node);
    }
    if (!node.file.isDirty) {
      node[Symbol.dispose]();
      return;
    }
    const task = this.settleDraft(node, wrote, this.handles.hasWriters(node)).finally(() => {
      this.releases.delete(task);
      node[Symbol.dispose]();
    });
    this.releases.add(task);
  }

  /** Finishes for a restored node what the release of its last handle had begun. */
  resumeRelease(node: Node): void {
    const { file } = node;
    const isLeftOver = file.unlinked ? file.openHandles === 0 : node.isLocal && !this.handles.hasWriters(node);
    if (isLeftOver) this.released(node.retain(), true);
  }

  /** Waits until what the released handles left is in the journal. */
  async finishReleases(): Promise<void> {
    await Promise.all(this.releases);
  }

  /** Sends nothing more by `--flush-every`. */
  stop(): void {
    for (const timer of this.timers.values()) clearTimeout(timer);
  }

  /** Another host's append must not come between the halves of one `write` by a handle other than `by`. */
  private async seal(node: Node, by?: FileHandle): Promise<Ticket[]> {
    const others = [...(this.handles.writersOf(node) ?? [])].filter((handle) => handle !== by);
    const isCut = ({ cutAt = -Infinity }: FileHandle) => performance.now() - cutAt < SECOND_HALF_WAIT;
    for (let waited = 0; waited < SECOND_HALF_WAIT && others.some(isCut); waited++) await sleep(1);
    return this.writing.seal(node, 'soon');
  }

  /** Seals what release finds unflushed: mmap writeback that came after the last flush, or a new empty file. */
  private async settleDraft(node: Node, wrote: boolean, othersWrite: boolean): Promise<void> {
    const { writeback, contentLocks, nodes } = this.deps;
    const { file } = node;
    try {
      if (file.draft && (wrote || !othersWrite)) await this.writing.seal(node, wrote ? 'soon' : 'trailing');
    } catch (error) {
      if (!file.failure && !othersWrite) {
        writeback.staged.rescueDraft(file, reasonOf(error) ?? `${file.key}: not uploaded`);
        nodes.expel(node);
      }
    }
    if (file.unlinked && file.openHandles === 0) await contentLocks.run([file], () => writeback.staged.discard(file));
    writeback.commit();
  }

  /** Write-back returns a failure to one waiter only, but every handle that wrote must get it. */
  private requireSuccess(node: Node): void {
    if (node.file.failure) throw new FsError(errnoOf(node.file.failure));
    if (node.lostConflict) throw new FsError('ESTALE');
  }
}
