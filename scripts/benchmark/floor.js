// The least that a mount in Node can do: our FUSE front end over a tree in memory, with no store, cache or journal.
// Written bytes are counted and dropped. Usage: floor.js DIRECTORY TREES, where TREES is JSON (tree.js).
import { loadFrontEnd, prepareMountPoint } from '../../dist/fuse/index.js';
import { FsError } from '../../dist/vfs/errors.js';
import { filesOf } from './tree.js';

const [DIRECTORY, FILE] = [0o40755, 0o100644];
const [directory, trees] = process.argv.slice(2);

/** By node id, which is also the handle. */
const nodes = [undefined, { mode: DIRECTORY, size: 0, children: new Map() }];

function add(parent, name, fields) {
  nodes.push({ size: 0, ...(fields.mode === DIRECTORY && { children: new Map() }), ...fields });
  nodes[parent].children.set(name, nodes.length - 1);
  return nodes.length - 1;
}

function entry(node) {
  const { mode, size } = nodes[node];
  const stat = { ino: node, mode, size, nlink: 1, uid: 0, gid: 0, rdev: 0, atime: 0n, mtime: 0n, ctime: 0n };
  return { node, stat, validFor: 10_000 };
}

for (const { key, content } of JSON.parse(trees).flatMap((tree) => [...filesOf(tree)])) {
  const names = key.split('/');
  const within = (parent, name) => nodes[parent].children.get(name) ?? add(parent, name, { mode: DIRECTORY });
  add(names.slice(0, -1).reduce(within, 1), names.at(-1), { mode: FILE, size: content.size, content });
}

const remove = async (parent, name) => void nodes[parent].children.delete(name);
const nothing = () => undefined;

const fs = {
  async lookup(parent, name) {
    const node = nodes[parent].children.get(name);
    return node ? entry(node) : { node, validFor: 1000 };
  },
  getattr: async (node) => entry(node),
  setattr: async (node) => entry(node),
  mkdir: async (parent, name) => entry(add(parent, name, { mode: DIRECTORY })),
  async create(parent, name) {
    const node = add(parent, name, { mode: FILE });
    return { ...entry(node), handle: node };
  },
  unlink: remove,
  rmdir: remove,
  open: async (node) => node,
  async read(node, offset, length) {
    const { content, size } = nodes[node];
    return { chunks: [...content.slice(offset, Math.min(size, offset + length))], release: nothing };
  },
  async write(node, offset, data) {
    nodes[node].size = Math.max(nodes[node].size, offset + data.length);
  },
  opendir: (node) => node,
  async readdir(node, { offset, withEntries, fits }) {
    if (offset === 0) nodes[node].listing = [...nodes[node].children];
    const items = [];
    for (let next = offset, child; (child = nodes[node].listing[next++]) && fits(child[0]);) {
      const [name, ino] = child;
      items.push({ name, ino, type: nodes[ino].mode & 0o170000, next, entry: withEntries ? entry(ino) : undefined });
    }
    return items;
  },
  getxattr: () => Promise.reject(new FsError('ENODATA')),
  statfs: () => ({ blockSize: 4096, blocks: 1, freeBlocks: 1, files: 1, freeFiles: 1, maxNameLength: 255 }),
  flush: async () => undefined,
  generation: () => 0,
  flushesLocks: () => false,
  ...Object.fromEntries(['forget', 'release', 'releasedir', 'onInvalidate'].map((call) => [call, nothing])),
};

const log = { debug: nothing, info: nothing, warn: console.error, error: console.error };
await prepareMountPoint(directory);
const mountWith = await loadFrontEnd('kernel');
await (
  await mountWith(fs, { directory, label: 'floor', readOnly: false, allowOther: false, log })
).ended;
