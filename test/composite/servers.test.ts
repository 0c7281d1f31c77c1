// The layers as the config file makes them, over Ceph RGW and Azurite. LAYER_TESTS=all adds the contract on each.
import { describe, expect, onTestFinished, test } from 'vitest';
import { openSpec } from '../../src/open/index.js';
import { available, createBucket } from '../support/buckets.js';
import { createLayered, LAYER_TYPES, layered } from '../support/layered.js';
import { driverContract } from '../store/contract.js';
import { contents, put, recordingLog } from '../store/helpers.js';
import { newDirectory } from './stores.js';

const openMedia = (spec) => openSpec(spec, { log: recordingLog(), timeout: 60_000, stateDir: newDirectory() });

async function openForTest(spec) {
  const store = await openMedia(spec);
  onTestFinished(() => store.close());
  return store;
}

describe.skipIf(!(await available('ceph')) || !(await available('azurite')))('Ceph RGW with Azurite', () => {
  for (const type of process.env.LAYER_TESTS === 'all' ? LAYER_TYPES : ['tiered']) {
    driverContract(type, async () => {
      const store = await openMedia((await createLayered(type)).spec());
      return { driver: { ...store.driver, close: () => store.close() } };
    });
  }

  test('links to upload follow the strategy, and a link to download leads to the file', async () => {
    const pool = await createLayered('pool');
    const { driver } = await openForTest(pool.spec());
    for (const key of ['a', 'b']) {
      const { url, headers } = await driver.sign(key, { method: 'PUT', seconds: 600 });
      expect((await fetch(url, { method: 'PUT', headers, body: key })).ok).toBe(true);
      expect(await (await fetch((await driver.sign(key, { method: 'GET', seconds: 600 })).url)).text()).toBe(key);
    }
    for (const { client } of Object.values(pool.buckets)) expect(await client.keys()).toHaveLength(1);
  });
});

describe('opening', () => {
  const below = (bucket, path) => ({ ...bucket, url: `${bucket.url}/${path}` });

  test.for(LAYER_TYPES)('a %s store that overlaps itself is refused by name', async (type) => {
    const outer = await createBucket('local');
    await outer.client.put('inner/', '');
    const roles = { tiered: ['hot', 'cold'], mirror: ['primary', 'backup'], pool: ['one', 'two'] }[type];
    const keys = type === 'tiered' ? { 'hot-for': '1d' } : {};
    for (const members of [
      [outer, below(outer, '')],
      [outer, below(outer, 'inner')],
      [below(outer, 'inner'), outer],
    ]) {
      const store = layered(type, { [roles[0]]: members[0], [roles[1]]: members[1] }, keys);
      await expect(openMedia(store.spec())).rejects.toThrow(`media overlaps itself: ${roles[0]} and ${roles[1]}`);
    }
  });

  test('neighbouring prefixes do not overlap, and a path counts from the root of each member', async () => {
    const bucket = await createBucket('local');
    for (const key of ['a/', 'ab/']) await bucket.client.put(key, '');
    const mirror = layered('mirror', { primary: below(bucket, 'a'), backup: below(bucket, 'ab') });
    const store = await openForTest(mirror.spec('media:photos'));
    await put(store.driver, 'x', 'both');
    await store.settle();
    for (const key of ['a/photos/x', 'ab/photos/x']) expect(String(await bucket.client.get(key))).toBe('both');
  });

  test('a reload adds a member to a pool, and one that is refused changes nothing', async () => {
    const [one, two, three] = await Promise.all(['local', 'local', 'local'].map(createBucket));
    const pool = layered('pool', { one, two });
    const store = await openForTest(pool.spec());
    const reloadWith = (members) => (pool.write(members), store.reload(pool.spec()));
    await put(store.driver, 'old', 'kept');

    await expect(reloadWith({ one, three })).rejects.toThrow('cannot turn');
    await expect(reloadWith({ one, two, again: below(one, '') })).rejects.toThrow('overlaps itself: one and again');
    await expect(reloadWith({ one, two, three, lost: below(three, '../missing') })).rejects.toThrow('missing');
    expect(store.members().map(({ name }) => name)).toEqual(['one', 'two']);

    await reloadWith({ one, two, three });
    await expect(reloadWith({ one, two })).rejects.toThrow('cannot take a member out of media');
    for (const key of ['a', 'b', 'c']) await put(store.driver, key, key);
    expect(await three.client.keys()).toHaveLength(1);
    expect(String(await contents(store.driver, 'old'))).toBe('kept');
    expect(store.members().at(-1)).toMatchObject({ name: 'three', health: 'up', errors: 0 });
    expect((await openForTest(pool.spec())).identity).toBe(store.identity);
  });
});
