// A program on a mount. It makes the calls, checks what it reads, and tells the ledger what it was promised.
import assert from 'node:assert';
import { resized, written } from '../../vfs/model/tree.js';
import { OWNER } from '../../vfs/path-calls.js';
import { Killed } from '../machine/host.js';
import { Effect, OUTLASTS, withoutConflictSuffix } from './ledger.js';

/** These leave everything as it was. */
const PLAIN_ERRORS = ['ENOENT', 'ENOTEMPTY', 'EEXIST', 'EINVAL', 'ENOTDIR', 'EISDIR', 'EBUSY'];
const S_IFREG = 0o100000;

export class User {
  handles = [];
  /** By node: the `file`, its `version` as of the last flush, its `bytes` now, and whether it `isDirty` or `isUnlinked`. */
  #open = new Map();

  constructor(world, mount) {
    Object.assign(this, { world, mount, name: mount.name });
  }

  get ledger() {
    return this.world.ledger;
  }

  get fs() {
    return this.mount.fs;
  }

  /** The daemon has died, and with it the handles and what they had not flushed. */
  forgetHandles() {
    for (const { file, isDirty } of this.#open.values()) if (isDirty) file.effects.push(new Effect(this.name));
    this.handles = [];
    this.#open.clear();
  }

  /** Makes a call. Gives its errno if it fails, and throws only if the daemon dies or the failure is a bug. */
  async attempt(call) {
    const { process, errors } = this.mount;
    try {
      await process.perform(call);
      return undefined;
    } catch (error) {
      const isExpected = ['FsError', 'StoreError'].includes(error.name) || error.code === 'ENOSPC';
      if (!isExpected) throw error;
      this.world.trace?.(`${this.name}: ${errors.errnoOf(error)} (${error.message})`);
      return errors.errnoOf(error);
    }
  }

  async open(path, flags) {
    const { mount, fs, ledger } = this;
    const effect = flags.write ? ledger.begin(this.name, path) : undefined;
    const exists = await this.attempt(() => mount.stat(path));
    let handle;
    const create = async (parent, name) => {
      const { node, handle: id } = await fs.create(parent, name, 0o644, { write: true, exclusive: true }, OWNER);
      fs.forget(node, 1);
      this.#open.set(node, { file: ledger.newFile(path), bytes: Buffer.alloc(0), isDirty: true, path });
      handle = { id, node, write: true };
    };
    const open = async (node) => {
      const { stat } = await fs.getattr(node);
      if ((stat.mode & 0o170000) !== S_IFREG) return;
      // A second handle learns which version this is, where the size does not tell.
      const probe = await fs.open(node, { write: flags.write });
      try {
        const state = this.#open.get(node) ?? (await this.#identify(path, stat.size, probe));
        handle = { id: await fs.open(node, flags), node, write: flags.write };
        this.#open.set(node, state);
        if (flags.truncate) this.#change(state, Buffer.alloc(0));
      } finally {
        fs.release(probe);
      }
    };
    await this.attempt(() =>
      exists === 'ENOENT' && flags.write ? mount.inParent(path, create) : mount.at(path, open),
    );
    if (effect) effect.hasEnded = true;
    if (handle) this.handles.push(Object.assign(handle, { state: this.#open.get(handle.node) }));
    return handle;
  }

  /** `via` is the handle that the kernel picks for a mapped page. */
  async write(handle, offset, data, via) {
    const { state } = handle;
    const failure = await this.attempt(() =>
      this.fs.write((via ?? handle).id, offset, data, { fromPageCache: via !== undefined }),
    );
    if (failure) return this.#noteRefusal(state);
    this.#change(state, written(state.bytes, offset, data));
    for (const other of this.handles) other.wrote ||= other === handle || (via && other.state === state && other.write);
  }

  async resize(handle, size) {
    const { id, node, state } = handle;
    const failure = await this.attempt(() =>
      size > state.bytes.length && size % 2 === 0
        ? this.fs.fallocate(id, 0, size, { keepSize: false, zero: false })
        : this.fs.setattr(node, { size }, id),
    );
    if (failure) return this.#noteRefusal(state);
    this.#change(state, resized(state.bytes, size));
    handle.wrote = true;
  }

  /** As `cp` does: the bytes are written only if the mount will not copy them within the bucket. */
  async copyRange(from, to) {
    const { bytes } = from.state;
    const { ledger, world } = this;
    const { file, version } = to.state;
    // However the call ends, the copy may yet be stored, or the empty file in its place.
    ledger.addVersion(file, to.state.bytes, new Effect(this.name), version);
    const onStored = (actor, key, stored) => {
      if (actor !== this.name || !file.paths.has(withoutConflictSuffix(key)) || !stored?.equals(bytes)) return;
      world.listeners.delete(onStored);
      to.state.version = ledger.addVersion(file, bytes, new Effect(this.name), version);
    };
    world.listeners.add(onStored);
    const failure = await this.attempt(() =>
      this.fs.copyRange({ handle: from.id, offset: 0 }, { handle: to.id, offset: 0 }, 2 ** 30),
    );
    if (!failure || failure === 'ENOTSUP') world.listeners.delete(onStored);
    if (failure === 'ENOTSUP') return this.write(to, 0, bytes);
    if (failure) {
      to.state.wasRefused = true;
      return this.#noteRefusal(to.state);
    }
    this.#change(to.state, bytes);
    to.wrote = true;
  }

  async read({ id, state }) {
    let bytes;
    if (await this.attempt(async () => (bytes = await this.mount.read(id)))) return;
    assert(bytes.equals(state.bytes) || state.wasRefused, `a handle on ${state.path} read other bytes than it had`);
  }

  async readFile(path) {
    const { ledger, mount, world } = this;
    let [bytes, state] = [];
    const failure = await this.attempt(() =>
      mount.at(path, async (node) => {
        const handle = await this.fs.open(node, { write: false });
        state = this.#open.get(node);
        bytes = await mount.read(handle).finally(() => this.fs.release(handle));
      }),
    );
    const versions = ledger.versionsAt(path);
    const isOwn = (version) => !ledger.isChangedByOthers(version.file, this.name);
    // While a member of a pool is down, the names that it had not listed count as absent.
    if (failure === 'ENOENT' && !ledger.mayRefuse && world.setup.store !== 'pool') {
      const missing = versions.find((one) => isOwn(one) && ledger.isExact(one) && one.file.places[0] === path);
      assert(!missing, `${path} exists, and ${this.name} says that it does not`);
    }
    if (failure || state?.bytes.equals(bytes) || (bytes.length === 0 && ledger.mayRefuse)) return;
    const read = ledger.versions.filter((version) => version.bytes.equals(bytes));
    assert(read.length > 0, `${this.name} read ${bytes.length} bytes of ${path} that are no whole version`);

    const isStale = read.every((version) => isOwn(version) && ledger.isGone(version, path));
    // Another writer's change to a rename's source refuses the rename, which brings back what it had replaced.
    const mayBeReverted = versions.some((one) => one.file.moves.length > 0 && !isOwn(one));
    assert(
      !isStale || ledger.mayRefuse || mayBeReverted,
      `${this.name} read a version of ${path} that it had replaced or deleted`,
    );
  }

  fsync(handle) {
    return this.#flush(handle.state, () => this.fs.fsync(handle.id), OUTLASTS.powerCut);
  }

  async close(handle) {
    const { id, node, state, wrote } = handle;
    const { fs } = this;
    this.handles.splice(this.handles.indexOf(handle), 1);
    const others = this.handles.filter((other) => other.state === state);
    if (others.length === 0) this.#open.delete(node);
    if (wrote) await this.#flush(state, () => fs.flush(id));
    else if (!others.some(({ write }) => write)) await this.#flush(state, async () => {}, OUTLASTS.nothing);
    await this.attempt(() => this.#checkAttributes(state, node).finally(() => fs.release(id)));
  }

  unlink(path) {
    return this.#changeNames([path], (effect) => this.#displace(path, effect, () => this.mount.unlink(path), true));
  }

  rename(from, to) {
    const { mount, ledger } = this;
    return this.#changeNames([from, to], async (effect) => {
      const { state, versions } = await mount.at(from, (node) => this.#shownAt(from, node));
      const files = new Set(state ? [state.file] : versions.map(({ file }) => file));
      const likely = new Set(
        state ? files : versions.filter((one) => !ledger.isGone(one, from)).map(({ file }) => file),
      );
      for (const file of files) ledger.move(file, to, likely.size === 1 && likely.has(file) ? effect : new Effect());
      await this.#displace(to, effect, (hasTarget) => {
        // A file that replaces another is flushed first.
        if (state?.isDirty) this.#snapshot(state, hasTarget ? effect : new Effect(), hasTarget);
        return mount.rename(from, to);
      });
      effect.isOwed = true;
      if (state) state.path = to;
    });
  }

  renameDirectory(from, to) {
    const { ledger, world } = this;
    const moved = (path) => to + path.slice(from.length);
    const below = world.paths().filter((path) => path.startsWith(`${from}/`));
    return this.#changeNames([...below, ...below.map(moved)], async (effect) => {
      await this.mount.stat(from);
      for (const file of new Set([...ledger.versions, ...this.#open.values()].map(({ file }) => file))) {
        const { places } = file;
        for (const path of [...file.paths].filter((one) => one.startsWith(`${from}/`))) {
          ledger.move(file, moved(path), places.length === 1 && places[0] === path ? effect : new Effect());
        }
      }
      await this.mount.rename(from, to);
      for (const state of this.#open.values()) if (state.path.startsWith(`${from}/`)) state.path = moved(state.path);
    });
  }

  symlink(path, target) {
    return this.#changeNames([path], async (effect) => {
      this.ledger.addVersion(this.ledger.newFile(path), target, effect);
      await this.mount.symlink(path, target);
      effect.isOwed = true;
    });
  }

  async truncate(path, size) {
    const handle = await this.open(path, { write: true });
    if (!handle) return;
    await this.resize(handle, size);
    await this.close(handle);
  }

  /** `attributes` has one of `mode`, `mtime` and `note`. */
  setAttributes(path, attributes) {
    const { mount, fs } = this;
    const set = (effect) =>
      mount.at(path, async (node) => {
        const { state, versions } = await this.#shownAt(path, node);
        const files = new Set(state ? [state.file] : versions.map(({ file }) => file));
        for (const file of files) {
          file.effects.push(files.size === 1 ? effect : new Effect());
          Object.assign(file.attributes, attributes);
        }
        await (attributes.note
          ? fs.setxattr(node, 'user.note', Buffer.from(attributes.note))
          : fs.setattr(node, attributes));
      });
    return this.#changeNames([path], set, OUTLASTS.kill);
  }

  /** Gives what is still unsent. */
  async sync() {
    const { ledger, mount } = this;
    const allStored = ledger.beginSync(this.name);
    const { unsent, failed } = await mount.process.perform(() => mount.volume.sync());
    for (const { path, reason } of failed) {
      this.world.trace?.(`${this.name} reports ${path}: ${reason}`);
      ledger.mayRefuse ||= /checksum|lost the name/.test(reason);
      assert(!ledger.isPeaceful || reason.includes('unflushed'), `a failure with no cause: ${path}: ${reason}`);
      ledger.reported.add(path).add(path.replace(/\.conflict-.*/, ''));
      const place = /kept in ([^\s,]+)/.exec(reason)?.[1];
      assert(!place || mount.host.disk.has(place), `${path} is said to be in ${place}, which does not exist`);
    }
    if (unsent.length === 0) allStored();
    return unsent;
  }

  async #checkAttributes({ file, version, path }, node) {
    const { ledger } = this;
    const { stat } = await this.fs.getattr(node);
    if (!version || !ledger.isExact(version) || ledger.mayRefuse || ledger.isChangedByOthers(file, this.name)) return;
    const { mode = stat.mode & 0o7777, mtime = stat.mtime } = file.attributes;
    assert(mode === (stat.mode & 0o7777) && mtime === stat.mtime, `${path} has lost an attribute that was set on it`);
  }

