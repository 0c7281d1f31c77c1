import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { tierOf } from '../../src/store/member-tags.js';
import { sameBytes } from '../../src/store/versions.js';
import { Client } from '../vfs/client.js';
import { DETAILS } from '../../src/library/contract/write.js';
import { contents, expectSameBytes, kindOf, listAll, noise, put, readRange } from '../store/helpers.js';
import { bucket, justBefore, tiersOf } from './stores.js';

const COLD = { opaque: true, multipart: { minPartSize: 1, maxPartSize: 4 } };
/** A mover that stalls is caught by the clock, so a race needs the real wait, with room for a loaded machine. */
const PATIENT = { overlap: 1000, timeout: 1000, wait: (time) => sleep(time + 10) };
const newTiers = (own, coldShape = COLD) => tiersOf(bucket(), bucket(coldShape), own);
const text = async (store, key) => String(await contents(store, key));
const where = async ({ hot, cold }) => ({ hot: await hot.files(), cold: await cold.files() });

describe('a sweep', () => {
  test('moves what has expired and is not kept, with its details', async () => {
    const tiers = newTiers({ hotFor: 60_000 });
    const { driver, hot, cold } = tiers;
    for (const key of ['d/old', 'd/kept', 'd/lapsed']) await put(driver, key, 'contents', { details: DETAILS });
    await tiers.move('d/kept', 'hot', Infinity);
    await put(driver, 'd/lapsed', 'contents', { details: { headers: {}, metadata: { bucketmountkeep: '1000' } } });
    expect(await tiers.sweep()).toEqual({});

    expect(await tiersOf(hot, cold).sweep()).toEqual({ 'd/old': 'moved', 'd/kept': 'left', 'd/lapsed': 'moved' });
    expect(await where(tiers)).toEqual({ hot: ['d/kept'], cold: ['d/lapsed', 'd/old'] });
    const moved = await driver.head('d/old');
    expect([tierOf(moved.version), moved.details, await text(driver, 'd/old')]).toEqual(['cold', DETAILS, 'contents']);
  });

  test('names a file that the cold store cannot take, and goes on', async () => {
    const tiers = newTiers();
    tiers.cold.before = (name, key) => {
      if (name === 'put' && key === 'a') throw new StoreError('denied', 'not that one');
    };
    for (const key of ['a', 'b']) await put(tiers.driver, key, key);
    expect(await tiers.sweep()).toEqual({ a: 'not that one', b: 'moved' });
    expect(await where(tiers)).toEqual({ hot: ['a'], cold: ['b'] });
  });

  test('stops when a member is down', async () => {
    const tiers = newTiers();
    for (let count = 0; count < 50; count++) await put(tiers.driver, `file-${count}`);
    tiers.cold.down = true;
    expect(await kindOf(tiers.sweep())).toBe('timeout');
    expect(await tiers.hot.files()).toHaveLength(50);
  });

  test('keeps the source if the copy has other bytes', async () => {
    const tiers = newTiers();
    await put(tiers.driver, 'a', 'contents');
    tiers.cold.before = (name, _upload, _number, body) => name === 'putPart' && body[0].fill(0);
    expect(await tiers.sweep()).toEqual({ a: 'its copy on slow has other bytes than were sent' });
    expect(await where(tiers)).toEqual({ hot: ['a'], cold: [] });
  });

  test('runs on a schedule', async () => {
    const tiers = newTiers({ sweepEvery: 10 });
    tiers.sweeper.schedule();
    for (const key of ['a', 'b']) {
      await put(tiers.driver, key, key);
      await expect.poll(() => tiers.hot.files(), { timeout: 20_000 }).toEqual([]);
    }
    await tiers.sweeper.close();
    expect(await tiers.cold.files()).toEqual(['a', 'b']);
  });
});

describe('whatever is done at any step of a move stands', () => {
  const RIVALS = {
    write: [(store) => put(store, 'a', 'newer'), 'newer'],
    delete: [(store) => store.delete([{ key: 'a' }]), undefined],
    'second move': [(_, other, to) => other.move('a', to), 'older'],
    'move back': [(_, other, to) => other.move('a', to === 'hot' ? 'cold' : 'hot'), 'older'],
  };
  const cases = Object.keys(RIVALS).flatMap((rival) => ['cold', 'hot'].map((to) => [rival, to]));

  async function race(rival, to, step) {
    const [act, expected] = RIVALS[rival];
    const tiers = newTiers(PATIENT, {});
    const { hot, cold } = tiers;
    const other = tiersOf(hot.direct, cold.direct, PATIENT);
    await put(to === 'cold' ? hot.direct : cold.direct, 'a', 'older');
    let steps = 0;
    hot.before = cold.before = () => steps++ === step && act(other.driver, other, to);
    await tiers.move('a', to);
    if (steps <= step) return false;
    const { keys } = await listAll(other.driver, { prefix: '' });
    expect(keys, `at step ${step}`).toEqual(expected ? ['a'] : []);
    if (expected) expect(await text(other.driver, 'a'), `at step ${step}`).toBe(expected);
    await other.driver.delete([{ key: 'a' }]);
    expect(await where(tiers), `at step ${step}`).toEqual({ hot: [], cold: [] });
    return true;
  }

  test.concurrent.for(cases)('a %s during a move to %s', async ([rival, to]) => {
    const raced = await Promise.all(Array.from({ length: 20 }, (_, step) => race(rival, to, step)));
    expect([raced[8], raced.at(-1)]).toEqual([true, false]);
  });
});

