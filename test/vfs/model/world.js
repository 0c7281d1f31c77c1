// One run: each step does a random thing to the file system and to the model, which must then agree.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { bytesAt, Client, errnoFrom, keysIn, putOutside } from '../client.js';
import { expectBucket, expectTree } from './checks.js';
import { directory, file, ModelError, resized, Tree, written } from './tree.js';

const NAMES = ['a', 'b', 'a b', 'a.txt', 'é'];
const FILE_MODES = [0o644, 0o644, 0o600, 0o755];
const LARGEST_WRITE = 12_000;
const MOST_HANDLES = 4;

const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

export class World {
  tree = new Tree();
  handles = [];
  history = [];
  unflushed = 0;

  /** `store` is the bucket itself, and `client` reaches it through faults. */
  constructor(store, client, random, clock) {
    Object.assign(this, { store, client, random, clock });
  }

  int = (below) => Math.floor(this.random() * below);
  pick = (items) => items[this.int(items.length)];
  bytes = (length = 1 + this.int(this.pick([20, LARGEST_WRITE]))) => Buffer.alloc(length, `${this.int(1e9)}-`);

  paths(test = () => true) {
    return [...this.tree.walk()].filter(([, node]) => test(node)).map(([path]) => path);
  }

  anyPath() {
    const parent = this.pick(['', ...this.paths((node) => node.type === 'directory').map((path) => `${path}/`)]);
    return parent + this.pick(NAMES);
  }

  existing = (test) => this.pick(this.paths(test));
  isOpen = (node) => this.handles.some((handle) => handle.node === node);

  /** Runs both, and returns the file system's result if both succeeded. They must fail alike. */
  async both(label, onModel, onFileSystem) {
    this.history.push(label);
    let [expected, result] = [];
    try {
      onModel();
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      expected = error.errno;
    }
    expect(await errnoFrom(onFileSystem().then((value) => (result = value))), label).toBe(expected);
    return result;
  }

  async step() {
    const weighted = Object.entries(STEPS).flatMap(([name, [weight]]) => Array(weight).fill(name));
    await STEPS[this.pick(weighted)][1].call(this, this.client);
    // Comparing takes no time, so the next step meets the changes that this one left pending.
    this.clock.paused = true;
    await expectTree(this.client, this.tree);
    for (const { id, node } of this.handles) {
      expect(node.bytes.equals(await this.client.read(id)), `bytes through handle ${id}`).toBe(true);
    }
    this.clock.paused = false;
  }

  async close(handle) {
    this.history.push(`close ${handle.id}`);
    this.handles.splice(this.handles.indexOf(handle), 1);
    await this.client.close(handle.id);
    const othersWrite = this.handles.some(({ node, write }) => node === handle.node && write);
    if (handle.wrote || !othersWrite) flush(handle.node);
    // What a release leaves is journalled a moment after it.
    await this.client.fs.files.flushing.finishReleases();
  }

  async sync() {
    this.history.push('sync');
    const { unsent, failed } = await this.client.sync();
    expect(unsent).toEqual([]);
    expect(failed.filter(({ reason }) => !reason.includes('unflushed writes'))).toEqual([]);
    expect(failed.length, 'files that crashes left unflushed').toBe(this.unflushed);
    this.unflushed = 0;
    await expectBucket(this.store, this.tree);
  }

  async closeAll() {
    for (const handle of [...this.handles]) await this.close(handle);
  }

  async finish() {
    await this.closeAll();
    await this.sync();
    await expectTree(await Client.open(this.store), this.tree);
    await this.client.stop();
    expect(readdirSync(join(this.client.settings.stateDir, 'journal-1', 'staging')), 'staged files').toEqual([]);
  }
}

function flush(node) {
  node.flushed = node.bytes;
  node.dirty = false;
}

function change(node, bytes) {
  Object.assign(node, { bytes, dirty: true, mtime: undefined });
}

/** Attributes set on a file with unflushed writes go with those writes, so a crash may keep them or not. */
function setAttribute(node, attribute) {
  Object.assign(node, attribute);
  node.unflushedAttributes ||= node.dirty;
}

