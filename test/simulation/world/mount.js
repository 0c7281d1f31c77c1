// One mount's daemon, with the calls of a kernel on top.
import { PathCalls, SETTINGS } from '../../vfs/path-calls.js';

export class Mount extends PathCalls {
  process = undefined;
  /** How often the kernel has made a call again after ESTALE. */
  retries = 0;

  constructor(world, name, host, settings) {
    super();
    Object.assign(this, { world, name, host });
    this.settings = { ...SETTINGS, timeout: world.timeout, stateDir: '/state/source', cacheDir: '/cache', ...settings };
  }

  at(path, call, retried) {
    if (retried) this.retries++;
    return super.at(path, call, retried);
  }

  get isUp() {
    return this.process?.isAlive ?? false;
  }

  /** As the daemon starts: it recovers the journal, and then takes up the store's background work. */
  async start() {
    const process = (this.process = this.host.spawn(this.name));
    this.errors = process.load('vfs/errors.ts');
    this.volume = undefined;
    await process.perform(async () => {
      const { store, log } = await this.world.openStore(process);
      this.volume = await process.load('vfs/index.ts').openVolume(store.driver, this.settings, log);
      Object.assign(this, { store, fs: this.volume.fs });
      store.attach();
    });
  }

  async stop() {
    await this.process.perform(async () => {
      await this.volume.close();
      await this.store.close();
    });
    this.process.exit();
  }

  /** Every file below a directory, by path: its `bytes` and its attributes. */
  async tree(directory = '', found = new Map()) {
    for (const name of await this.list(directory)) {
      const path = directory + name;
      const { mode, mtime } = await this.stat(path);
      if ((mode & 0o170000) === 0o040000) {
        await this.tree(`${path}/`, found.set(`${path}/`, {}));
        continue;
      }
      const note = await this.at(path, (node) => this.fs.getxattr(node, 'user.note')).then(String, () => undefined);
      found.set(path, { bytes: await this.readFile(path), mode: mode & 0o7777, mtime, note });
    }
    return found;
  }
}
