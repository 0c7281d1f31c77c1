// Writes gather in a file's draft. A flush seals the draft, which makes it a version that the bucket is owed.
import { MiB } from '../../support/units.js';
import type { Layer } from '../../writeback/staging/dirty-segment.js';
import type { Urgency } from '../../writeback/index.js';
import type { Ticket } from '../../writeback/queue/flush-waiters.js';
import type { Context } from '../context.js';
import { FsError } from '../errors.js';
import type { Marks } from '../attributes/directory-attr-hints.js';
import type { Node } from '../node.js';
import { writtenAt } from '../../store/formats/posix-metadata.js';

/**
 * An early upload fixes the file's mtime when it begins, and correcting that costs a copy of the whole object. A bulk
 * copy keeps the earlier time. A file written more slowly than this, such as a log, gets the true one.
 */
const BULK_BYTES_PER_MILLISECOND = MiB / 1000;

export class Writing {
  constructor(
    private readonly context: Context,
    private readonly marks: Marks,
  ) {}

  write(node: Node, offset: number | 'end', data: Uint8Array): Promise<void> {
    const { copy } = node;
    const { drafts } = this.context.outbox;
    return this.context.contentLocks.run([copy], async () => {
      const start = offset === 'end' ? copy.size : offset;
      this.checkSize(node, start + data.length);
      await drafts.write(copy, start, data);
      const now = (node.writtenAt = Date.now());
      if (drafts.sendEarly(copy, () => writtenAt(now))) node.earlyMtime = now;
    });
  }

  truncate(node: Node, size: number): Promise<void> {
    return this.context.contentLocks.run([node.copy], () => this.resize(node, size));
  }

  /** Space cannot be reserved in a bucket, so this only grows the file and writes zeros. */
  allocate(node: Node, offset: number, length: number, options: { keepSize: boolean; zero: boolean }): Promise<void> {
    const { copy } = node;
    return this.context.contentLocks.run([copy], async () => {
      const end = offset + length;
      if (!options.keepSize && end > copy.size) this.resize(node, end);
      if (!options.zero) return;
      await this.context.outbox.drafts.zero(copy, [offset, Math.min(end, copy.size)]);
      if (copy.draft) node.writtenAt = Date.now();
    });
  }

  /** Queues what was written. Returns what to wait for until the bucket has the file as it is now. */
  seal(node: Node, urgency: Urgency): Promise<Ticket[]> {
    const { copy } = node;
    const { outbox, contentLocks } = this.context;
    return contentLocks.run([copy], async () => {
      const absorbed = copy.draft && !copy.unlinked ? await this.prepare(node) : [];
      if (copy.failure) throw copy.failure;
      if (copy.unlinked) return [];
      if (copy.draft) {
        this.stampTime(node);
        outbox.drafts.seal(copy, absorbed);
        node.unborn = false;
        outbox.store(copy, urgency);
      }
      return [copy, ...this.marks.markFor(node)];
    });
  }

  private async prepare(node: Node): Promise<Layer[]> {
    const { copy } = node;
    const { drafts, table, receipts } = this.context.outbox;
    const absorbed = await drafts.prepareSeal(copy);
    // A file that has lost its name to another version must meet that version in the bucket, not replace its upload.
    for (let rival; !node.isLinked && (rival = table.get(copy.key)) && rival.copy !== copy;) {
      await receipts.settle([rival]);
    }
    return absorbed;
  }

  private stampTime(node: Node): void {
    const { copy, writtenAt: last, earlyMtime: early } = node;
    node.writtenAt = node.earlyMtime = undefined;
    if (last === undefined) return;
    const fixed = early !== undefined && !this.context.store.capabilities.multipart.detailsAtCompletion;
    copy.edit(writtenAt(fixed && last - early < copy.size / BULK_BYTES_PER_MILLISECOND ? early : last));
  }

  private resize(node: Node, size: number): void {
    if (size > node.copy.size) this.checkSize(node, size);
    this.context.outbox.drafts.truncate(node.copy, size);
    node.writtenAt = Date.now();
  }

  private checkSize(node: Node, size: number): void {
    const { guard, capabilities } = this.context.store;
    const { maxObjectSize } = capabilities;
    guard?.checkSize(node.key, size);
    if (size > maxObjectSize) throw new FsError('EFBIG', `this store holds no object over ${maxObjectSize} bytes`);
  }
}
