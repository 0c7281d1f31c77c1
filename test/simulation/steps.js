// What a script can do. Each step has a weight, the fields that it needs drawn, and its action. Fields are small numbers
// that the action reads modulo its choices, so that any step makes sense after any other, and scripts shrink well.
import fc from 'fast-check';
import { CAPACITY } from './machine/disk.js';
import { Killed } from './machine/host.js';
import { settle } from './settle.js';
import { TARGETS } from './world/bucket.js';
import { copy, moveTier, writeOutside } from './world/commands.js';
import { OUTLASTS } from './world/ledger.js';
import { DIRECTORIES, PATHS } from './world/world.js';

const MOST_HANDLES = 4;
const nth = (choices, index) => choices[index % choices.length];

const index = fc.nat(11);
const path = fc.constantFrom(...PATHS.slice(0, 3), ...PATHS);
const size = fc.oneof(fc.integer({ min: 1, max: 400 }), fc.integer({ min: 1, max: 12_000 }));
const flag = fc.boolean();
const duration = fc.constantFrom(500, 5000, 30_000, 70_000);
const member = fc.nat(1);
const host = fc.nat(2);
const line = {
  size: fc.constantFrom(0, 0, 30, 1500, 5000),
  isTick: flag,
  end: fc.constantFrom('close', 'close', 'fsync', 'none'),
};
const target = fc.constantFrom(...Object.keys(TARGETS));

async function withFile(user, at, flags, use) {
  const handle = await user.open(at, flags);
  if (!handle) return;
  await use(handle);
  await user.close(handle);
}

/** With no handle that fits, it opens one. */
const onHandle = (fits, use) => async (user, step, world) => {
  const handle = nth(user.handles.filter(fits), step.handle) ?? (await user.open(step.path, { write: true }));
  return handle && use(user, handle, step, world);
};
const writes = ({ write }) => write;
const attribute = { kind: fc.nat(2), value: fc.nat(0o777) };
const attributeOf = ({ kind, value }) =>
  [{ mode: value }, { mtime: BigInt(value) * 10n ** 15n }, { note: `note ${value}` }][kind];

