// Pending invalidations, deduplicated, so that memory stays bounded by what the kernel has cached while the writer is
// blocked.
import type { Invalidation, NodeId } from '../../vfs/api.js';
import { notificationOut } from './encode.js';
import { MAX_INVALIDATION_BATCH } from './protocol.js';

export class InvalidationSet {
  private readonly names = new Map<NodeId, Map<string, 'entry' | 'expired'>>();
  /** By kind and node. */
  private readonly others = new Map<string, Invalidation>();
  private readonly nodes = new Map<NodeId, 'attributes' | 'data'>();

  add(notification: Invalidation): void {
    if (notification.kind === 'unused' || notification.kind === 'end') {
      this.others.set(`${notification.kind} ${notification.node}`, notification);
    } else if ('name' in notification) {
      const { parent, name, kind } = notification;
      const names = this.names.get(parent) ?? new Map<string, typeof kind>();
      if (names.get(name) !== 'entry') this.names.set(parent, names.set(name, kind));
    } else if (this.nodes.get(notification.node) !== 'data') {
      // Invalidating the data invalidates the attributes too.
      this.nodes.set(notification.node, notification.kind);
    }
  }

  /** Encodes each batch only when it is asked for. None is empty. */
  *batches(): Generator<Buffer> {
    let [messages, length]: [Buffer[], number] = [[], 0];
    for (const notification of this.invalidations()) {
      const message = notificationOut(notification);
      if (length + message.length > MAX_INVALIDATION_BATCH) {
        yield Buffer.concat(messages, length);
        [messages, length] = [[], 0];
      }
      messages.push(message);
      length += message.length;
    }
    if (length > 0) yield Buffer.concat(messages, length);
  }

  /** Inodes first: invalidating them takes no directory lock. */
  private *invalidations(): Generator<Invalidation> {
    for (const [node, kind] of this.nodes) yield { kind, node };
    yield* this.others.values();
    for (const [parent, names] of this.names) for (const [name, kind] of names) yield { kind, parent, name };
  }
}
