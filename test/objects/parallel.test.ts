import { expect, test } from 'vitest';
import { inParallel } from '../../src/objects/parallel.js';
import { deferred } from '../../src/support/promises.js';

function* numbers(count) {
  for (let number = 0; number < count; number++) yield number;
}

test('workers that only wait grow to the limit, and no further', async () => {
  const full = deferred();
  let [running, most, done] = [0, 0, 0];
  await inParallel(numbers(500), 200, async () => {
    most = Math.max(most, ++running);
    if (running === 200) full.resolve();
    await full.promise;
    running--;
    done++;
  });
  expect({ most, done }).toEqual({ most: 200, done: 500 });
});