  #change(state, bytes) {
    Object.assign(state, { bytes, isDirty: true });
    delete state.file.attributes.mtime;
  }

  #noteRefusal(state) {
    state.file.effects.push(new Effect());
    this.ledger.refused.add(state.path);
  }

  #snapshot(state, effect, isClean = true) {
    state.version = this.ledger.addVersion(state.file, state.bytes, effect, state.version);
    state.isDirty = !isClean;
  }

  /** A shell ignores the error of `close`, so the version is owed however the call ends. */
  async #flush(state, call, outlasts) {
    const effect = this.ledger.begin(this.name);
    const isNew = state.isDirty && !state.isUnlinked;
    if (isNew) this.#snapshot(state, effect);
    const { version } = state;
    const failure = await this.record(effect, [...state.file.paths], call, outlasts);
    effect.isOwed = true;
    if (!failure && outlasts === OUTLASTS.powerCut && version?.made.actor === this.name)
      version.made.outlasts = outlasts;
  }

  async #changeNames(paths, call, outlasts) {
    const effect = this.ledger.begin(this.name, ...paths);
    await this.record(effect, paths, () => call(effect), outlasts);
  }

  /** Makes a call, and notes in the effect what it promises. Gives its errno if it fails. */
  async record(effect, paths, call, outlasts = this.mount.settings.writeBack ? OUTLASTS.kill : OUTLASTS.powerCut) {
    const failure = await this.attempt(call);
    effect.hasEnded = true;
    effect.isAcknowledged = !failure;
    effect.outlasts = !failure
      ? outlasts
      : failure === 'ENOSPC' || this.mount.host.disk.staysFull
        ? OUTLASTS.nothing
        : OUTLASTS.kill;
    if (PLAIN_ERRORS.includes(failure)) effect.outlasts = OUTLASTS.powerCut;
    // A change that has timed out is still pending.
    const isRefusal = failure && failure !== 'EIO' && (failure === 'EEXIST' || !PLAIN_ERRORS.includes(failure));
    assert(failure !== 'ESTALE' || !this.ledger.isPeaceful, `a conflict with nobody at ${paths.join(' or ')}`);
    if (isRefusal) for (const path of paths) this.ledger.refused.add(path);
    return failure;
  }

  /** The file that a node shows: its `state` if it is open, and the `versions` that it may be. */
  async #shownAt(path, node) {
    const state = this.#open.get(node);
    if (state) return { state, versions: state.version ? [state.version] : [] };
    const { stat } = await this.fs.getattr(node);
    return { versions: this.ledger.versionsAt(path).filter(({ bytes }) => bytes.length === stat.size) };
  }

  async #identify(path, size, handle) {
    const { ledger } = this;
    let versions = ledger.versionsAt(path).filter(({ bytes }) => bytes.length === size);
    if (versions.length === 0 || versions.some(({ bytes }) => !bytes.equals(versions[0].bytes))) {
      const read = await this.mount.read(handle);
      versions = ledger.versions.filter(({ bytes }) => bytes.equals(read));
      assert(
        versions.length > 0 || size === 0,
        `${this.name} opened ${size} bytes at ${path} that are no whole version`,
      );
    }
    const likely = versions.filter((one) => one.file.paths.has(path));
    const version = likely.findLast((one) => !ledger.isGone(one, path)) ?? likely.at(-1) ?? versions.at(-1);
    for (const twin of versions) if (twin !== version) ledger.remove(twin, new Effect());
    const file = version?.file ?? ledger.newFile(path);
    if (!file.paths.has(path)) ledger.move(file, path, new Effect());
    return { file, version, bytes: version?.bytes ?? Buffer.alloc(0), path };
  }

  /** Runs a call that takes the name from whatever has it, and notes which version that was. */
  async #displace(path, effect, call, isUnlink) {
    const { ledger, mount, fs } = this;
    const { process } = mount;
    const parent = path.slice(0, path.lastIndexOf('/') + 1);
    await mount.at(parent, async (directory) => {
      const { node } = await fs.lookup(directory, path.slice(parent.length));
      const { state, versions = [] } = node ? await this.#shownAt(path, node).catch(() => ({})) : {};
      // The call must not go on in the daemon that has since been started.
      if (!process.isAlive) throw new Killed();
      const { retries } = mount;
      const began = this.world.clock.now;
      const held = await Promise.all(this.world.buckets.map((bucket) => bucket.bytesAt(path).catch(() => undefined)));
      if (!process.isAlive) throw new Killed();

      const guess = () =>
        ledger.versionsAt(path).forEach((one) => ledger.isGone(one, path) || ledger.remove(one, new Effect()));
      const onDeath = () => (versions.forEach((one) => ledger.remove(one, effect)), node && guess());
      process.atExit.add(onDeath);
      let hasSucceeded = false;
      try {
        await call(node !== undefined);
        hasSucceeded = true;
      } finally {
        process.atExit.delete(onDeath);
        if (!process.isAlive) throw new Killed(); // eslint-disable-line no-unsafe-finally
        const isDisplaced = node && (await fs.getattr(node).catch(() => undefined))?.stat.nlink === 0;
        const likely = new Set(versions.filter((one) => !ledger.isGone(one, path)).map(({ file }) => file));
        if (isDisplaced) {
          for (const one of versions)
            ledger.remove(one, likely.size === 1 && likely.has(one.file) ? effect : new Effect());
          if (state) state.isUnlinked = true;
        }
        // A name that nothing had while the call ran excuses no loss.
        const wasTaken = node || held.some(Boolean) || ledger.wasStoredSince(path, began);
        if (wasTaken && (!isDisplaced || (isUnlink && mount.retries > retries))) {
          // The name came to mean another version meanwhile, which the call then took. A refusal of the open file's
          // upload brings its stored version back.
          const isReverted = (one) => ledger.mayRefuse && (isUnlink || (hasSucceeded && one.file === state?.file));
          for (const one of ledger.versionsAt(path))
            if ((ledger.isShared(one.file) || isReverted(one)) && one.file.moves.at(-1)?.effect !== effect)
              ledger.remove(one, new Effect());
        }
        if (node) fs.forget(node, 1);
      }
    });
  }
}
