import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { KeyRanges } from '../../src/cache/metadata/key-ranges.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { putOutside } from '../vfs/client.js';

const [COUNT, PAGE] = [2000, 100];
const hash = (n, encoding) => createHash('md5').update(String(n)).digest(encoding);

const NAMES = {
  numbered: (n) => `img_${String(n).padStart(6, '0')}.jpg`,
  hashed: (n) => hash(n, 'hex'),
  unpadded: (n) => `${n}`,
  'numbered directories': (n) => `part-${String(n).padStart(5, '0')}/file`,
  clustered: (n) => `${'aMz'[n % 3]}${n % 2 ? 'é' : '😀'}${hash(n, 'base64url').slice(n % 7)}${n % 5 ? '' : '/x'}`,
};

/** Lists the directory, with each batch of requests answered only when the lister waits for one of them. */
async function listing(nameOf) {
  const bucket = createMemoryDriver({ pageSize: PAGE });
  const keys = Array.from({ length: COUNT }, (_, n) => `d/${nameOf(n)}`);
  for (const key of keys) await putOutside(bucket, key, '');
  const cost = { requests: 0, roundTrips: 0 };
  let batch;
  async function list(request) {
    cost.requests++;
    await (batch ??= new Promise(setImmediate).then(() => (cost.roundTrips++, (batch = undefined))));
    return bucket.list(request);
  }
  const ranges = new KeyRanges({ ...forwardTo(bucket), list }, 'd/', {});
  const found = [];
  for (let page; !page || page.cursor; found.push(...page.objects.map(({ key }) => key), ...page.prefixes)) {
    ({ page } = await ranges.next(true));
  }
  return { found, expected: keys.map((key) => key.replace(/^(d\/.*\/).*/, '$1')), ...cost };
}

test.each(Object.keys(NAMES))('%s names are each listed once, at a bounded cost', async (kind) => {
  const { found, expected, requests } = await listing(NAMES[kind]);
  expect(found.sort()).toEqual(expected.sort());
  expect(requests).toBeLessThanOrEqual((2.5 * COUNT) / PAGE);
});

test.each(['numbered', 'numbered directories'])('%s names take half the round trips of a cursor', async (kind) => {
  expect((await listing(NAMES[kind])).roundTrips).toBeLessThanOrEqual(COUNT / PAGE / 2);
});
