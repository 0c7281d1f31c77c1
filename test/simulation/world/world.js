// Everything in one run: buckets, hosts, mounts and their users, and the ledger that judges them.
import { SHAPES } from '../../vfs/model/shapes.js';
import { Clock } from '../machine/clock.js';
import { Host } from '../machine/host.js';
import { Random } from '../machine/random.js';
import { Bucket } from './bucket.js';
import { Ledger, OUTLASTS } from './ledger.js';
import { SharedLog } from './logs.js';
import { Mount } from './mount.js';
import { User } from './user.js';

const NO_CONDITIONS = { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false };
const DAY = 86_400_000;

export const DIRECTORIES = ['d', 'e', 'd/s'];
export const PATHS = ['a', 'b', 'c', 'd/a', 'd/b', 'd/s/a', 'e/a'];

export class World {
  clock = new Clock();
  timeout = 20_000;
  /** Each hears of every object that a bucket stores. */
  listeners = new Set();
  /** Calls and commands that the script has not waited for. */
  background = new Set();
  #actors = 0;
  /** By process: the members that its log last called down. */
  #membersDown = new Map();

  /** `trace` takes a line about each thing that happens. */
  constructor(setup, program, trace) {
    const { clock } = this;
    const random = new Random(setup.seed);
    Object.assign(this, {
      setup,
      random,
      trace: trace && ((line) => trace(`${clock.now.toFixed(0).padStart(7)} ${line}`)),
    });
    const host = (name) => new Host(name, { clock, random, program });
    this.hosts = [host('one'), host('two'), host('three'), host('elsewhere')];
    const surroundings = {
      server: host('cloud').spawn('server'),
      clock,
      random,
      latency: setup.latency,
      trace: this.trace,
    };
    this.buckets = setup.members.slice(0, setup.store === 'plain' ? 1 : 2).map(({ shape, opaqueVersions }, index) => {
      const conditions = setup.conditions ? {} : NO_CONDITIONS;
      const onWrite = (...write) => this.#onWrite(index, ...write);
      return new Bucket(
        `bucket${index}`,
        { ...SHAPES[shape], opaqueVersions, conditions },
        { ...surroundings, onWrite },
      );
    });
    this.users = setup.mounts.map(
      (settings, index) => new User(this, new Mount(this, `mount${index}`, this.hosts[index], settings)),
    );
    for (const each of this.hosts) each.onCrash = (victims, powerCut) => this.#onCrash(each, victims, powerCut);
    this.ledger = new Ledger(clock, new Map());
    this.log = new SharedLog(this);
  }

  newActor(kind) {
    return `${kind}${++this.#actors}`;
  }

  /** Every path at which the ledger knows of a file, and those that scripts use. */
  paths() {
    const open = this.users.flatMap(({ handles }) => handles.map(({ state }) => state));
    return [...new Set([...PATHS, ...[...this.ledger.versions, ...open].flatMap(({ file }) => [...file.paths])])];
  }

  /** The product's own stack of wrappers over the buckets. Another `address` names the same buckets. */
  async openStore(process, address = 'sim') {
    const connect = async ({ location }) => ({
      driver: this.buckets[location].driverFor(process),
      prefix: '',
      identity: `${address}://${location}`,
    });
    process.load('drivers/index.ts').addProvider(address, connect);
    const down = new Set();
    this.#membersDown.set(process.name, down);
    const say = (...entry) => {
      if (!process.isAlive) return;
      const [, member, news] = /^\w+:\/\/(\d) (is down|answers again)/.exec(entry.at(-1)) ?? [];
      if (news === 'is down') down.add(Number(member));
      else down.delete(Number(member));
      this.trace?.(`${process.name} logs: ${entry.at(-1)}`);
    };
    const log = { debug() {}, info: say, warn: say, error: say };
    const context = { log, timeout: this.timeout, stateDir: '/state' };
    return { store: await process.load('open/index.ts').openSpec(this.#spec(address), context), log };
  }

  close() {
    for (const { disk } of this.hosts) disk.close();
  }

  #spec(address) {
    const [first, second] = this.buckets.map((_, index) => ({
      type: 'plain',
      url: `${address}://${index}`,
      options: {},
      policy: {},
    }));
    const specs = {
      plain: first,
      tiers: { type: 'tiered', name: 'store', hot: first, cold: second, hotFor: DAY },
      mirror: { type: 'mirror', name: 'store', primary: first, backup: second },
      pool: { type: 'pool', name: 'store', members: [first, second], strategy: 'round-robin' },
    };
    return { ...specs[this.setup.store], policy: this.setup.trash ? { trash: 30 * DAY } : {} };
  }

  #onWrite(index, actor, key, bytes) {
    const { ledger, setup } = this;
    if ((setup.store === 'mirror' && index === 1) || key.startsWith('.bucketmount.d/')) return;
    if (bytes) for (const listener of this.listeners) listener(actor, key, bytes);
    if (bytes) ledger.noteStored(actor, key, bytes);
    // With no conditions, or when told to overwrite, a writer may replace what another has only just stored.
    const mount = this.users.find(({ name }) => name === actor)?.mount;
    // So may one that takes a name for free because the pool's other member is down.
    const hidesNamesake = setup.store === 'pool' && this.#membersDown.get(actor)?.has(1 - index);
    if (!setup.conditions || mount?.settings.onConflict === 'overwrite' || hidesNamesake)
      ledger.noteBlindWrite(key, actor);
  }

  #onCrash(host, victims, powerCut) {
    this.trace?.(`${powerCut ? 'power cut' : 'kill'}: ${victims.map(({ name }) => name).join(', ')}`);
    const user = this.users.find(({ mount }) => mount.host === host);
    if (!user || (!powerCut && !victims.includes(user.mount.process))) return;
    // A root of several pages shows the attributes that the cache has lost only with `--attributes always`.
    const hasSmallPages = this.buckets.some((_, index) => SHAPES[this.setup.members[index].shape].pageSize);
    if (powerCut && hasSmallPages) user.mount.settings.attributes = 'always';
    this.ledger.noteCrash(user.name, powerCut ? OUTLASTS.powerCut : OUTLASTS.kill);
    // A power cut can damage staged bytes, and their files are then refused.
    this.ledger.mayRefuse ||= powerCut && user.mount.volume?.backlog().bytes > 0;
    this.log.noteCrash(host);
    user.forgetHandles();
  }
}
