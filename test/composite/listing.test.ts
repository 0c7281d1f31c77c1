import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { compareKeys } from '../../src/store/keys.js';
import { seededRandom } from '../support/model-s3/random.js';
import { listAll, put } from '../store/helpers.js';
import { bucket, poolOf, tiersOf } from './stores.js';

const PIECES = ['a', 'b', '-', '/', '0', 'é', '\uff5e', '😀'];

/** Lists in JavaScript's own order, that of UTF-16, or in none. */
function reordered(pageSize, sortedListing, random) {
  const store = bucket({ startAfter: false, sortedListing });
  const ranks = new Map();
  const rankOf = (key) => ranks.get(key) ?? ranks.set(key, random()).get(key);
  store.list = async ({ cursor = '0', limit = pageSize, ...request }) => {
    const { objects, prefixes } = await store.direct.list(request);
    const all = [...objects, ...prefixes.map((key) => ({ key }))];
    all.sort((a, b) => (sortedListing ? (a.key < b.key ? -1 : 1) : rankOf(a.key) - rankOf(b.key)));
    const end = Number(cursor) + (random() < 0.2 ? 0 : Math.min(limit, pageSize));
    const page = all.slice(Number(cursor), end);
    return {
      objects: page.filter(({ version }) => version),
      prefixes: page.filter(({ version }) => !version).map(({ key }) => key),
      cursor: end < all.length ? String(end) : undefined,
    };
  };
  return store;
}

test.each(Array.from({ length: 40 }, (_, seed) => seed + 1))(
  'members with any order and page size list as one bucket would, seed %i',
  async (seed) => {
    const random = seededRandom(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const pageSize = () => pick([1, 2, 5, 1000]);
    const members = [
      bucket({ pageSize: pageSize() }),
      reordered(pageSize(), true, random),
      reordered(pageSize(), pick([true, false]), random),
    ];
    const whole = bucket();
    for (let count = 0; count < 60; count++) {
      const key = Array.from({ length: pick([1, 2, 3]) }, () => pick(PIECES)).join('');
      for (const store of [whole, pick(members), pick(members)]) await put(store.direct, key);
    }
    const { driver } = poolOf(members);
    // A cursor is all that another process has.
    const forgetful = { list: (request) => poolOf(members).driver.list(request) };
    for (const store of [driver, forgetful]) {
      const request = {
        prefix: pick(['', '', 'a', 'a/']),
        recursive: pick([true, false]),
        limit: pick([1, 4, undefined]),
      };
      const [merged, expected] = [await listAll(store, request), await listAll(whole, request)];
      expect([merged.keys, merged.prefixes]).toEqual([expected.keys, expected.prefixes]);
    }
  },
);

async function filled(hotKeys, coldKeys, own) {
  const tiers = tiersOf(bucket({ pageSize: 2 }), bucket({ pageSize: 2, detailsInListings: true }), own);
  for (const key of hotKeys) await put(tiers.hot.direct, key);
  for (const key of coldKeys) await put(tiers.cold.direct, key);
  return tiers;
}

test('each page of a member is fetched once', async () => {
  const { driver, hot, cold } = await filled([...'abcdefgh'], ['z']);
  expect((await listAll(driver, { prefix: '' })).keys).toEqual([...'abcdefghz']);
  expect([hot.calls.length, cold.calls.length]).toEqual([4, 1]);
});

test('a page that was fetched ahead does not outlive a write', async () => {
  const { driver } = await filled([...'abcd'], ['z']);
  const { cursor } = await driver.list({ prefix: '' });
  await driver.delete([{ key: 'z' }]);
  expect(await driver.list({ prefix: '', cursor })).toMatchObject({
    objects: [{ key: 'c' }, { key: 'd' }],
    cursor: undefined,
  });
});

test('a file that another machine moves between two pages is listed once', async () => {
  const { driver, hot, cold } = await filled([...'abcd'], [], { overlap: 5 });
  const first = await driver.list({ prefix: '' });
  await tiersOf(hot, cold).move('d', 'cold');
  await sleep(10);
  const rest = await driver.list({ prefix: '', cursor: first.cursor });
  const keys = [...first.objects, ...rest.objects].map(({ key }) => key);
  expect(keys.sort(compareKeys)).toEqual([...'abcd']);
});
