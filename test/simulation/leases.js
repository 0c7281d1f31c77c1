// Scenarios of three mounts with `--locks bucket`. Under a lock, each transaction writes a journal beside one file, adds
// its name to that file and removes the journal, as a database does. Hosts are killed, stopped and cut off meanwhile,
// and their clocks are hours apart.
import assert from 'node:assert';
import fc from 'fast-check';
import { SHAPES } from '../vfs/model/shapes.js';
import { OWNER } from '../vfs/path-calls.js';
import { Killed } from './machine/host.js';
import { EVENTS } from './steps.js';

const [DATA, JOURNAL] = ['d/data', 'd/journal'];
const WHOLE_FILE = { start: 0n, end: 2n ** 63n - 1n };
const HOUR = 3_600_000;
const REFUSALS = ['EAGAIN', 'EDEADLK', 'EINTR'];

const record = (fields) => fc.record(fields, { noNullPrototype: true });
const host = fc.nat(2);
const duration = fc.constantFrom(500, 15_000, 31_000, 70_000);
const namesIn = (bytes) => String(bytes).split(' ').filter(Boolean);

/** One hold of the lock. It is `ousted` if another mount is granted a conflicting lock before it ends. */
class Transaction {
  mode = undefined;
  ousted = false;

  constructor(judge, mount, step) {
    Object.assign(this, { judge, mount, step, name: `t${judge.all.size}`, process: mount.process });
    this.lock = { ...WHOLE_FILE, kind: judge.world.setup.lockKind, owner: this.name, pid: 1 };
    judge.all.set(this.name, this);
  }

  async call(work) {
    await this.process.running;
    this.isInCall = true;
    return this.process.perform(work).finally(() => (this.isInCall = false));
  }

  async run() {
    const { mount, step, judge } = this;
    const { fs } = mount;
    const handle = await this.call(() => this.open());
    try {
      await this.take(handle, ['read', 'upgrade'].includes(step.how) ? 'shared' : 'exclusive');
      const committed = [...judge.committed];
      const before = await this.call(() => mount.read(handle));
      for (const name of committed) assert(namesIn(before).includes(name), `${this.name} does not see ${name}`);
      if (step.how === 'upgrade') await this.take(handle, 'exclusive');
      await judge.world.clock.sleep(step.hold);
      if (step.how !== 'read') {
        await this.call(() => mount.writeFile(JOURNAL, this.name));
        await this.call(() => fs.write(handle, before.length, Buffer.from(`${this.name} `)));
        if (step.syncs) await this.call(() => fs.fsync(handle));
        await this.call(() => mount.unlink(JOURNAL));
      }
      await this.process.running;
      judge.holders.delete(this);
      await this.call(() => fs.unlock(handle, this.lock));
      assert(!this.ousted, `${this.name} was not told that it had lost its lock`);
      if (step.how !== 'read') judge.committed.add(this.name);
    } finally {
      await this.process.running;
      judge.holders.delete(this);
      await this.call(async () => fs.release(handle));
    }
  }

  /** With O_CREAT, so that hosts race to make the file. */
  open() {
    const { fs, errors } = this.mount;
    return this.mount
      .inParent(DATA, async (parent, name) => {
        const flags = { write: true };
        const found = await fs.lookup(parent, name);
        const entry = found.node ? found : await fs.create(parent, name, 0o644, flags, OWNER);
        try {
          return entry.handle ?? (await fs.open(entry.node, flags));
        } finally {
          fs.forget(entry.node, 1);
        }
      })
      .catch((error) => Promise.reject(errors.errnoOf(error) === 'ESTALE' ? new errors.FsError('EAGAIN') : error));
  }

  async take(handle, mode) {
    const { step, judge, mount } = this;
    const impatience = new AbortController();
    const alarm = step.how === 'impatient' && judge.world.clock.after(step.hold, () => impatience.abort());
    const how = { wait: step.how !== 'try', signal: impatience.signal };
    await this.call(() => mount.fs.lock(handle, { ...this.lock, mode }, how)).finally(
      () => alarm && judge.world.clock.cancel(alarm),
    );
    judge.noteGrant(this, mode);
  }
}

class Judge {
  all = new Map();
  holders = new Set();
  committed = new Set();
  /** Something has been injected that may make a call fail. */
  hasFaults = false;
  stored = [];

