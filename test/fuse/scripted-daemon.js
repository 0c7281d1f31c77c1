// Serves one flat directory from memory, for what a real store cannot show: the test can hold any call back, send
// invalidations, and see which references and handles the front end has failed to give back. See scripted-mount.js.
import { loadFrontEnd, prepareMountPoint } from '../../dist/fuse/index.js';
import { FsError } from '../../dist/vfs/errors.js';

const ROOT = 1;
const nodes = new Map([[ROOT, { mode: 0o40777, data: Buffer.alloc(0) }]]);
const names = new Map();
const handles = new Map();
const references = new Map();
const [calls, logged, misuses] = [[], [], []];
const gates = new Map();
const failures = new Map();
let lastNode = Number.MAX_SAFE_INTEGER - 100_000;
let lastHandle = 0;
let loans = 0;
let invalidate;

function attributes(node) {
  const { mode, data } = nodes.get(node);
  const times = { atime: 0n, mtime: 0n, ctime: 0n };
  return {
    stat: { ino: node, mode, size: data.length, nlink: 1, uid: 0, gid: 0, rdev: 0, ...times },
    validFor: Infinity,
  };
}

function entry(node) {
  references.set(node, (references.get(node) ?? 0) + 1);
  return { node, ...attributes(node) };
}

function put(name, text) {
  nodes.set(++lastNode, { mode: 0o100666, data: Buffer.from(text) });
  names.set(name, lastNode);
  return lastNode;
}

function open(node) {
  handles.set(++lastHandle, nodes.get(node));
  return lastHandle;
}

const slowCalls = {
  lookup: (_, name) => (names.has(name) ? entry(names.get(name)) : { node: undefined, validFor: Infinity }),
  getattr: attributes,
  setattr: attributes,
  create: (_, name) => ({ ...entry(put(name, '')), handle: open(lastNode) }),
  unlink: (_, name) => void names.delete(name),
  rename(_, name, __, newName) {
    names.set(newName, names.get(name)).delete(name);
  },
  open,
  read(handle, offset, length) {
    loans++;
    return { chunks: [handles.get(handle).data.subarray(offset, offset + length)], release: () => loans-- };
  },
  write(handle, offset, data) {
    const file = handles.get(handle);
    if (!file) return void misuses.push('a write outlived its handle');
    file.data = Buffer.concat([file.data], Math.max(file.data.length, offset + data.length));
    file.data.set(data, offset);
  },
  flush() {},
  fsync() {},
  getxattr: () => Promise.reject(new FsError('ENODATA')),
  readdir(_, { offset, withEntries, fits }) {
    const items = [];
    for (const [name, node] of [...names].slice(offset)) {
      if (!fits(name)) break;
      const next = offset + items.length + 1;
      items.push({ name, ino: node, type: 0o100000, next, entry: withEntries ? entry(node) : undefined });
    }
    return items;
  },
};

const fs = {
  forget(node, count) {
    const left = (references.get(node) ?? 0) - count;
    if (left < 0) misuses.push('a node was forgotten too often');
    if (left > 0) references.set(node, left);
    else references.delete(node);
  },
  release: (handle) => handles.delete(handle) || misuses.push('a handle was released twice'),
  generation: () => 1,
  recall() {},
  flushesLocks: () => false,
  opendir: () => 1,
  releasedir() {},
  statfs: () => ({ blockSize: 4096, blocks: 2 ** 40, freeBlocks: 2 ** 39, files: 9, freeFiles: 8, maxNameLength: 255 }),
  onInvalidate: (listener) => (invalidate = listener),
};
for (const [name, call] of Object.entries(slowCalls)) {
  fs[name] = async (...args) => {
    calls.push(name);
    await new Promise((resolve) => (gates.has(name) ? gates.get(name).push(resolve) : resolve()));
    if (failures.has(name)) throw new FsError(...failures.get(name));
    return call(...args);
  };
}

const record = (fields, message = fields) => logged.push(message);
const log = { debug() {}, info() {}, warn: record, error: record };
let session;
let ended = false;

const commands = {
  async mount(choice, request) {
    await prepareMountPoint(request.directory);
    session = await (await loadFrontEnd(choice))(fs, { ...request, log });
    session.ended.then(() => (ended = true));
  },
  unmount: (options) => session.unmount(options),
  put: (files) => Object.entries(files).map(([name, text]) => put(name, text)),
  contents: () => Object.fromEntries([...names].map(([name, node]) => [name, String(nodes.get(node).data)])),
  hold: (call) => void gates.set(call, []),
  held: (call) => gates.get(call).length,
  resume(call) {
    for (const resolve of gates.get(call)) resolve();
    gates.delete(call);
  },
  fail: (call, ...error) => void failures.set(call, error),
  invalidate: (notices) => notices.forEach(invalidate),
  takeCalls: () => calls.splice(0),
  state: () => ({ references: references.size, handles: handles.size, loans, misuses, logged, ended }),
  exit: () => void setImmediate(process.exit),
};

process.on('message', async ([command, ...args]) => {
  try {
    process.send({ result: await commands[command](...args) });
  } catch ({ name, message }) {
    process.send({ error: { name, message } });
  }
});
