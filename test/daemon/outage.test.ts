import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { unlessAborted } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { withWrappers } from '../../src/store/wrappers/index.js';
import { Tally } from '../../src/store/wrappers/tally.js';
import { recordingLog } from '../store/helpers.js';

test('a store that has gone silent is down, and one whose caller gave up is not', async () => {
  const head = (_, { signal }) => unlessAborted(() => new Promise(() => undefined), signal);
  const silent = { ...forwardTo(createMemoryDriver()), head };
  const tally = new Tally();
  const within = (timeout) => withWrappers(silent, { prefix: '', log: recordingLog(), timeout, meters: [tally] });

  await expect(within(600_000).head('a', { signal: AbortSignal.timeout(1) })).rejects.toMatchObject({
    kind: 'aborted',
  });
  expect(tally.read().health).toBe('up');
  await expect(within(20).head('a')).rejects.toMatchObject({ kind: 'timeout' });
  expect(tally.read().health).toBe('down');
});
