// Seeded random operations, on the file system and on a simple model, with a second writer, faults and crashes.
// MODEL_SEEDS=FIRST-LAST and MODEL_STEPS choose a longer run.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withPrefix } from '../../src/store/wrappers/prefix.js';
import { fastClock, runModel, seedsFrom } from './model/run.js';
import { SHAPES } from './model/shapes.js';

const clock = fastClock();

function open(pick) {
  const bucket = createMemoryDriver(pick(SHAPES));
  return { store: withPrefix(bucket, 'mounted/'), finish: () => expect(bucket.openUploads()).toEqual([]) };
}

test.each(seedsFrom('1-16'))('the file system agrees with the model, seed %i', (seed) =>
  runModel(seed, open, { clock }),
);