/** Each runs as `(user, step, world)`, on a mount that is up. */
export const CALLS = {
  save: [
    10,
    { path, size },
    (user, step, { random }) =>
      withFile(user, step.path, { write: true, truncate: true }, (handle) =>
        user.write(handle, 0, random.bytes(step.size)),
      ),
  ],
  append: [
    6,
    { path, size },
    (user, step, { random }) =>
      withFile(user, step.path, { write: true }, (handle) =>
        user.write(handle, handle.state.bytes.length, random.bytes(step.size)),
      ),
  ],
  appendOften: [
    1,
    { path },
    async (user, step, world) => {
      for (let count = 0; count < 6; count++) await CALLS.append[2](user, { ...step, size: 20 + count }, world);
    },
  ],
  log: [5, line, (user, step, { log }) => log.isUsable && log.append(user, step)],
  tail: [4, {}, (user, _, { log }) => log.follow(user)],
  /** Writes bytes that the path has had before, as a checkout or a restore does. An MD5 version then repeats. */
  restore: [
    4,
    { path, version: index },
    (user, step, { ledger }) => {
      const old = nth(ledger.versionsAt(step.path), step.version);
      return (
        old &&
        withFile(user, step.path, { write: true, truncate: true }, async (handle) => {
          await user.write(handle, 0, old.bytes);
          await user.fsync(handle);
        })
      );
    },
  ],
  open: [
    7,
    { path, mode: fc.nat(3) },
    (user, step) =>
      user.handles.length < MOST_HANDLES && user.open(step.path, { write: step.mode > 0, truncate: step.mode === 3 }),
  ],
  write: [
    9,
    { handle: index, path, offset: size, size, mapped: flag },
    onHandle(writes, (user, handle, step, { random }) => {
      const via = step.mapped ? user.handles.find((other) => other.write && other.state === handle.state) : undefined;
      return user.write(handle, step.offset % (handle.state.bytes.length + 500), random.bytes(step.size), via);
    }),
  ],
  resize: [2, { handle: index, path, size }, onHandle(writes, (user, handle, step) => user.resize(handle, step.size))],
  read: [3, { handle: index, path }, onHandle(Boolean, (user, handle) => user.read(handle))],
  fsync: [3, { handle: index, path }, onHandle(Boolean, (user, handle) => user.fsync(handle))],
  close: [6, { handle: index, path }, onHandle(Boolean, (user, handle) => user.close(handle))],
  cat: [5, { path }, (user, step) => user.readFile(step.path)],
  truncate: [1, { path, size }, (user, step) => user.truncate(step.path, step.size - 1)],
  unlink: [7, { path }, (user, step) => user.unlink(step.path)],
  rename: [9, { path, to: path }, (user, step) => step.path !== step.to && user.rename(step.path, step.to)],
  symlink: [1, { path, size }, (user, step, { random }) => user.symlink(step.path, random.bytes(8 + (step.size % 50)))],
  setAttribute: [6, { path, ...attribute }, (user, step) => user.setAttributes(step.path, attributeOf(step))],
  /** As `cp -p` does, after which the file may stay open for a while. */
  saveWithAttribute: [
    4,
    { path, size, ...attribute },
    (user, step, { random, clock }) =>
      withFile(user, step.path, { write: true }, async (handle) => {
        await user.write(handle, 0, random.bytes(step.size));
        await user.setAttributes(step.path, attributeOf(step));
        await clock.sleep(random.below(2500));
      }),
  ],
  copyWithin: [
    4,
    { path, to: path },
    (user, step) =>
      step.path !== step.to &&
      withFile(user, step.path, { write: false }, (from) =>
        withFile(user, step.to, { write: true, truncate: true }, (to) => user.copyRange(from, to)),
      ),
  ],
  /** As `find` does, so that recursive listings meet changes. */
  walk: [
    2,
    {},
    async (user) => {
      for (const at of ['', ...DIRECTORIES]) await user.attempt(() => user.mount.list(at));
    },
  ],
  /** As a log is rotated. */
  rotate: [
    4,
    { path, to: path, size },
    async (user, step, world) => {
      await CALLS.rename[2](user, step, world);
      await CALLS.save[2](user, step, world);
    },
  ],
  renameDirectory: [3, { back: flag }, (user, { back }) => user.renameDirectory(...(back ? ['e', 'd'] : ['d', 'e']))],
  directory: [
    3,
    { at: fc.constantFrom(...DIRECTORIES), call: fc.constantFrom('list', 'mkdir', 'rmdir') },
    (user, { at, call }) => user.attempt(() => user.mount[call](at)),
  ],
  sync: [1, {}, (user) => user.sync()],
  remount: [
    1,
    {},
    async (user, _, { log }) => {
      for (const handle of [...user.handles]) await user.close(handle);
      await log.closeAll(user);
      const unsent = await user.sync();
      await user.mount.stop();
      if (unsent.some(({ reason }) => reason.includes('no later mount'))) {
        user.ledger.noteCrash(user.name, OUTLASTS.kill);
        log.noteCrash(user.mount.host);
      }
    },
  ],
};

/** Runs a program on each mount. One whose daemon is killed just stops. */
function atOnce(users, program) {
  const run = async (user) => {
    if (!user.mount.isUp) await user.mount.start();
    await program(user);
  };
  return Promise.all(users.map((user) => run(user).catch((error) => error instanceof Killed || Promise.reject(error))));
}

function inject(world, step, fault) {
  nth(world.buckets, step.member).faults.push({
    times: Infinity,
    until: Infinity,
    calls: TARGETS[step.target ?? 'all'],
    ...fault,
  });
}