/** Each has a weight, and runs with the world as `this`. */
const STEPS = {
  create: [
    6,
    async function (client) {
      if (this.handles.length >= MOST_HANDLES) return this.close(this.handles[0]);
      const [path, mode] = [this.anyPath(), this.pick(FILE_MODES)];
      const node = { ...file(Buffer.alloc(0), mode), flushed: undefined, dirty: true };
      const onModel = () => this.tree.add(path, node);
      const id = await this.both(`create ${path} ${mode.toString(8)}`, onModel, () => client.create(path, mode));
      if (id) this.handles.push({ id, node, write: true });
    },
  ],
  open: [
    5,
    async function (client) {
      const path = this.existing((node) => node.type === 'file');
      if (!path || this.handles.length >= MOST_HANDLES) return;
      const flags = this.pick([{ write: false }, { write: true }, { write: true }, { write: true, truncate: true }]);
      const node = this.tree.find(path);
      const onModel = () => flags.truncate && change(node, Buffer.alloc(0));
      const id = await this.both(`open ${path} ${JSON.stringify(flags)}`, onModel, () => client.open(path, flags));
      this.handles.push({ id, node, write: flags.write });
    },
  ],
  write: [
    12,
    async function (client) {
      const handle = this.pick(this.handles.filter(({ write }) => write));
      if (!handle) return;
      const { id, node } = handle;
      const [offset, data] = [this.pick([node.bytes.length, this.int(node.bytes.length + 3000)]), this.bytes()];
      const onModel = () => change(node, written(node.bytes, offset, data));
      await this.both(`write ${id} ${offset}+${data.length}`, onModel, () => client.fs.write(id, offset, data));
      handle.wrote = true;
    },
  ],
  close: [
    8,
    async function () {
      if (this.handles.length > 0) await this.close(this.pick(this.handles));
    },
  ],
  fsync: [
    2,
    async function (client) {
      const handle = this.pick(this.handles);
      if (!handle) return;
      const onModel = () => flush(handle.node);
      await this.both(`fsync ${handle.id}`, onModel, () => client.fs.fsync(handle.id));
      const [path] = this.paths((node) => node === handle.node);
      if (path) expect(handle.node.bytes.equals(await bytesAt(this.store, path)), `${path} after fsync`).toBe(true);
    },
  ],
  truncate: [
    2,
    async function (client) {
      const path = this.existing((node) => node.type === 'file');
      if (!path) return;
      const node = this.tree.find(path);
      const size = this.int(node.bytes.length + 5000);
      const onModel = () => change(node, resized(node.bytes, size));
      await this.both(`truncate ${path} ${size}`, onModel, () => client.setattr(path, { size }));
      if (!this.handles.some((handle) => handle.node === node && handle.write)) flush(node);
    },
  ],
  mkdir: [
    4,
    async function (client) {
      const [path, mode] = [this.anyPath(), this.pick([0o755, 0o755, 0o700])];
      if (path.split('/').length > 3) return;
      const onModel = () => this.tree.add(path, directory(mode));
      await this.both(`mkdir ${path} ${mode.toString(8)}`, onModel, () => client.mkdir(path, mode));
    },
  ],
  symlink: [
    1,
    async function (client) {
      const [path, target] = [this.anyPath(), this.bytes(12)];
      const onModel = () => this.tree.add(path, { ...file(target, 0o777), type: 'link' });
      await this.both(`symlink ${path}`, onModel, () => client.symlink(path, target));
    },
  ],
  remove: [
    6,
    async function (client) {
      const path = this.existing() ?? this.anyPath();
      const call = this.pick(['unlink', 'rmdir']);
      const onModel = () => this.tree.remove(path, call === 'rmdir');
      await this.both(`${call} ${path}`, onModel, () => client[call](path));
    },
  ],
  rename: [
    12,
    async function (client) {
      const [from, to] = [this.existing() ?? this.anyPath(), this.anyPath()];
      const onModel = () => {
        const replaced = this.tree.rename(from, to);
        const node = this.tree.find(to);
        if (replaced && node.type === 'file' && node.dirty) flush(node);
      };
      await this.both(`rename ${from} -> ${to}`, onModel, () => client.rename(from, to));
    },
  ],
  attributes: [
    5,
    async function (client) {
      const path = this.existing((node) => node.type !== 'link');
      if (!path) return;
      const node = this.tree.find(path);
      const kind = this.pick(node.type === 'file' ? ['mode', 'mtime', 'xattr'] : ['mode', 'xattr']);
      const value = { mode: this.int(0o1000), mtime: BigInt(this.int(2e15)) - 10n ** 15n, xattr: `${this.int(1e6)}` }[
        kind
      ];
      const call = (id) =>
        kind === 'xattr'
          ? client.fs.setxattr(id, 'user.note', Buffer.from(value))
          : client.fs.setattr(id, { [kind]: value });
      const onModel = () => setAttribute(node, { [kind]: value });
      await this.both(`set ${kind} of ${path}`, onModel, () => client.at(path, call));
    },
  ],
  wait: [
    4,
    async function () {
      const time = this.pick([30, 250, 1200]);
      this.history.push(`wait ${time}`);
      await sleep(time);
    },
  ],
  sync: [
    1,
    function () {
      return this.sync();
    },
  ],
  refresh: [
    3,
    function (client) {
      const path = this.pick(['', ...this.paths()]);
      this.history.push(`refresh /${path}`);
      // The caches are empty at once. The rest is a wait for the kernel's sake.
      void client.volume.refresh(path);
    },
  ],
  crash: [
    2,
    async function (client) {
      this.history.push('crash');
      await client.restart();
      this.unflushed += client.logged.splice(0).filter((line) => line.includes('unflushed writes')).length;
      this.handles = [];
      for (const [path, node] of [...this.tree.walk()].filter(([, { dirty }]) => dirty)) {
        if (!node.flushed) this.tree.remove(path, false);
        node.attributesInDoubt ||= node.unflushedAttributes;
        Object.assign(node, { bytes: node.flushed, dirty: false, mtime: undefined });
      }
    },
  ],
  secondWriter: [
    2,
    async function (client) {
      const path = `${this.anyPath()}${this.pick(['', '', '/x', '/x/y'])}`;
      const prefixes = path.split('/').map((_, depth, names) => names.slice(0, depth + 1).join('/'));
      const nodes = prefixes.map((prefix) => [...this.tree.walk()].find(([known]) => known === prefix)?.[1]);
      const old = nodes.pop();
      if (nodes.some((node) => node && !node.entries) || old?.entries || this.isOpen(old)) return;
      await this.sync();
      const node = file(this.bytes());
      this.history.push(`someone else writes ${path}`);
      await putOutside(this.store, path, node.bytes);
      nodes.forEach((known, depth) => known ?? this.tree.add(prefixes[depth], directory()));
      const [entries, name] = this.tree.place(path);
      entries.set(name, node);
      await sleep(client.settings.metadataTtl + 1);
    },
  ],
  race: [
    1,
    async function (client) {
      const path = this.existing((node) => node.type === 'file' && !this.isOpen(node));
      if (!path) return;
      await this.sync();
      this.history.push(`race for ${path}`);
      const [ours, theirs] = [this.bytes(), this.bytes()];
      const before = await keysIn(this.store);
      const handle = await client.open(path, { write: true, truncate: true });
      await client.fs.write(handle, 0, ours);
      await putOutside(this.store, path, theirs);
      expect(await errnoFrom(client.fs.fsync(handle)), 'the loser of a race').toBe('ESTALE');
      await client.close(handle);

      const added = (await keysIn(this.store)).filter((key) => !before.includes(key) && !key.endsWith('/'));
      expect(added.map((key) => key.startsWith(`${path}.conflict-`))).toEqual([true]);
      const [entries, name] = this.tree.place(path);
      this.tree.add(added[0], { ...entries.get(name), bytes: ours, flushed: ours, mtime: undefined });
      entries.set(name, file(theirs));
    },
  ],
};
