// Writes go to a file's draft segment. A flush seals the draft, and queues the file for upload.
import type { Driver, ObjectRef } from '../../store/driver.js';
import { writtenAt } from '../../store/formats/posix-metadata.js';
import type { Locks } from '../../support/locks.js';
import { MiB } from '../../support/units.js';
import { type Ticket, type Urgency, type Writeback } from '../../writeback/api.js';
import type { Edits, FileState } from '../../writeback/file-state.js';
import type { DirtySegment } from '../../writeback/staging/dirty-segment.js';
import type { Once } from '../api.js';
import type { DirectoryAttrHints } from '../attributes/directory-attr-hints.js';
import { FsError, quietly } from '../errors.js';
import type { Node } from '../node.js';
import { requireExpendable } from '../refused-renames.js';

/**
 * An early upload fixes the file's mtime when it begins, and correcting that costs a copy of the whole object. A bulk
 * copy keeps the earlier time. A file written more slowly than this, such as a log, gets the true one.
 */
const BULK_BYTES_PER_MILLISECOND = MiB / 1000;

export interface WritingDeps {
  store: Driver;
  writeback: Writeback;
  contentLocks: Locks<FileState>;
}

export class Writing {
  constructor(
    private readonly deps: WritingDeps,
    private readonly hints: DirectoryAttrHints,
  ) {}

  /** Only an append needs `once`. */
  write(node: Node, offset: number | 'end', data: Uint8Array, once?: Once): Promise<void> {
    const { file } = node;
    const { staged } = this.deps.writeback;
    const write = async () => {
      this.checkSize(node, (offset === 'end' ? file.size : offset) + data.length);
      const onAppended = () => {
        node.writtenAt = Date.now();
        once?.note();
      };
      await (offset === 'end' ? staged.append(file, data, onAppended) : staged.write(file, offset, data));
      const now = (node.writtenAt = Date.now());
      if (staged.sendEarly(file, () => writtenAt(now))) node.earlyMtime = now;
    };
    return offset === 'end' ? this.deps.contentLocks.run([file], write) : this.edit(node, write);
  }

  truncate(node: Node, size: number): Promise<void> {
    return this.edit(node, () => this.resize(node, size));
  }

  /** Space cannot be reserved in a bucket, so this only grows the file and writes zeros. */
  allocate(node: Node, offset: number, length: number, options: { keepSize: boolean; zero: boolean }): Promise<void> {
    const { file } = node;
    return this.edit(node, async () => {
      const end = offset + length;
      if (!options.keepSize && end > file.size) this.resize(node, end);
      if (!options.zero) return;
      await this.deps.writeback.staged.zero(file, [offset, Math.min(end, file.size)]);
      if (file.draft) node.writtenAt = Date.now();
    });
  }

  /**
   * Makes an empty file a copy of `source` within the bucket. It waits for that in both write modes, since nothing
   * keeps the source meanwhile. False if the file is not empty, or the store will not copy.
   */
  clone(node: Node, source: ObjectRef, edits?: Edits): Promise<boolean> {
    const { file } = node;
    const { writeback } = this.deps;
    return this.edit(node, async () => {
      if (file.size > 0 || file.sealed.length > 0 || !node.isLinked || writeback.pending.get(file.key)) return false;
      this.checkSize(node, source.size);
      this.resize(node, 0);
      const absorbed = await this.prepare(node);
      if (file.unlinked || file.failure) return false;
      this.stampTime(node);
      if (edits) file.edit(edits);
      writeback.staged.seal(file, absorbed);
      file.beginClone(source);
      node.isNew = false;
      writeback.store(file, 'soon');
      try {
        await quietly(writeback.waiters.confirm([file, ...this.hints.markFor(node)]));
      } finally {
        file.endClone();
      }
      return file.size === source.size;
    });
  }

  /** Queues what was written. Returns what to wait for until the bucket has the file as it is now. */
  seal(node: Node, urgency: Urgency): Promise<Ticket[]> {
    return this.deps.contentLocks.run([node.file], () => this.sealDraft(node, urgency));
  }

  /** Runs a change at given offsets. Those of merged appends are not final until the bucket has them. */
  private edit<T>(node: Node, change: () => T | Promise<T>): Promise<T> {
    const { file } = node;
    return this.deps.contentLocks.run([file], async () => {
      if (file.appends?.merged) await quietly(this.deps.writeback.waiters.confirm(await this.sealDraft(node, 'soon')));
      if (file.appends?.merged) throw new FsError('ESTALE');
      return change();
    });
  }

  private async sealDraft(node: Node, urgency: Urgency): Promise<Ticket[]> {
    const { file } = node;
    const { writeback } = this.deps;
    const absorbed = file.draft && !file.unlinked ? await this.prepare(node) : [];
    if (file.failure) throw file.failure;
    if (file.unlinked) return [];
    if (file.draft) {
      this.stampTime(node);
      writeback.staged.seal(file, absorbed);
      node.isNew = false;
      writeback.store(file, urgency);
    }
    return [file, ...this.hints.markFor(node)];
  }

  private async prepare(node: Node): Promise<DirtySegment[]> {
    const { file } = node;
    const { staged, pending: table, waiters } = this.deps.writeback;
    const absorbed = await staged.prepareSeal(file);
    // A file that was replaced while open shares its key with its successor. Wait for the other's upload, so that ours
    // meets it in the bucket and does not displace it in the queue.
    for (let rival; (rival = table.get(file.key)) && rival.file !== file && (rival.file || !node.isLinked);) {
      await waiters.settle([rival]);
    }
    return absorbed;
  }

  private stampTime(node: Node): void {
    const { file, writtenAt: last, earlyMtime: early } = node;
    node.writtenAt = node.earlyMtime = undefined;
    if (last === undefined) return;
    const fixed = early !== undefined && !this.deps.store.capabilities.multipart.detailsAtCompletion;
    file.edit(writtenAt(fixed && last - early < file.size / BULK_BYTES_PER_MILLISECOND ? early : last));
  }

  private resize(node: Node, size: number): void {
    if (size > node.file.size) this.checkSize(node, size);
    else if (size < node.file.size) requireExpendable(this.deps.writeback, node.file);
    this.deps.writeback.staged.truncate(node.file, size);
    node.writtenAt = Date.now();
  }

  private checkSize(node: Node, size: number): void {
    const { guard, capabilities } = this.deps.store;
    const { maxObjectSize } = capabilities;
    guard?.checkSize(node.key, size);
    if (size > maxObjectSize) throw new FsError('EFBIG', `this store holds no object over ${maxObjectSize} bytes`);
  }
}
