import { expect, test } from 'vitest';
import { RangeSet } from '../../src/support/ranges.js';
import { seededRandom } from '../support/model-s3/random.js';

const SIZE = 40;

/** The runs of equal flags from `start` to `end`, in the shape that `split` gives. */
function runsOf(flags, start, end) {
  const runs = [];
  for (let at = start; at < end; at++) {
    if (runs.at(-1)?.inside === flags[at]) runs.at(-1).span[1]++;
    else runs.push({ span: [at, at + 1], inside: flags[at] });
  }
  return runs;
}

test.each([1, 2, 3])('a range set agrees with a flag for each byte, seed %i', (seed) => {
  const random = seededRandom(seed);
  const span = () => [random(), random()].map((x) => Math.floor(x * (SIZE + 1))).sort((a, b) => a - b);
  const flags = Array(SIZE).fill(false);
  const set = new RangeSet();

  for (let step = 0; step < 500; step++) {
    const [start, end] = span();
    const adds = random() < 0.5;
    set[adds ? 'add' : 'remove'](start, end);
    flags.fill(adds, start, end);

    const inside = runsOf(flags, 0, SIZE).filter((run) => run.inside);
    expect(set.spans).toEqual(inside.map((run) => run.span));
    expect(set.bytes).toBe(flags.filter(Boolean).length);
    expect(set.prefixLength).toBe([...flags, false].indexOf(false));
    const [from, to] = span();
    if (from < to) expect([...set.split(from, to)]).toEqual(runsOf(flags, from, to));
  }
});
