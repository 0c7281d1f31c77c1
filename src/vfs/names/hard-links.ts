// `--hard-links copy`. A program checks its `link` by the inode number or by the link count, as lock files and git do.
// So on this mount a copy shows as a link to its source, until one of them is changed or the kernel forgets it.
import type { StateLog, Table } from '../../support/state-log.js';
import type { Attributes } from '../api.js';
import type { NodeTable } from '../node-table.js';
import type { Node } from '../node.js';

interface Links {
  ino: number;
  nodes: Node[];
}

export class HardLinks {
  private readonly links = new WeakMap<Node, Links>();

  private readonly table: Table<Links, number[]>;

  constructor(
    private readonly nodes: NodeTable,
    state: StateLog,
  ) {
    this.table = state.table('links', {
      keyOf: ({ ino }) => ino,
      rowOf: (links) => links.nodes.map(({ serial }) => serial),
      all: () => [...nodes.all()].flatMap((node) => this.links.get(node) ?? []),
    });
  }

  /** `nodes` are by serial number. */
  restore(nodes: Map<number, Node>): void {
    for (const [ino, serials] of this.table.restored) {
      const links = { ino: Number(ino), nodes: serials.flatMap((serial) => nodes.get(serial) ?? []) };
      for (const node of links.nodes) this.links.set(node, links);
    }
  }

  add(source: Node, copy: Node): void {
    const links = this.links.get(source) ?? { ino: source.ino, nodes: [source] };
    links.nodes = [...links.nodes.filter((node) => node.isLinked && node !== copy), copy];
    this.links.set(source, links).set(copy, links);
    this.table.save(links);
  }

  /** Call before a node's bytes or attributes change. */
  separate(node: Node): void {
    const links = this.links.get(node);
    if (!links) return;
    this.table.remove(links.ino);
    for (const each of links.nodes) {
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
