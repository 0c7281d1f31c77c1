// The file system with no mount: calls by path, as a kernel with no cache of its own would make them.

export const OWNER = { uid: 1000, gid: 1000 };
const ROOT = 1;

export const SETTINGS = {
  ...OWNER,
  readOnly: false,
  writeBack: false,
  fileMode: 0o644,
  dirMode: 0o755,
  attributes: 'auto',
  onConflict: 'keep-both',
  metadataTtl: 10_000,
  timeout: 60_000,
  memory: 64 * 2 ** 20,
  diskCache: 0,
};

/** A subclass gives `fs`, and as `errors` the instance of vfs/errors.ts that goes with it. */
export class PathCalls {
  /** Runs a call on the node at a path. Like the kernel, it looks the path up once more after ESTALE. */
  async at(path, call, retried = false) {
    const { fs } = this;
    const held = [];
    try {
      for (const name of path.split('/').filter(Boolean)) {
        const { node } = await fs.lookup(held.at(-1) ?? ROOT, name);
        if (node === undefined) throw new this.errors.FsError('ENOENT');
        held.push(node);
      }
      return await call(held.at(-1) ?? ROOT);
    } catch (error) {
      if (retried || this.errors.errnoOf(error) !== 'ESTALE') throw error;
      return await this.at(path, call, true);
    } finally {
      for (const node of held) fs.forget(node, 1);
    }
  }

  inParent(path, call) {
    const cut = path.lastIndexOf('/') + 1;
    return this.at(path.slice(0, cut), (parent) => call(parent, path.slice(cut)));
  }

  async #make(path, call) {
    const entry = await this.inParent(path, call);
    this.fs.forget(entry.node, 1);
    return entry;
  }

  async create(path, mode = 0o644) {
    const flags = { write: true, exclusive: true };
    return (await this.#make(path, (parent, name) => this.fs.create(parent, name, mode, flags, OWNER))).handle;
  }

  mkdir(path, mode = 0o755) {
    return this.#make(path, (parent, name) => this.fs.mkdir(parent, name, mode, OWNER));
  }

  symlink(path, target) {
    return this.#make(path, (parent, name) => this.fs.symlink(parent, name, Buffer.from(target), OWNER));
  }

  open(path, flags = { write: false }) {
    return this.at(path, (node) => this.fs.open(node, flags));
  }

  async close(handle) {
    try {
      await this.fs.flush(handle);
    } finally {
      this.fs.release(handle);
    }
  }

  async read(handle, offset = 0, length = 2 ** 30) {
    const loan = await this.fs.read(handle, offset, length);
    const bytes = Buffer.concat(loan.chunks);
    loan.release();
    return bytes;
  }

  async readFile(path) {
    const handle = await this.open(path);
    return this.read(handle).finally(() => this.fs.release(handle));
  }

  async readText(path) {
    return String(await this.readFile(path));
  }

  /** Opens as a shell's `>` does. */
  async rewrite(path) {
    return (await this.stat(path).then(
      () => false,
      () => true,
    ))
      ? this.create(path)
      : this.open(path, { write: true, truncate: true });
  }

  async writeFile(path, bytes) {
    const handle = await this.rewrite(path);
    await this.fs.write(handle, 0, Buffer.from(bytes));
    await this.close(handle);
  }

  async stat(path) {
    return (await this.at(path, (node) => this.fs.getattr(node))).stat;
  }

  setattr(path, changes) {
    return this.at(path, (node) => this.fs.setattr(node, changes));
  }

  unlink(path) {
    return this.inParent(path, (parent, name) => this.fs.unlink(parent, name));
  }

  rmdir(path) {
    return this.inParent(path, (parent, name) => this.fs.rmdir(parent, name));
  }

  rename(from, to) {
    return this.inParent(from, (a, name) => this.inParent(to, (b, newName) => this.fs.rename(a, name, b, newName)));
  }

  /** The names in a directory but the dots, sorted, read `batch` at a time. */
  list(path, batch = 100) {
    return this.at(path, async (node) => {
      const handle = this.fs.opendir(node);
      const names = [];
      try {
        for (let offset = 0; ;) {
          let room = batch;
          const items = await this.fs.readdir(handle, { offset, withEntries: true, fits: () => room-- > 0 });
          if (items.length === 0) return names.slice(2).sort();
          for (const { name, entry } of items) {
            names.push(name);
            if (entry) this.fs.forget(entry.node, 1);
          }
          offset = items.at(-1).next;
        }
      } finally {
        this.fs.releasedir(handle);
      }
    });
  }
}
