// The reference model, with a server that dies in the middle of calls. Nothing may show.
// MODEL_SEEDS=FIRST-LAST and MODEL_STEPS choose a longer run.
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withPrefix } from '../../src/store/wrappers/prefix.js';
import { seededRandom } from '../support/model-s3/random.js';
import { DyingClient } from './model/dying-client.js';
import { fastClock, runModel, seedsFrom } from './model/run.js';
import { SHAPES } from './model/shapes.js';

const clock = fastClock();

test.each(seedsFrom('1-4'))('the file system agrees with the model, seed %i', async (seed) => {
  const random = seededRandom(`deaths ${seed}`);
  let client;
  function disturb(world) {
    ({ client } = world);
    // The comparisons after each step make their calls side by side.
    client.diesNow = () => !clock.paused && random() < 0.1;
  }
  const open = (pick) => ({ store: withPrefix(createMemoryDriver(pick(SHAPES)), 'mounted/'), disturb });
  await runModel(seed, open, { clock, Client: DyingClient });
  expect(client.deaths).toBeGreaterThan(0);
});
