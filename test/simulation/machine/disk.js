// A disk in memory that can fill up, and that keeps through a power cut only what it was told to.
import { dirname } from 'node:path';

export const CAPACITY = 2 ** 30;
const NOTHING = Buffer.alloc(0);

export function systemError(code, path) {
  return Object.assign(new Error(`${code}: ${path}`), { code });
}

export class Disk {
  /** By path. Each has `bytes`, which are replaced and never changed, and the bytes that were last `synced`. */
  files = new Map();
  directories = new Set(['/']);
  /** By path: see sqlite.js. */
  databases = new Map();
  free = CAPACITY;
  /** The changes of names that no sync of their directory has made safe, each with the way to undo it. */
  #unsynced = [];
  #random;

  constructor(random) {
    this.#random = random;
  }

  /** If it `staysFull`, another program takes whatever is freed. */
  fill(staysFull) {
    Object.assign(this, { free: 0, staysFull });
  }

  makeRoom() {
    Object.assign(this, { free: CAPACITY, staysFull: false });
  }

  has(path) {
    return this.files.has(path) || this.directories.has(path) || this.databases.has(path);
  }

  fileAt(path) {
    if (!this.files.has(path)) throw systemError('ENOENT', path);
    return this.files.get(path);
  }

  makeDirectory(path) {
    if (this.directories.has(path)) return;
    this.#allocate(1, path);
    this.makeDirectory(dirname(path));
    this.directories.add(path);
  }

  create(path) {
    if (!this.directories.has(dirname(path))) throw systemError('ENOENT', path);
    const file = { bytes: NOTHING, synced: NOTHING };
    this.#name(path, file);
    return file;
  }

  replace(file, bytes, path) {
    this.#allocate(bytes.length - file.bytes.length, path);
    file.bytes = bytes;
  }

  remove(path) {
    if (!this.staysFull) this.free += this.files.get(path)?.bytes.length ?? 0;
    if (this.files.has(path)) this.#name(path, undefined);
    this.databases.get(path)?.destroy();
    this.databases.delete(path);
  }

  rename(from, to) {
    const file = this.fileAt(from);
    this.files.delete(from);
    this.files.set(to, file);
    this.#unsynced.push({ directory: dirname(to), undo: () => (this.files.delete(to), this.files.set(from, file)) });
  }

  /** Gives the function that completes the sync. It covers only what was written before it began. */
  beginSync(path) {
    const database = this.databases.get(path.replace(/-wal$/, ''));
    if (database) return database.beginSync();
    const [file, last] = [this.files.get(path), this.#unsynced.findLast(({ directory }) => directory === path)];
    const bytes = file?.bytes;
    return () => {
      if (file) file.synced = bytes;
      this.#unsynced.splice(0, this.#unsynced.indexOf(last) + 1);
    };
  }

  /** Names change in order, as in a journalling file system. Of a file's unsynced bytes, any may be lost. */
  losePower() {
    const random = this.#random;
    const unsynced = this.#unsynced.splice(0);
    const lost = unsynced.slice(Math.max(0, unsynced.length - random.below(12)));
    for (const { undo } of lost.reverse()) undo();
    for (const file of this.files.values()) {
      const { bytes, synced } = file;
      if (bytes === synced) continue;
      const torn = bytes.subarray(0, random.below(bytes.length));
      file.bytes = file.synced = random.pick([bytes, bytes, synced, torn, Buffer.alloc(bytes.length)]);
    }
    for (const database of this.databases.values()) database.losePower(random);
  }

  close() {
    for (const database of this.databases.values()) database.destroy();
  }

  #name(path, file) {
    const set = (value) => (value ? this.files.set(path, value) : this.files.delete(path));
    const before = this.files.get(path);
    set(file);
    this.#unsynced.push({ directory: dirname(path), undo: () => set(before) });
  }

  #allocate(bytes, path) {
    if (bytes > this.free) throw systemError('ENOSPC', path);
    this.free -= bytes;
  }
}
