// One program of a mixed load. It makes one change at a time in a directory of its own, so after a crash that directory
// must be exactly as the last acknowledged change left it, or as the interrupted one would have.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { digest } from '../outside.js';
import { seeded } from '../seeded.js';

const EMPTY = Buffer.alloc(0);
const MOST_DIRECTORIES = 4;

const isDirectory = (path) => path.endsWith('/');

async function write(path, flags, bytes, { position, fsync }) {
  const file = await fs.open(path, flags);
  try {
    await file.write(bytes, 0, bytes.length, position);
    if (fsync) await file.sync();
  } finally {
    await file.close();
  }
}

export class Worker {
  /** The digest of every version of every file that it has begun to write. */
  versions = new Set([digest(EMPTY)]);
  acknowledged = 0;
  /** The file that its latest change opened for writing, if any. */
  writing;
  /** Paths and their bytes. A directory's path ends with a slash. */
  #tree = new Map();
  #interrupted = this.#tree;
  #digests = new WeakMap();
  #names = 0;
  #random;
  #sizes;
  #mostFiles;

  constructor(root, seed, { sizes, mostFiles }) {
    this.root = root;
    this.#random = seeded(seed);
    this.#sizes = sizes;
    this.#mostFiles = mostFiles;
  }

  /** Works until a call fails, and gives that failure. */
  async run() {
    for (;;) {
      this.#interrupted = new Map(this.#tree);
      this.writing = undefined;
      try {
        await this.#change(this.#interrupted);
      } catch (error) {
        return error;
      }
      this.#tree = this.#interrupted;
      this.acknowledged++;
    }
  }

  /** The two states that the directory may be in, as digests by path. */
  outcomes() {
    const describe = (tree) => Object.fromEntries([...tree].map(([path, bytes]) => [path, this.#digestOf(bytes)]));
    return { before: describe(this.#tree), after: describe(this.#interrupted) };
  }

  resumeFrom(outcome) {
    if (outcome === 'after') this.#tree = this.#interrupted;
    this.#interrupted = this.#tree;
  }

  #digestOf(bytes) {
    if (!this.#digests.has(bytes)) this.#digests.set(bytes, digest(bytes));
    return this.#digests.get(bytes);
  }

  /** Makes a random change in `tree`, then in the mount. */
  #change(tree) {
    const { below, pick, bytes } = this.#random;
    const files = [...tree.keys()].filter((path) => !isDirectory(path));
    const directories = [...tree.keys()].filter(isDirectory);
    const [file, directory] = [pick(files), pick(directories)];
    const within = (parent) => [...tree.keys()].filter((path) => path.startsWith(parent));
    const newPath = (parents = directories) => `${pick(['', ...parents])}n${this.#names++}`;
    const inMount = (path) => join(this.root, path);
    const wholeFile = () => bytes(this.#sizes[0] + below(this.#sizes[1] - this.#sizes[0]));

    const writeAt = (path, flags, position, written) => {
      const old = flags === 'w' ? EMPTY : tree.get(path);
      tree.set(path, Buffer.concat([old.subarray(0, position), written, old.subarray(position + written.length)]));
      this.versions.add(this.#digestOf(tree.get(path)));
      this.writing = path;
      this.last = `write ${path} (${flags}) ${written.length} at ${position}`;
      return write(inMount(path), flags, written, { position, fsync: below(8) === 0 });
    };
    const rename = (from, to) => {
      for (const path of isDirectory(from) ? within(from) : [from]) {
        const moved = tree.get(path);
        tree.delete(path);
        tree.set(to + path.slice(from.length), moved);
      }
      this.last = `rename ${from} to ${to}`;
      return fs.rename(inMount(from), inMount(to));
    };
    const remove = (path) => {
      tree.delete(path);
      this.last = `remove ${path}`;
      return (isDirectory(path) ? fs.rmdir : fs.unlink)(inMount(path));
    };
    const mkdir = (path) => {
      tree.set(path, EMPTY);
      this.last = `mkdir ${path}`;
      return fs.mkdir(inMount(path));
    };

    const create = files.length < this.#mostFiles && (() => writeAt(newPath(), 'w', 0, wholeFile()));
    const onFile = [
      () => writeAt(file, 'w', 0, wholeFile()),
      () => writeAt(file, 'a', tree.get(file).length, bytes(1 + below(5000))),
      () => writeAt(file, 'r+', below(tree.get(file).length), bytes(1 + below(5000))),
      () => rename(file, newPath()),
      () => rename(file, pick(files)),
      () => remove(file),
    ];
    const onDirectory = [
      () => rename(directory, `${newPath(directories.filter((path) => !path.startsWith(directory)))}/`),
      directory && within(directory).length === 1 && (() => remove(directory)),
    ];
    const changes = [
      ...[create, create, create],
      directories.length < MOST_DIRECTORIES && (() => mkdir(`${newPath()}/`)),
      ...(file ? onFile : []),
      ...(directory ? onDirectory : []),
    ];
    return pick(changes.filter(Boolean))();
  }
}