  constructor(world) {
    this.world = world;
    world.listeners.add((_, key, bytes) => {
      try {
        this.noteStored(key, namesIn(bytes));
      } catch (error) {
        world.fail(error);
      }
    });
  }

  noteGrant(granted, mode) {
    for (const other of this.all.values()) {
      if (other === granted || !other.mode || (mode === 'shared' && other.mode === 'shared')) continue;
      const isLocal = other.process === granted.process;
      if (!isLocal) other.isOvertaken = true;
      if (!this.holders.has(other)) continue;
      assert(!isLocal && this.hasFaults, `${granted.name} and ${other.name} hold the lock at once`);
      // A stopped daemon may have been granted its lease before the other was.
      other.ousted ||= !granted.wasStoppedInCall;
    }
    granted.mode = mode;
    this.holders.add(granted);
  }

  noteStored(key, names) {
    const writer = this.all.get(names.at(-1));
    // A daemon that is stopped between its look at the lease and its request has only the request's condition.
    const isLate =
      writer?.isOvertaken && !writer.wasStoppedInCall && !(key === DATA && this.stored.includes(writer.name));
    assert(!isLate, `${writer?.name} stored ${key} after another host had the lock`);
    if (key !== DATA) return;
    assert.deepStrictEqual(names.slice(0, this.stored.length), this.stored, 'a write replaced the work of another');
    this.stored = names;
  }
}

/** Lets a script stop a process, with its timers and the replies to it, or cut it off from the bucket. */
function makeStoppable(world) {
  const [bucket] = world.buckets;
  const driverFor = bucket.driverFor.bind(bucket);
  bucket.driverFor = (process) => {
    const after = process.after.bind(process);
    process.after = (delay, action) => after(delay, () => (process.running ? process.running.then(action) : action()));
    const driver = driverFor(process);
    const { StoreError } = process.load('store/errors.ts');
    for (const name of ['head', 'list', 'read', 'put', 'copy', 'delete']) {
      const send = driver[name];
      driver[name] = (...request) =>
        world.clock.now < process.cutOffUntil
          ? Promise.reject(new StoreError('unavailable', 'the network is unreachable'))
          : send(...request).finally(() => process.running);
    }
    return driver;
  };
}

function setClock(each, clock, skew) {
  each.clock = {
    after: (...event) => clock.after(...event),
    cancel: (event) => clock.cancel(event),
    get now() {
      return clock.now;
    },
    get date() {
      return clock.date + skew;
    },
  };
}

async function transact(judge, step) {
  const { mount } = judge.world.users[step.host];
  if (!mount.isUp) await mount.start();
  const transaction = new Transaction(judge, mount, step);
  const { errors } = mount;
  const work = transaction.run().catch((error) => {
    if (error instanceof Killed) return;
    if (error instanceof assert.AssertionError || error instanceof TypeError) throw error;
    if (!judge.hasFaults && !REFUSALS.includes(errors.errnoOf(error))) throw error;
  });
  judge.world.background.add(work.catch(judge.world.fail));
  return transaction;
}

const fault = (weight, fields, action) => [
  weight,
  fields,
  (judge, step) => {
    judge.hasFaults = true;
    return action(judge.world, step, judge);
  },
];
const shared = (weight, name, fields) => fault(weight, { ...EVENTS[name][1], ...fields }, EVENTS[name][2]);

/** Each has a weight, its fields, and an action that runs as `(judge, step)`. */
const STEPS = {
  transact: [
    24,
    {
      host,
      how: fc.constantFrom('wait', 'wait', 'try', 'read', 'upgrade', 'impatient'),
      hold: fc.constantFrom(0, 0, 300, 5000, 45_000),
      syncs: fc.boolean(),
    },
    transact,
  ],
  wait: [10, EVENTS.wait[1], ({ world }, step) => EVENTS.wait[2](world, step)],
  spoil: shared(3, 'spoil'),
  outage: shared(1, 'outage'),
  failAfterWrite: shared(1, 'failAfterWrite'),
  crash: shared(2, 'crash', { host }),
  crashNow: shared(2, 'crashNow', { host }),
  cutOff: fault(2, { host, time: duration }, ({ users, clock }, step) => {
    users[step.host].mount.process.cutOffUntil = clock.now + step.time;
  }),
  stop: fault(2, { host, time: duration }, ({ users, clock }, step, judge) => {
    const { process } = users[step.host].mount;
    if (process.running) return;
    for (const each of judge.all.values()) each.wasStoppedInCall ||= each.process === process && each.isInCall;
    process.running = clock.sleep(step.time).then(() => (process.running = undefined));
  }),
};

