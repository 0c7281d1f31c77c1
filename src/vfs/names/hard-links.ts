// `--hard-links copy`. A program checks its `link` by the inode number or by the link count, as lock files and git do.
// So on this mount a copy shows as a link to its source, until one of them is changed or the kernel forgets it.
import type { Attributes } from '../api.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';

interface Links {
  ino: number;
  nodes: Node[];
}

export class HardLinks {
  private readonly links = new WeakMap<Node, Links>();

  constructor(private readonly nodes: NodeTable) {}

  add(source: Node, copy: Node): void {
    const links = this.links.get(source) ?? { ino: source.ino, nodes: [source] };
    links.nodes = [...links.nodes.filter(({ isLinked }) => isLinked), copy];
    this.links.set(source, links).set(copy, links);
  }

  /** Call before a node's bytes or attributes change. */
  separate(node: Node): void {
    for (const each of this.links.get(node)?.nodes ?? []) {
      this.links.delete(each);
      this.nodes.invalidate({ kind: 'attributes', node: each.id });
    }
  }

  /** The kernel has an inode for each name, and does not know that a change to one changes the others' counts. */
  shown<Shown extends Attributes>(node: Node, own: Shown): Shown {
    const links = this.links.get(node);
    if (!links) return own;
    const nlink = links.nodes.filter(({ isLinked }) => isLinked).length;
    return { ...own, stat: { ...own.stat, ino: links.ino, nlink }, validFor: nlink > 1 ? 0 : own.validFor };
  }
}
