import { afterEach, describe, expect, test, vi } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { shareContentId } from '../../src/store/versions.js';
import { seededRandom } from '../support/model-s3/random.js';
import { contents, failure, kindOf, listAll, put } from '../store/helpers.js';
import { bucket, justBefore, poolOf } from './stores.js';

const newPool = (own) => poolOf([bucket(), bucket(), bucket()], { random: seededRandom(1), ...own });
const text = async (store, key) => String(await contents(store, key));
const counts = ({ members }) => Promise.all(members.map(async (member) => (await member.files()).length));

async function fill({ driver }, files, bytes = 'x', stem = 'file') {
  for (let count = 0; count < files; count++) await put(driver, `${stem}-${count}`, bytes, { expect: null });
}

afterEach(() => vi.useRealTimers());

describe('new files go', () => {
  test('to each member in turn', async () => {
    const pool = newPool();
    await fill(pool, 9);
    expect(await counts(pool)).toEqual([3, 3, 3]);
  });

  test('by weight', async () => {
    const pool = newPool({ strategy: 'weighted-random', weights: [6, 3, 1] });
    await fill(pool, 1000);
    const shares = (await counts(pool)).map((count) => count / 1000);
    expect(shares).toEqual([expect.closeTo(0.6, 1), expect.closeTo(0.3, 1), expect.closeTo(0.1, 1)]);
  });

  test('to the member that stores least', async () => {
    const pool = newPool({ strategy: 'least-used' });
    await put(pool.members[0].direct, 'large', 'x'.repeat(100));
    await put(pool.members[1].direct, 'small', 'x'.repeat(20));
    await fill(pool, 6, 'x'.repeat(10));
    expect(await counts(pool)).toEqual([1, 1 + 2, 4]);
  });

  test('to the members that have failed least', async () => {
    const pool = newPool({ strategy: 'least-errors' });
    pool.members[1].errors = 1;
    await fill(pool, 6);
    expect((await counts(pool))[1]).toBe(0);
  });

  test('past a member that refuses them, until it has rested', async () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const pool = newPool();
    pool.members[0].before = (name) => {
      if (name === 'put') throw new StoreError('no-space', 'it is full');
    };
    await fill(pool, 7);
    expect(pool.members[0].calls.filter((name) => name === 'put')).toHaveLength(1);
    expect(pool.isDown('m0')).toBe(true);
    pool.members[0].before = undefined;
    vi.advanceTimersByTime(31_000);
    await fill(pool, 3, 'x', 'later');
    expect(await pool.members[0].files()).toHaveLength(1);
  });
});

test('a file stays on its member when it is written, renamed or replaced by a rename', async () => {
  const { driver, members } = newPool();
  await put(members[1].direct, 'a', 'a');
  await put(members[2].direct, 'b', 'b');
  for (const bytes of ['1', '2', '3']) await put(driver, 'a', bytes);
  const source = await driver.head('a');
  await driver.copy(source, 'c', { expect: null });
  await driver.copy(source, 'b', { expect: (await driver.head('b')).version });
  expect(await Promise.all(members.map((member) => member.files()))).toEqual([[], ['a', 'c'], ['b']]);
  expect(await text(driver, 'b')).toBe('3');
  expect(shareContentId(source.contentId, (await driver.head('b')).contentId)).toBe(true);
});

test('of two copies the newest counts, then the first, and a deletion takes all', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const pool = newPool();
  const { driver, members } = pool;
  await put(members[0].direct, 'a', 'oldest');
  vi.advanceTimersByTime(2000);
  await put(members[2].direct, 'a', 'as new');
  await put(members[1].direct, 'a', 'new');
  expect([await text(driver, 'a'), (await listAll(driver, { prefix: '' })).objects]).toMatchObject([
    'new',
    [{ size: 3 }],
  ]);
  await driver.delete([{ key: 'a', version: (await driver.head('a')).version }]);
  expect(await counts(pool)).toEqual([0, 0, 0]);
});

test('a name that another machine creates on another member at the same time is a conflict', async () => {
  const pool = poolOf([bucket(), bucket()], { random: () => 0 });
  const [ours, theirs] = pool.members;
  justBefore(
    ours,
    (name) => name === 'put',
    () => put(theirs.direct, 'a', 'theirs'),
  );
  expect(await kindOf(put(pool.driver, 'a', 'ours', { expect: null }))).toBe('precondition');
  expect([await counts(pool), await text(pool.driver, 'a')]).toEqual([[0, 1], 'theirs']);
});

describe('while a member is down', () => {
  async function listedThenDown(down = true) {
    const pool = poolOf([bucket({ pageSize: 2 }), bucket()], { memberTimeout: 500, random: () => 0 });
    const { driver, members } = pool;
    for (const key of ['a', 'b', 'deleted', 'unlisted/c']) await put(members[0].direct, key, key);
    await put(members[1].direct, 'other', 'other');
    await listAll(driver, { prefix: '' });
    await driver.delete([{ key: 'deleted' }]);
    await put(driver, 'made/d', 'd');
    members[0].down = down;
    return pool;
  }

  test('its files are listed and give an error, and other names are absent', async () => {
    const { driver } = await listedThenDown();
    expect(await listAll(driver, { prefix: '' })).toMatchObject({
      keys: ['a', 'b', 'other'],
      prefixes: ['made/', 'unlisted/'],
    });
    for (const key of ['a', 'made/d']) {
      expect((await failure(driver.head(key))).message).toContain("the pool's member member-0 is down");
      expect(await kindOf(put(driver, key))).toBe('timeout');
      expect(await kindOf(driver.delete([{ key }]))).toBe('timeout');
    }
    for (const key of ['new', 'deleted', 'made/new', 'new/below'])
      expect(await kindOf(driver.head(key))).toBe('not-found');
    expect(await text(driver, 'other')).toBe('other');
  });

  test('a directory that it never listed gives an error', async () => {
    const { driver } = await listedThenDown();
    expect(await kindOf(driver.head('unlisted/any'))).toBe('timeout');
    expect(await kindOf(driver.list({ prefix: 'unlisted/' }))).toBe('timeout');
    expect(await kindOf(driver.list({ prefix: '', recursive: true }))).toBe('timeout');
  });

  test.for([true, 'silent'])('new files go elsewhere until it is back (down: %s)', async (down) => {
    const pool = await listedThenDown(down);
    await put(pool.driver, 'new/');
    await fill(pool, 4, 'x', 'new/file');
    expect(await pool.members[1].keys()).toHaveLength(6);
    pool.members[0].down = false;
    await expect.poll(() => pool.isDown('m0'), { timeout: 20_000 }).toBe(false);
    await fill(pool, 2, 'x', 'later');
    expect(await pool.members[1].keys()).toHaveLength(7);
    expect(await text(pool.driver, 'a')).toBe('a');
  });
});