/** Each runs as `(world, step)`. The script does not wait for those that are marked to run in the background. */
export const EVENTS = {
  wait: [8, { time: fc.constantFrom(20, 230, 300, 1000, 4000, 25_000) }, (world, { time }) => world.clock.sleep(time)],
  settle: [2, {}, settle],
  /** Every mount appends at once, and may follow the log meanwhile. The first writes may lose their replies. */
  logTogether: [
    5,
    {
      ...line,
      times: fc.integer({ min: 1, max: 4 }),
      follows: flag,
      fault: fc.constantFrom('', 'reset', 'unanswered', 'late'),
    },
    async (world, step) => {
      if (!world.log.isUsable) return;
      if (step.fault) inject(world, { member: 0, target: 'writes' }, { kind: step.fault, times: step.times });
      await atOnce(world.users, async (user) => {
        for (let count = 0; count < step.times; count++) {
          await world.log.append(user, step);
          if (step.follows) await world.log.follow(user);
        }
      });
    },
  ],
  rotateLog: [1, { deletes: flag }, (world, { deletes }) => world.log.rotate(deletes)],
  cp: [1, { from: path, to: path }, (world, step) => step.from !== step.to && copy(world, step), 'background'],
  mv: [
    2,
    { from: path, to: path, underAlias: flag },
    (world, step) => copy(world, { ...step, move: true }),
    'background',
  ],
  mvOntoItself: [
    1,
    { from: path },
    (world, { from }) => copy(world, { from, to: from, move: true, underAlias: true }),
    'background',
  ],
  tier: [
    4,
    { path: fc.constantFrom('', ...PATHS), to: fc.constantFrom('cold', 'cold', 'hot') },
    (world, step) => world.setup.store === 'tiers' && moveTier(world, step.path, step.to),
    'background',
  ],
  outsider: [
    2,
    { path, size, deletes: flag },
    (world, step) => writeOutside(world, step.path, step.deletes ? undefined : world.random.bytes(step.size)),
    'background',
  ],

  spoil: [
    9,
    {
      member,
      target,
      kind: fc.constantFrom('error', 'reset', 'unanswered', 'late', 'slow'),
      times: fc.integer({ min: 1, max: 5 }),
    },
    (world, step) => inject(world, step, { kind: step.kind, times: step.times }),
  ],
  /** The next write takes effect, and its reply is the last thing that the bucket fails to send. */
  failAfterWrite: [
    2,
    { member, time: duration },
    (world, step) => {
      const outage = () => inject(world, step, { kind: 'down', until: world.clock.now + step.time });
      inject(world, { ...step, target: 'writes' }, { kind: 'reset', times: 1, onHit: outage });
    },
  ],
  outage: [
    3,
    { member, time: duration, silent: flag },
    (world, step) => inject(world, step, { kind: step.silent ? 'silent' : 'down', until: world.clock.now + step.time }),
  ],
  refuse: [
    3,
    { member, target: fc.constantFrom('writes', 'puts', 'copies', 'deletes'), time: duration },
    (world, step) => {
      world.ledger.mayRefuse = true;
      inject(world, step, { kind: 'refusal', until: world.clock.now + step.time });
    },
  ],
  pendingCopy: [
    1,
    { member },
    (world, step) => {
      world.ledger.mayRefuse = true;
      inject(world, step, { kind: 'pending', calls: ['copy'], times: 1 });
    },
  ],
  fillDisk: [
    2,
    { host, time: duration, staysFull: flag },
    (world, { host, time, staysFull }) => {
      const { disk } = nth(world.users, host).mount.host;
      if (disk.free < CAPACITY / 2) return;
      world.ledger.mayRefuse = true;
      disk.fill(staysFull);
      world.clock.after(time, () => disk.makeRoom());
    },
  ],
  crash: [
    5,
    { host, calls: fc.nat(40), powerCut: flag },
    (world, { host, calls, powerCut }) => nth(world.users, host).mount.host.planCrash(calls, powerCut),
  ],
  crashNow: [
    2,
    { host, powerCut: flag },
    (world, { host, powerCut }) => {
      const { mount } = nth(world.users, host);
      if (mount.isUp) mount.host.crash(mount.process, powerCut);
    },
  ],
};