describe('a file on both members', () => {
  async function doubled() {
    const tiers = newTiers();
    await put(tiers.cold.direct, 'a', 'hidden');
    await put(tiers.hot.direct, 'a', 'shown');
    return tiers;
  }

  test('is the hot one, and a sweep replaces the other', async () => {
    const { driver, sweep, cold } = await doubled();
    expect((await listAll(driver, { prefix: '' })).objects).toMatchObject([{ key: 'a', size: 5 }]);
    expect(await text(driver, 'a')).toBe('shown');
    await sweep();
    expect(await text(cold.direct, 'a')).toBe('shown');
  });

  test('does not come back after a deletion, even one that fails half way', async () => {
    const tiers = await doubled();
    tiers.cold.before = (name) => void (tiers.cold.down = name === 'delete');
    expect(await kindOf(tiers.driver.delete([{ key: 'a' }]))).toBe('timeout');
    expect(await text(tiers.driver, 'a')).toBe('shown');
    Object.assign(tiers.cold, { before: undefined, down: false });
    await tiers.driver.delete([{ key: 'a' }]);
    expect(await where(tiers)).toEqual({ hot: [], cold: [] });
  });
});

describe('a moved file', () => {
  test('is found by a look that is slower than the move', async () => {
    const { driver, hot, cold } = newTiers({ overlap: 5 });
    await put(driver, 'a', 'contents');
    const move = () => tiersOf(hot.direct, cold.direct).move('a', 'cold');
    justBefore(
      hot,
      () => true,
      () => sleep(10).then(move),
    );
    expect(tierOf((await driver.head('a')).version)).toBe('cold');
  });

  test('is read under the version that it had, there and back', async () => {
    const { driver, move } = newTiers({}, { opaque: true });
    const bytes = noise(5000);
    const first = await put(driver, 'a', bytes);
    await move('a', 'cold');
    const [listed] = (await listAll(driver, { prefix: 'a' })).objects;
    expectSameBytes(await readRange(driver, first), bytes);
    await move('a', 'hot');
    for (const object of [first, listed]) expectSameBytes(await readRange(driver, object), bytes);
  });

  test('is listed as the same file to a process that is using it', async () => {
    const { driver, hot, cold } = newTiers();
    const used = await put(driver, 'a', 'contents');
    await put(hot.direct, 'b', 'not in use');
    await tiersOf(hot.direct, cold.direct).sweep();
    cold.calls.length = 0;
    expect(sameBytes((await listAll(driver, { prefix: '' })).objects[0], used)).toBe(true);
    expect(cold.calls).toEqual(['list', 'head']);
  });

  test('is another file once a program has rewritten it and kept its metadata', async () => {
    const { driver, move, cold } = newTiers();
    const first = await put(driver, 'a', 'contents');
    await move('a', 'cold');
    const { headers, metadata } = (await cold.direct.head('a')).details;
    await put(cold.direct, 'a', 'CONTENTS', { details: { headers, metadata: { ...metadata, mtime: '5' } } });
    expect(sameBytes(await driver.head('a'), first)).toBe(false);
    expect(await kindOf(readRange(driver, first))).toBe('not-found');
  });

  test('stays cold through a rename, and is hot once it is written', async () => {
    const tiers = newTiers();
    const { driver, hot } = tiers;
    await put(driver, 'a', 'contents');
    await tiers.sweep();
    hot.calls.length = 0;
    const copy = await driver.copy(await driver.head('a'), 'b', { expect: null });
    expect(hot.calls).not.toContain('put');
    await put(driver, 'b', 'newer', { expect: copy.version });
    expect(await where(tiers)).toEqual({ hot: ['b'], cold: ['a'] });
  });

  test('shows a second mount the time that it had, though listings have no metadata', async () => {
    const { driver, hot, sweep } = newTiers();
    await put(hot.direct, 'd/a', 'contents');
    const head = hot.direct.head;
    hot.direct.head = async (key) => ({ ...(await head(key)), modified: 1_000_000_000_000 });
    await sweep();
    expect((await (await Client.open(driver)).stat('d/a')).mtime).toBe(10n ** 18n);
  });
});
