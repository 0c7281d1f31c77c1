// One seeded run of the reference model, on any store.
import { afterAll, beforeAll, vi } from 'vitest';
import { seededRandom } from '../../support/model-s3/random.js';
import { Client as PlainClient } from '../client.js';
import { roughStore } from './rough-store.js';
import { World } from './world.js';

const STEPS = Number(process.env.MODEL_STEPS ?? 120);

export function seedsFrom(usual) {
  const [first, last] = (process.env.MODEL_SEEDS ?? usual).split('-').map(Number);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/**
 * For a test file: time runs as fast as the event loop turns, so delays and backoffs cost nothing. A paused clock still
 * creeps, since a read may wait for an upload.
 */
export function fastClock() {
  const clock = { paused: false };
  let ticking;
  beforeAll(() => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] });
    const tick = () => {
      vi.advanceTimersByTime(clock.paused ? 0.1 : 15);
      ticking = setImmediate(tick);
    };
    tick();
  });
  afterAll(() => {
    clearImmediate(ticking);
    vi.useRealTimers();
  });

  return clock;
}

/** `open(pick, random)` gives the `store`, and may give `disturb(world)` for before each step and a last check, `finish`. */
export async function runModel(seed, open, { clock = {}, settings: fixed, Client = PlainClient } = {}) {
  const random = seededRandom(seed);
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const { store, disturb, finish } = open(pick, random);
  const settings = {
    writeBack: seed % 3 !== 0,
    metadataTtl: pick([0, 500, 500, 5000, 5000]),
    timeout: 3_600_000,
    diskCache: pick([0, 0, 50_000]),
    ...fixed,
  };
  const client = await Client.open(roughStore(store, seededRandom(-seed), pick([0, 0.1, 0.3]), clock), settings);
  const world = new World(store, client, random, clock);
  clock.paused = false;
  try {
    for (let step = 0; step < STEPS; step++) {
      await disturb?.(world);
      await world.step();
    }
    await world.finish();
    await finish?.();
  } catch (error) {
    error.message += `\n${JSON.stringify(settings)}\n${world.history.slice(-25).join('\n')}\n${client.logged.slice(-5).join('\n')}`;
    throw error;
  }
}
