// The reference model on layered stores over Ceph RGW and Azurite. It runs in real time, so only with LAYER_TESTS=all.
import { describe, onTestFinished, test } from 'vitest';
import { openSpec } from '../../src/open/index.js';
import { newDirectory } from '../composite/stores.js';
import { recordingLog } from '../store/helpers.js';
import { available } from '../support/buckets.js';
import { createLayered, LAYER_TYPES } from '../support/layered.js';
import { expectMirrored, movingFiles } from './model/layers.js';
import { runModel, seedsFrom } from './model/run.js';

const WANTED = process.env.LAYER_TESTS === 'all' && (await available('ceph')) && (await available('azurite'));

describe.runIf(WANTED).each(LAYER_TYPES)('%s', (type) => {
  test.for(seedsFrom('1-2'))('seed %i', { timeout: 1_800_000 }, async (seed) => {
    const spec = (await createLayered(type)).spec('media:mounted');
    const store = await openSpec(spec, { log: recordingLog(), timeout: 60_000, stateDir: newDirectory() });
    onTestFinished(() => store.close());
    const { driver, sweeper, mirror, prefix } = store;
    const open = () => ({
      store: driver,
      disturb: sweeper && movingFiles(sweeper, prefix),
      finish: mirror && (() => expectMirrored(mirror)),
    });
    await runModel(seed, open, { settings: { metadataTtl: 500 } });
  });
});
