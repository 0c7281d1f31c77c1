// A scenario is plain data: how the world is set up, and a script. A seed draws one, and it alone decides the run.
import assert from 'node:assert';
import fc from 'fast-check';
import { SHAPES } from '../vfs/model/shapes.js';
import { leaseScenarios, playLeases } from './leases.js';
import { Killed } from './machine/host.js';
import { Random } from './machine/random.js';
import { CALLS, EVENTS } from './steps.js';
import { writeOutside } from './world/commands.js';
import { Ledger } from './world/ledger.js';
import { PATHS, World } from './world/world.js';

const MOST_STEPS = 90;
/** No fault lasts more than a few minutes, so a step that takes longer than this will never end. */
const LONGEST_STEP = 1_800_000;
const LOG_STEPS = [
  ...['log', 'logTogether', 'tail', 'rotateLog', 'sync', 'remount', 'wait', 'settle'],
  ...['spoil', 'failAfterWrite', 'outage', 'refuse', 'fillDisk', 'crash', 'crashNow'],
];
const FIRST_FILES = ['a', 'b', 'd/a', 'd/s/a'];

const record = (fields) => fc.record(fields, { noNullPrototype: true });
const stepsOf = (table, shared) =>
  Object.entries(table).map(([name, [weight, fields]]) => ({
    weight,
    arbitrary: record({ do: fc.constant(name), ...shared, ...fields }),
  }));

const mount = record({
  writeBack: fc.boolean(),
  onConflict: fc.constantFrom('keep-both', 'keep-both', 'overwrite'),
  metadataTtl: fc.constantFrom(10_000, 500, 0),
});

/**
 * Faults meet only if a script comes back to the same files and the same kinds of step. So each scenario leaves out
 * about half of the kinds, and may crowd its work onto a few paths.
 */
function narrowed({ setup, script, focus }) {
  const random = new Random(focus);
  const kinds = Object.keys({ ...CALLS, ...EVENTS }).filter((kind) => random.chance(EVENTS[kind]?.[3] ? 0.3 : 0.55));
  const paths = random.pick([['a', 'b'], ['a', 'c', 'd/a'], ['a', 'd/a', 'e/a'], PATHS]);
  const crowded = (value) => (PATHS.includes(value) ? paths[PATHS.indexOf(value) % paths.length] : value);
  const steps = script.filter((step) => kinds.includes(step.do));
  return {
    setup,
    script: steps.map((step) =>
      Object.fromEntries(Object.entries(step).map(([name, value]) => [name, crowded(value)])),
    ),
  };
}

const setups = {
  store: fc.constantFrom('plain', 'plain', 'tiers', 'mirror', 'pool'),
  trash: fc.constantFrom(false, false, true),
  conditions: fc.constantFrom(true, true, false),
  members: fc.array(record({ shape: fc.nat(SHAPES.length - 1), opaqueVersions: fc.boolean() }), {
    minLength: 2,
    maxLength: 2,
  }),
  mounts: fc.oneof(
    ...[3, 2, 1].map((weight, more) => ({ weight, arbitrary: fc.tuple(mount, ...Array(more).fill(mount)) })),
  ),
  latency: fc.constantFrom(30, 30, 300),
  seed: fc.noShrink(fc.nat()),
};

function scriptsOf(calls, events, maxLength) {
  const shared = { mount: fc.constantFrom(0, 0, 0, 1, 1, 2), pause: fc.constantFrom(0, 0, 80, 240) };
  return fc.array(fc.oneof(...stepsOf(calls, shared), ...stepsOf(events)), { maxLength, size: 'max' });
}

const fileScenarios = record({
  focus: fc.noShrink(fc.nat()),
  setup: record(setups),
  script: scriptsOf(CALLS, EVENTS, MOST_STEPS),
}).map(narrowed);

const forLogs = (table) => Object.fromEntries(Object.entries(table).filter(([name]) => LOG_STEPS.includes(name)));

/** Three mounts that do nothing but append to one log and follow it. */
const logScenarios = record({
  setup: record({
    ...setups,
    store: fc.constantFrom('plain', 'plain', 'tiers', 'mirror'),
    conditions: fc.constant(true),
    mounts: fc.tuple(mount, mount, mount),
  }),
  script: scriptsOf(forLogs(CALLS), forLogs(EVENTS), MOST_STEPS / 2),
});

export const scenarios = fc.oneof(
  { weight: 6, arbitrary: fileScenarios },
  { weight: 1, arbitrary: logScenarios },
  { weight: 1, arbitrary: leaseScenarios },
);

async function fill(world) {
  const { random, buckets, setup } = world;
  const files = new Map(FIRST_FILES.map((path) => [path, random.bytes(1 + random.below(random.pick([400, 12_000])))]));
  for (const [path, bytes] of files) {
    if (setup.store === 'mirror') await writeOutside(world, path, bytes);
    else await random.pick(buckets).store.put(path, [bytes], { details: { headers: {}, metadata: {} } });
  }
  world.ledger = new Ledger(world.clock, files);
}

async function perform(world, step) {
  if (step.do in CALLS) {
    const user = world.users[step.mount % world.users.length];
    if (step.pause) await world.clock.sleep(step.pause);
    if (!user.mount.isUp) await user.mount.start();
    await CALLS[step.do][2](user, step, world);
    return;
  }
  const [, , action, background] = EVENTS[step.do];
  const work = Promise.resolve(action(world, step));
  if (!background) return work;
  world.background.add(work);
  work.then(() => world.background.delete(work), world.fail);
}

async function play(world, script) {
  await fill(world);
  for (const user of world.users) await user.mount.start();
  for (const step of [...script, { do: 'settle' }]) {
    world.trace?.(`== ${JSON.stringify(step)}`);
    const watchdog = world.clock.after(LONGEST_STEP, () => assert.fail(`${step.do} never ended`));
    await perform(world, step).catch((error) => {
      if (!(error instanceof Killed) || step.do === 'settle') throw error;
    });
    world.clock.cancel(watchdog);
    for (const { mount: each } of world.users) if (each.isUp) each.volume.checkInvariants();
  }
}

/** Throws what went wrong. `trace` takes a line about each thing that happens. */
export async function simulate({ setup, script }, program, trace) {
  const world = new World(setup, program, trace);
  const failed = new Promise((_, reject) => (world.fail = reject));
  // A daemon survives a stray error, but each one is a bug.
  const onStray = (error) => error instanceof Killed || world.fail(error);
  process.on('unhandledRejection', onStray);
  try {
    await world.clock.run(Promise.race([(setup.leases ? playLeases : play)(world, script), failed]));
  } finally {
    for (const host of world.hosts) for (const each of [...host.processes]) each.exit();
    await new Promise(setImmediate);
    process.off('unhandledRejection', onStray);
    world.close();
  }
}
