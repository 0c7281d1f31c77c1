// Pending invalidations, deduplicated, so that memory stays bounded by what the kernel has cached while the writer is
// blocked.
import type { Invalidation, NodeId } from '../../vfs/api.js';
import { notificationOut } from './encode.js';
import { MAX_INVALIDATION_BATCH } from './protocol.js';

export class InvalidationSet {
  private readonly names = new Map<NodeId, Set<string>>();
  private readonly nodes = new Map<NodeId, 'attributes' | 'data'>();

  add(notification: Invalidation): void {
    if (notification.kind === 'entry') {
      const names = this.names.get(notification.parent);
      if (names) names.add(notification.name);
      else this.names.set(notification.parent, new Set([notification.name]));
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
    for (const [parent, names] of this.names) for (const name of names) yield { kind: 'entry', parent, name };
  }
}
