// A log that every mount appends to with O_APPEND, and follows. The ledger judges whole versions, so this keeps its own
// account, line by line.
import assert from 'node:assert';
import { OWNER } from '../../vfs/path-calls.js';
import { Killed } from '../machine/host.js';
import { OUTLASTS } from './ledger.js';

export const LOG = 'shared.log';
/** Every mount may write this, so that bytes alone cannot tell whose line has landed. */
const TICK = 'tick\n';
const APPEND = { write: true, writeOnly: true, append: true };

const linesOf = (text) => text.match(/.*\n|.+/g) ?? [];

/** Gives the lookup's reference back if the open fails. */
async function openNode(fs, node, flags) {
  try {
    return await fs.open(node, flags);
  } catch (error) {
    fs.forget(node, 1);
    throw error;
  }
}

export class SharedLog {
  /** In the order that they were written: the `text`, its `user`, and the `effect` of the close or fsync after it. */
  #lines = [];
  /** Every version that was stored, and those that were then rotated away. */
  #versions = [''];
  #rotated = [];
  #current = '';
  /** By the daemon that they are open in. */
  #writers = new Map();
  #readers = new Map();
  #count = 0;
  /** A daemon died with a journal that it could not write, so the next may repeat what it had finished. */
  #mayRepeat = false;

