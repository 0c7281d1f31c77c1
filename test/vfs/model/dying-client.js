// A client whose server dies in the middle of calls. As the front end does, it makes the call again on the next one.
// A death is a copy of the state log and of the directories, taken at a checkpoint, from which the next server starts.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { StoreError } from '../../../src/store/errors.js';
import { forwardTo } from '../../../src/store/wrappers/forward.js';
import { StateLog } from '../../../src/support/state-log.js';
import { openVolume } from '../../../src/vfs/index.js';
import { Client } from '../client.js';

const REQUESTS = [
  'head',
  'list',
  'read',
  'put',
  'copy',
  'delete',
  'putPart',
  'copyPart',
  'completeUpload',
  'abortUpload',
];
/** Where each call takes its `once`. */
const WITH_ONCE = {
  ...Object.fromEntries(
    Object.entries({ create: 5, mkdir: 4, symlink: 4, unlink: 2, rmdir: 2, open: 2, setxattr: 4 }).map(([name, at]) => [
      name,
      (args, once) => Object.assign([...args], { [at]: once }),
    ]),
  ),
  rename: (args, once) => [...args.slice(0, 4), { once }],
  write: (args, once) => [...args.slice(0, 3), { once }],
  ...Object.fromEntries(['flush', 'fsync', 'setattr'].map((name) => [name, (args) => args])),
};

function copyTree(from, to) {
  fs.mkdirSync(to, { recursive: true });
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    try {
      if (entry.isDirectory()) copyTree(source, target);
      else if (entry.name !== 'ballast') fs.copyFileSync(source, target);
    } catch (error) {
      // The thread pool is removing it.
      if (error.code !== 'ENOENT') throw error;
    }
  }
}

export class DyingClient extends Client {
  deaths = 0;
  /** Whether to die now. It is asked at each checkpoint during a call that changes something. */
  diesNow = () => false;
  #homes = 0;
  #server;

  async start() {
    this.root ??= dirname(this.settings.stateDir);
    await this.#startServer(this.#server?.home ?? this.#newHome(), 0);
    this.fs = new Proxy(
      {},
      { get: (_, name) => (name in WITH_ONCE ? (...args) => this.#call(name, args) : this.#plain(name)) },
    );
    return this;
  }

  #newHome = () => join(this.root, `server-${++this.#homes}`);

  #plain(name) {
    const { fs: current } = this.volume;
    if (typeof current[name] !== 'function') return current[name];
    const { state } = this.#server;
    const answer = (result) => (state.checkpoint(), result);
    return (...args) => {
      const result = current[name](...args);
      return result instanceof Promise ? result.then(answer) : answer(result);
    };
  }

  async #call(name, args) {
    for (let isReplay = false; ; isReplay = true) {
      const server = this.#server;
      const earlier = isReplay ? server.effects.restored.get('call') : undefined;
      if (!isReplay) server.effects.remove('call');
      const once = { earlier, note: (effect) => server.effects.save({ ...effect, at: Date.now() }) };
      const died = new Promise((resolve) => (server.onDeath = resolve));
      const outcome = this.volume.fs[name](...WITH_ONCE[name](args, once)).finally(() => server.state.checkpoint());
      if (isReplay) this.volume.fs.resumption.replayed();
      await Promise.race([outcome.catch(() => undefined), died]);
      server.onDeath = undefined;
      if (!server.successor) return outcome;
      await this.volume.close();
      await this.#startServer(server.successor, server.state.epoch + 1);
    }
  }

  async #startServer(home, epoch) {
    fs.mkdirSync(home, { recursive: true });
    for (const fd of this.#server?.files ?? []) fs.closeSync(fd);
    const files = ['a', 'b'].map((name) => fs.openSync(join(home, name), epoch > 0 ? 'r+' : 'w+'));
    const state = new StateLog({
      files,
      epoch,
      interruptedAt: Date.now(),
      onFailure: (error) => this.logged.push(error),
    });
    const effects = state.table('effects', { keyOf: () => 'call', rowOf: (effect) => effect, all: () => [] });
    const server = (this.#server = { home, files, state, effects });
    const checkpoint = state.checkpoint.bind(state);
    state.checkpoint = () => {
      if (server !== this.#server || server.successor) return;
      checkpoint();
      if (!server.onDeath || !this.diesNow()) return;
      copyTree(home, (server.successor = this.#newHome()));
      this.deaths++;
      server.onDeath();
    };

    const store = forwardTo(this.store);
    for (const name of REQUESTS) {
      store[name] = (...args) =>
        server.successor ? Promise.reject(new StoreError('aborted', 'dead')) : this.store[name](...args);
    }
    const note = (message) => server.successor ?? this.logged.push(message);
    Object.assign(this.settings, { cacheDir: join(home, 'cache'), stateDir: join(home, 'state') });
    this.volume = await openVolume(
      store,
      this.settings,
      { debug: () => undefined, info: note, warn: note, error: note },
      state,
    );
    this.volume.checkInvariants();
  }
}