/** A holder fails some way into its transaction, and another host asks for the lock before it is back. */
STEPS.overtake = [
  3,
  { host, by: fc.constantFrom('stop', 'cutOff', 'crashNow'), after: fc.nat(40), syncs: fc.boolean() },
  async (judge, step) => {
    const { clock, setup } = judge.world;
    await transact(judge, { ...step, how: 'wait', hold: 300 });
    await clock.sleep(step.after * setup.latency);
    STEPS[step.by][2](judge, { ...step, time: 60_000 });
    await transact(judge, { host: (step.host + 1) % 3, how: 'wait', hold: 0 });
    await clock.sleep(50_000);
  },
];

const mount = record({
  locks: fc.constant('bucket'),
  writeBack: fc.boolean(),
  onConflict: fc.constantFrom('keep-both', 'overwrite'),
  metadataTtl: fc.constantFrom(Infinity, 10_000, 0),
});

export const leaseScenarios = record({
  isCalm: fc.constantFrom(false, false, true),
  /** Linux keeps `flock` and record locks apart on one host, so a scenario uses one kind. */
  upgrades: fc.boolean(),
  setup: record({
    leases: fc.constant(true),
    store: fc.constant('plain'),
    trash: fc.constantFrom(false, false, true),
    conditions: fc.constant(true),
    members: fc.tuple(record({ shape: fc.nat(SHAPES.length - 1), opaqueVersions: fc.boolean() })),
    mounts: fc.tuple(mount, mount, mount),
    latency: fc.constantFrom(30, 30, 300),
    seed: fc.noShrink(fc.nat()),
  }),
  script: fc.array(
    fc.oneof(
      ...Object.entries(STEPS).map(([name, [weight, fields]]) => ({
        weight,
        arbitrary: record({ do: fc.constant(name), ...fields }),
      })),
    ),
    { maxLength: 20, size: 'max' },
  ),
}).map(({ isCalm, upgrades, setup, script }) => ({
  setup: { ...setup, lockKind: upgrades ? 'record' : 'flock' },
  script: script
    .filter((step) => !isCalm || ['transact', 'wait'].includes(step.do))
    .map((step) => (step.how === 'upgrade' && !upgrades ? { ...step, how: 'wait' } : step)),
}));

/** Once every fault has ended, each mount must get the lock, and find all that was committed. */
async function finish(judge) {
  const { world } = judge;
  for (const each of world.hosts) each.cancelCrash();
  world.buckets[0].faults = [];
  await Promise.all(world.background);
  await world.clock.sleep(75_000);
  for (const { mount: each } of world.users) if (!each.isUp) await each.start();
  for (const { mount: each } of world.users) await each.volume.sync();
  for (const index of world.users.keys()) {
    const { name } = await transact(judge, { host: index, how: 'wait', hold: 0 });
    await Promise.all(world.background);
    assert(judge.committed.has(name), `mount${index} cannot commit after the faults have ended`);
  }
  assert.strictEqual(new Set(judge.stored).size, judge.stored.length, 'a transaction was applied twice');
  for (const name of judge.committed) assert(judge.stored.includes(name), `${name} was committed and is lost`);
  for (const { mount: each } of world.users) each.volume.checkInvariants();
}

export async function playLeases(world, script) {
  const judge = new Judge(world);
  const { clock } = world;
  makeStoppable(world);
  world.hosts.forEach((each, index) => setClock(each, clock, (index - 1) * 5 * HOUR));
  await world.buckets[0].store.put('d/', [], { details: { headers: {}, metadata: {} } });
  for (const user of world.users) await user.mount.start();
  clock.after(HOUR, () => assert.fail('a transaction never ended'));
  for (const step of script) {
    world.trace?.(`== ${JSON.stringify(step)}`);
    await Promise.resolve(STEPS[step.do][2](judge, step)).catch((error) => {
      if (!(error instanceof Killed)) throw error;
    });
  }
  await finish(judge);
}