  constructor(world) {
    this.world = world;
    world.listeners.add((actor, key, bytes) => key === LOG && this.#onStored(actor, String(bytes)));
  }

  /** Without conditional writes, or with a name on two members at once, one writer may replace another's work. */
  get isUsable() {
    const { conditions, store } = this.world.setup;
    return conditions && store !== 'pool';
  }

  noteCrash({ disk }) {
    this.#mayRepeat ||= disk.staysFull;
  }

  /** `end` is `close`, `fsync`, or `none` for a service that keeps its log open. */
  async append(user, { size, isTick, end }) {
    const { process } = user.mount;
    const writer = this.#writers.get(process) ?? (await this.#open(user));
    if (!writer) return;
    this.#writers.set(process, writer);
    const line = { user, text: isTick ? TICK : `${user.name} ${++this.#count} ${'.'.repeat(size)}\n` };
    this.#lines.push(line);
    if (await user.attempt(() => user.fs.write(writer.id, 0, Buffer.from(line.text)))) this.#forget(line);
    else writer.lines.push(line);
    if (end === 'close') await this.#close(user);
    if (end === 'fsync') await this.#flush(user, writer, () => user.fs.fsync(writer.id), OUTLASTS.powerCut);
  }

  /** As `tail -f` does. What a handle has read never changes, and is one stored version with its own mount's lines. */
  async follow(user) {
    const { mount, fs } = user;
    const { process } = mount;
    const open = async (root, name) => {
      const { node } = await fs.lookup(root, name);
      if (node) this.#readers.set(process, { node, id: await openNode(fs, node, { write: false }), text: '' });
    };
    if (!this.#readers.has(process)) await user.attempt(() => mount.inParent(LOG, open));
    const reader = this.#readers.get(process);
    if (!reader) return;
    let text;
    const read = async () => (await fs.getattr(reader.node), (text = String(await mount.read(reader.id))));
    if (await user.attempt(read)) return this.#stopFollowing(user);
    assert(text.startsWith(reader.text), `${user.name} read other bytes of the log than it had read before`);
    const own = new Set(this.#lines.filter((line) => line.user === user).map((line) => line.text));
    const isView = (stored) =>
      text.startsWith(stored) && linesOf(text.slice(stored.length)).every((one) => own.has(one));
    assert(this.#versions.some(isView), `${user.name} read a mix of versions of the log`);
    this.#checkRepeats(text);
    reader.text = text;
  }

  /** Someone with no mount deletes the log, or puts a new one in its place. */
  async rotate(deletes) {
    if (this.world.setup.store !== 'plain') return;
    const { store } = this.world.buckets[0];
    const text = deletes ? '' : `rotated ${++this.#count}\n`;
    if (deletes) await store.delete([{ key: LOG }]);
    else await store.put(LOG, [Buffer.from(text)], { details: { headers: {}, metadata: {} } });
    this.#rotated.push(this.#current);
    this.#versions.push((this.#current = text));
  }

  async closeAll(user) {
    await this.#close(user);
    this.#stopFollowing(user);
  }

  /** `text` is what the store holds once all is quiet, and `recovered` the bytes of each file that was set aside. */
  check(text, recovered) {
    const { ledger } = this.world;
    const held = [...this.#rotated, text].flatMap(linesOf);
    const aside = ledger.reported.has(LOG) ? recovered.map(String) : [];
    const isOwed = ({ effect }) => effect?.isOwed && !effect.isUndone;
    const [ticks, others] = [true, false].map((wanted) => this.#lines.filter((one) => (one.text === TICK) === wanted));
    for (const line of others.filter(isOwed)) {
      const isKept = held.includes(line.text) || aside.some((bytes) => bytes.includes(line.text));
      assert(isKept, `lost: the line ${line.text.slice(0, 12)} of the log`);
    }
    this.#checkRepeats(text);

    const tickCount = (lines) => lines.filter((one) => one === TICK).length;
    const setAside = aside.join('').split(TICK).length - 1;
    assert(tickCount(held) + setAside >= ticks.filter(isOwed).length, 'lost: a line that another mount wrote too');
    assert(tickCount(linesOf(text)) <= ticks.length || this.#mayRepeat, 'a line that others wrote too is repeated');
    for (const user of this.world.users) {
      const written = others.filter((line) => line.user === user).map((line) => line.text);
      const places = [...new Set(linesOf(text))].map((one) => written.indexOf(one)).filter((place) => place >= 0);
      assert.deepEqual(
        places,
        places.toSorted((a, b) => a - b),
        `the lines of ${user.name} are in order`,
      );
    }
    // The next ledger knows of no report, so what was set aside is owed no longer.
    for (const line of this.#lines) line.effect = held.includes(line.text) && setAside === 0 ? line.effect : undefined;
  }

  #checkRepeats(text) {
    const lines = linesOf(text).filter((one) => one !== TICK);
    assert(new Set(lines).size === lines.length || this.#mayRepeat, 'a line is twice in the log');
    const isKnown = (one) => one.startsWith('rotated ') || this.#lines.some((line) => line.text === one);
    assert(lines.every(isKnown), 'the log has a line that nobody wrote');
  }

  #onStored(actor, text) {
    this.#versions.push(text);
    if (this.world.setup.store !== 'plain') return;
    if (!text.startsWith(this.#current)) this.world.fail(new Error(`${actor} stored a log that lacks earlier lines`));
    this.#current = text;
  }

  #forget(line) {
    this.#lines.splice(this.#lines.indexOf(line), 1);
  }

  async #open(user) {
    const { mount, fs } = user;
    let id;
    const open = async (root, name) => {
      const found = await fs.lookup(root, name);
      const { node, handle } = found.node ? found : await fs.create(root, name, 0o644, APPEND, OWNER);
      id = handle ?? (await openNode(fs, node, APPEND));
      fs.forget(node, 1);
    };
    const failure = await user.attempt(() => mount.inParent(LOG, open));
    return failure ? undefined : { id, lines: [] };
  }

  async #flush(user, writer, call, outlasts) {
    const { ledger } = this.world;
    const effect = ledger.begin(user.name);
    for (const line of writer.lines.splice(0)) line.effect = effect;
    const failure = await user.record(effect, [], call, outlasts);
    assert(failure !== 'ESTALE', `an append of ${user.name} met a conflict`);
    effect.isOwed = true;
  }

  async #close(user) {
    const { fs, mount } = user;
    const { process } = mount;
    const writer = this.#writers.get(process);
    if (!writer) return;
    this.#writers.delete(process);
    await this.#flush(user, writer, () => fs.flush(writer.id));
    if (!process.isAlive) throw new Killed();
    fs.release(writer.id);
  }

  #stopFollowing({ mount, fs }) {
    const reader = this.#readers.get(mount.process);
    if (this.#readers.delete(mount.process)) {
      fs.release(reader.id);
      fs.forget(reader.node, 1);
    }
  }
}
