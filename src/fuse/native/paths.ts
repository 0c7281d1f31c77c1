// Turns libfuse's paths into nodes, and counts the references as a kernel would.
import { LRUCache } from 'lru-cache';
import { ROOT, type Entry, type FileSystem, type NodeId } from '../../vfs/api.js';
import { FsError } from '../../vfs/errors.js';

/** Nodes stay referenced between calls, so that the file system need not build each path afresh. */
const RECENT_NODES = 4096;

export function splitPath(path: string): { directory: string; name: string } {
  const slash = path.lastIndexOf('/');
  return { directory: path.slice(0, slash) || '/', name: path.slice(slash + 1) };
}

export const isBelow = (path: string, directory: string) => path.startsWith(directory === '/' ? '/' : `${directory}/`);

export class Paths {
  private readonly recent: LRUCache<NodeId, true>;

  constructor(private readonly fs: FileSystem) {
    this.recent = new LRUCache({ max: RECENT_NODES, dispose: (_, node) => fs.forget(node, 1) });
  }

  /** Takes over one reference. */
  drop(node: NodeId): void {
    if (this.recent.get(node)) this.fs.forget(node, 1);
    else this.recent.set(node, true);
  }

  /** The caller must `drop` the entry's node. Not for the root. */
  async lookup(path: string): Promise<Entry> {
    const entry = await this.inParent(path, (parent, name) => this.fs.lookup(parent, name));
    if (entry.node === undefined) throw new FsError('ENOENT');
    return entry;
  }

  async withNode<T>(path: string, use: (node: NodeId) => T | Promise<T>): Promise<T> {
    if (path === '/') return use(ROOT);
    const { node } = await this.lookup(path);
    try {
      return await use(node);
    } finally {
      this.drop(node);
    }
  }

  inParent<T>(path: string, use: (parent: NodeId, name: string) => Promise<T>): Promise<T> {
    const { directory, name } = splitPath(path);
    return this.withNode(directory, (parent) => use(parent, name));
  }

  clear(): void {
    this.recent.clear();
  }
}
