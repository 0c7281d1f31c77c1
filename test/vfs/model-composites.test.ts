// The reference model on a tiered store, a mirror and a pool, over buckets in memory. Files move between the tiers all
// the while, and the model must not notice. MODEL_SEEDS=FIRST-LAST and MODEL_STEPS choose a longer run.
import { test } from 'vitest';
import { withPrefix } from '../../src/store/wrappers/prefix.js';
import { bucket, mirrorOf, poolOf, tiersOf } from '../composite/stores.js';
import { expectMirrored, movingFiles } from './model/layers.js';
import { fastClock, runModel, seedsFrom } from './model/run.js';
import { SHAPES } from './model/shapes.js';

const clock = fastClock();
const LAYERS = {
  tiers(pick) {
    const { driver, sweeper } = tiersOf(...members(pick), { overlap: 3_600_000 });
    return { store: driver, disturb: movingFiles(sweeper) };
  },
  mirror(pick) {
    const mirror = mirrorOf(...members(pick), { timeout: 3_600_000, memberTimeout: 3_600_000 });
    return { store: mirror.driver, finish: () => expectMirrored(mirror) };
  },
  pool: (pick, random) => ({ store: poolOf(members(pick), { random, memberTimeout: 3_600_000 }).driver }),
};

function members(pick) {
  return [pick(SHAPES), pick(SHAPES)].map((shape) =>
    withPrefix(bucket({ ...shape, opaque: pick([false, true]) }).direct, 'mounted/'),
  );
}

for (const [name, open] of Object.entries(LAYERS)) {
  test.each(seedsFrom('1-2'))(`${name}, seed %i`, (seed) => runModel(seed, open, { clock }));
}
