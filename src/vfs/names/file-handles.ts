// A file handle, as nfsd keeps one, names a node that the kernel may have forgotten. Its inode number leads to its path.
import { inoOf, type NodeTable } from '../node-table.js';
import { ROOT, type NodeId } from '../api.js';
import { FsError } from '../errors.js';
import type { Node } from '../node.js';
import type { Namespace } from './namespace.js';

/** Deeper than any path that a key can hold. It stops a cycle among the rows of names that others have moved. */
const MAX_DEPTH = 2048;

/** The node with this id, with a reference. ESTALE if its name is gone, or is another file's by now. */
export async function nodeOfHandle(nodes: NodeTable, names: Namespace, id: NodeId): Promise<Node> {
  if (id === ROOT) return nodes.root.retain();
  const path: { name: string; ino: number }[] = [];
  for (let ino = inoOf(id); ino !== nodes.root.ino;) {
    const place = nodes.numbers.placeOf(ino);
    if (!place || path.length === MAX_DEPTH) throw new FsError('ESTALE');
    path.unshift({ name: place.name, ino });
    ino = place.parent;
  }
  let node = nodes.root.retain();
  for (const { name, ino } of path) {
    using parent = node;
    using found = await names.find(parent, name, undefined, true, id);
    if (found.node?.ino !== ino || (ino === inoOf(id) && found.node.id !== id)) throw new FsError('ESTALE');
    node = found.node.retain();
  }
  return node;
}
