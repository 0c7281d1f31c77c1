// Tiers and pools, when a reply is lost, a member is down, or another writer or a mover is at work.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { withPolicy } from '../../src/policy/index.js';
import { mayHaveApplied } from '../../src/store/outcome.js';
import { deferred } from '../../src/support/promises.js';
import { contents, expectSameBytes, failure, kindOf, listAll, noise, put, recordingLog } from '../store/helpers.js';
import { bucket, justAfter, justBefore, loseReply, mirrorOf, poolOf, tiersOf } from './stores.js';

const text = async (store, key) => String(await contents(store, key));
const filesOn = (members) => Promise.all(members.map((member) => member.files()));
const signed = (token) => ({ headers: {}, metadata: { token } });
const isPutOf = (wanted) => (name, key) => name === 'put' && key === wanted;
const withTrash = (driver) => withPolicy(driver, { trash: 60_000 }, { log: recordingLog(), member: true });

describe('a pool member that takes a write and goes down without answering', () => {
  async function failedOver() {
    const pool = poolOf([bucket(), bucket()], { random: () => 0 });
    const [first] = pool.members;
    await listAll(pool.driver, { prefix: '' });
    justAfter(first, 'put', () => {
      first.down = true;
      loseReply();
    });
    return { ...pool, first };
  }

  test('holds up the deletion and the overwrite of the file, which can be read meanwhile', async () => {
    const { driver, members, first } = await failedOver();
    const { version } = await put(driver, 'a', 'one', { expect: null, details: signed('1') });
    expect(await text(driver, 'a')).toBe('one');
    expect(await kindOf(driver.delete([{ key: 'a', version }]))).toBe('timeout');
    for (const options of [{ expect: version }, {}])
      expect(await kindOf(put(driver, 'a', 'two', options))).toBe('timeout');
    expect(await kindOf(driver.head('other', { authoritative: true }))).toBe('timeout');

    first.down = false;
    await put(driver, 'a', 'two');
    expect([await text(driver, 'a'), (await filesOn(members)).flat()]).toEqual(['two', ['a']]);
  });

  test('does not count as lacking the file, if no other member took it', async () => {
    const { driver, members } = await failedOver();
    members[1].before = (name) => {
      if (name === 'put') throw new StoreError('no-space', 'it is full');
    };
    expect(mayHaveApplied(await failure(put(driver, 'a', 'one', { expect: null })))).toBe(true);
    expect([await kindOf(driver.head('a')), await kindOf(driver.head('b'))]).toEqual(['timeout', 'not-found']);
    expect(await driver.list({ prefix: '' })).toMatchObject({ partial: true });
  });
});

describe('in a pool', () => {
  const newPool = () => poolOf([bucket(), bucket()], { random: () => 0 });

  test('a write that landed on two members is no conflict with itself', async () => {
    const { driver, members } = newPool();
    justAfter(members[0], 'put', loseReply);
    const { version } = await put(driver, 'a', 'one', { expect: null, details: signed('1') });
    expect([(await driver.head('a')).version, await filesOn(members)]).toEqual([version, [[], ['a']]]);
  });

  test("a member that refused a write is searched for another writer's file", async () => {
    const { driver, members } = newPool();
    justBefore(members[0], isPutOf('a'), async () => {
      await put(members[0].direct, 'a', 'theirs');
      throw new StoreError('no-space', 'it is full');
    });
    expect(await kindOf(put(driver, 'a', 'ours', { expect: null }))).toBe('precondition');
    expect(await filesOn(members)).toEqual([['a'], []]);
  });

  test('a retry that meets its own write yields to a rival all the same', async () => {
    const { driver, members } = newPool();
    justAfter(members[0], 'put', async () => {
      await put(members[1].direct, 'a', 'theirs');
      throw new StoreError('precondition', 'it exists', { inDoubt: true });
    });
    await failure(put(driver, 'a', 'ours', { expect: null, details: signed('1') }));
    expect(await text(driver, 'a')).toBe('theirs');
  });

  test('a write is not acknowledged while an older copy outranks it', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const { driver, members } = poolOf([bucket(), bucket()], { strategy: 'weighted-random', weights: [0, 1] });
    const options = { details: signed('1') };
    const upload = await driver.beginUpload('a', options);
    const part = await driver.putPart(upload, 1, [Buffer.from('newer')]);
    await put(members[0].direct, 'a', 'older');
    members[0].before = (name) => {
      if (name === 'delete') throw new StoreError('denied', 'not allowed');
    };
    const error = await failure(driver.completeUpload(upload, [part], options)).finally(() => vi.useRealTimers());
    expect(mayHaveApplied(error)).toBe(true);
  });

  test("a hidden copy with other bytes goes to its member's trash, though the winner was renamed", async () => {
    const [first, second] = [bucket(), withTrash(bucket())];
    await put(second.driver, 'a', 'hidden');
    await put(first, 'a', 'shown');
    await poolOf([first, second.driver]).driver.delete([{ key: 'a', preserved: true }]);
    expect(await second.handle.trash.list()).toMatchObject([{ path: 'a' }]);
  });
});

describe("a mount's copy that a racing writer's hides becomes a conflict copy", () => {
  const byMount = (token) => ({ details: { headers: {}, metadata: { bucketmount: token } } });
  const overwrite = async ({ driver }) => put(driver, 'a', 'third', { expect: (await driver.head('a')).version });
  const remove = ({ driver }) => driver.delete([{ key: 'a' }]);

  test.each([
    ['a pool', 'overwritten', overwrite, ['third', 'unseen']],
    ['a pool', 'deleted', remove, ['unseen']],
    ['tiers', 'deleted', remove, ['unseen']],
    ['tiers', 'swept', (tiers) => tiers.move('a', 'cold'), ['rival', 'unseen']],
  ])('in %s, if the name is %s before that is withdrawn', async (kind, _, change, texts) => {
    const [first, second] = [bucket(), bucket()];
    const store = kind === 'tiers' ? tiersOf(first, second) : poolOf([first, second]);
    await put(second.direct, 'a', 'unseen', byMount('1'));
    await put(first.direct, 'a', 'rival', byMount('2'));
    await change(store);
    const keys = (await filesOn([first, second])).flat().sort();
    expect(await Promise.all(keys.map((key) => text(store.driver, key)))).toEqual(texts);
    expect(keys.at(-1)).toMatch(/^a\.conflict-/);
  });
});

describe('a rename of a cold file, and a new file of that name', () => {
  async function tiersWithColdFile() {
    const tiers = tiersOf(bucket(), bucket());
    await put(tiers.cold.direct, 'f', 'renamed');
    const other = tiersOf(tiers.hot.direct, tiers.cold.direct);
    const rename = async (store) => store.copy(await store.head('f'), 'x', { expect: null });
    const create = (store) => put(store, 'x', 'created', { expect: null });
    return { ...tiers, other, rename, create };
  }

  test('conflict if the rename lands last', async () => {
    const { driver, cold, other, rename, create } = await tiersWithColdFile();
    justBefore(
      cold,
      (name) => name === 'copy',
      () => create(other.driver),
    );
    expect(await kindOf(rename(driver))).toBe('precondition');
    expect([await text(driver, 'x'), await cold.files()]).toEqual(['created', ['f']]);
  });

  test('conflict if the new file lands last', async () => {
    const { driver, hot, other, rename, create } = await tiersWithColdFile();
    justBefore(hot, isPutOf('x'), () => rename(other.driver));
    expect(await kindOf(create(driver))).toBe('precondition');
    expect(await text(driver, 'x')).toBe('renamed');
  });

  test('conflict over a cold file that both replace', async () => {
    const { driver, hot, cold, other } = await tiersWithColdFile();
    await put(cold.direct, 'x', 'old');
    const { version } = await driver.head('x');
    justBefore(hot, isPutOf('x'), async () => other.driver.copy(await driver.head('f'), 'x', { expect: version }));
    expect(await kindOf(put(driver, 'x', 'written', { expect: version }))).toBe('precondition');
    expect(await text(driver, 'x')).toBe('renamed');
  });

  test("do not conflict with a move's copy of themselves", async () => {
    const { driver, hot, other, create } = await tiersWithColdFile();
    justAfter(hot, 'put', () => other.move('x', 'cold'));
    await create(driver);
    expect(await text(driver, 'x')).toBe('created');
  });
});

describe.each(['cold', 'hot'])('a file that is deleted as its move to %s lands stays deleted', (to) => {
  async function moving() {
    const tiers = tiersOf(bucket(), bucket(), { timeout: 1000 });
    const [source, target] = to === 'cold' ? [tiers.hot, tiers.cold] : [tiers.cold, tiers.hot];
    await put(source.direct, 'a', 'contents');
    return { ...tiers, target };
  }

  test('though the mover dies with its copy on the way', async () => {
    const { hot, cold, target, move } = await moving();
    const sent = deferred();
    target.before = (name, ...args) => {
      if (!isPutOf('a')(name, ...args)) return undefined;
      sent.resolve(() => target.direct.put(...args));
      return new Promise(() => {});
    };
    void move('a', to);
    let land = await sent.promise;
    const wait = async () => {
      await land?.();
      land = undefined;
    };
    const { driver } = tiersOf(hot.direct, cold.direct, { timeout: 1000, wait });
    expect((await driver.delete([{ key: 'a' }])).size).toBe(0);
    await wait();
    expect(await filesOn([hot, cold])).toEqual([[], []]);
  });

  test('though the copy lands later than the deletion waits, and the mover is interrupted', async () => {
    const { hot, cold, target, sweeper } = await moving();
    const stop = new AbortController();
    target.before = async (name, key, body, options) => {
      if (!isPutOf('a')(name, key)) return;
      await tiersOf(hot.direct, cold.direct, { timeout: 1000 }).driver.delete([{ key: 'a' }]);
      await target.direct.put(key, body, options);
      stop.abort();
    };
    expect(await kindOf(sweeper.move('a', { to }, () => {}, { signal: stop.signal }))).toBe('aborted');
    expect(await filesOn([hot, cold])).toEqual([[], []]);
  });
});

describe('two members that are one bucket are found out, and nothing is deleted', () => {
  async function twice() {
    const only = bucket();
    await put(only.direct, 'a', 'precious');
    const expectKept = async () => expect([await only.keys(), await text(only, 'a')]).toEqual([['a'], 'precious']);
    return { members: [only, { ...only }], expectKept };
  }

  test('by a move', async () => {
    const { members, expectKept } = await twice();
    expect(await tiersOf(...members).sweep()).toEqual({ a: expect.stringContaining('overlaps itself') });
    await expectKept();
  });

  test('by a pool', async () => {
    const { members, expectKept } = await twice();
    const { driver } = poolOf(members);
    expect([await kindOf(put(driver, 'a')), await kindOf(driver.delete([{ key: 'a' }]))]).toEqual([
      'invalid',
      'invalid',
    ]);
    await expectKept();
  });

  test('by a mirror', async () => {
    const { members, expectKept } = await twice();
    const mirror = mirrorOf(...members);
    await put(mirror.driver, 'a', 'precious');
    expect((await failure(mirror.settle())).message).toContain('overlaps itself');
    await expectKept();
  });
});

describe.each([
  ['tiers', (members) => tiersOf(...members)],
  ['a pool', (members) => poolOf(members, { strategy: 'weighted-random', weights: [1, 0] })],
])('the trash of %s', (_, join) => {
  const bytes = noise(1000);

  async function withLargeFile(partCopy) {
    const shape = { maxCopySize: 100, multipart: { minPartSize: 1, maxPartSize: 300, partCopy } };
    const members = [bucket(shape), bucket(shape)];
    await put(members[1].direct, 'large', bytes);
    const { driver, handle } = withTrash(join(members).driver);
    const openUploads = () => members.flatMap(({ direct }) => direct.openUploads());
    return { members, driver, trash: handle.trash, openUploads };
  }

  test.for(['range', 'none'])(
    'keeps and restores a file too large for one copy (part copies: %s)',
    async (partCopy) => {
      const { members, driver, trash, openUploads } = await withLargeFile(partCopy);
      expect((await driver.delete([{ key: 'large' }])).size).toBe(0);
      expect(await trash.restore('large')).toMatchObject({ failures: [] });
      await put(driver, 'large', 'replaced');
      expect(members[1].calls.includes('read')).toBe(partCopy === 'none');
      expect(await trash.restore('large', { force: true })).toMatchObject({ failures: [] });
      expectSameBytes(await contents(driver, 'large'), bytes);
      expect(openUploads()).toEqual([]);
    },
  );

  test('leaves the file, and no upload, if the copy is cancelled', async () => {
    const { members, driver, openUploads } = await withLargeFile('range');
    const stop = new AbortController();
    justAfter(members[1], 'beginUpload', () => stop.abort());
    expect(await kindOf(driver.delete([{ key: 'large' }], { signal: stop.signal }))).toBe('aborted');
    expect([await filesOn(members), openUploads()]).toEqual([[[], ['large']], []]);
  });
});

test('the trash deletes nothing whose copy is short', async () => {
  const store = bucket();
  await put(store.direct, 'a', 'precious');
  store.copy = (_source, key) => put(store.direct, key, '');
  const failures = await withTrash(store).driver.delete([{ key: 'a' }]);
  expect([failures.get('a').message, await text(store, 'a')]).toEqual([expect.stringContaining('0 bytes'), 'precious']);
});

test("a move's deletion that lands after it was cut off does not take a rewrite of the same bytes", async () => {
  const { driver, hot, cold, move } = tiersOf(bucket(), bucket(), { overlap: 500 });
  await put(driver, 'a', 'precious', { details: signed('first') });
  const usual = hot.delete;
  let landing;
  hot.delete = async (deletions, call) => {
    if (deletions[0].key !== 'a' || landing) return usual(deletions, call);
    await put(hot.direct, 'a', 'precious', { details: signed('second') });
    landing = once(call.signal, 'abort').then(() => sleep(300).then(() => hot.direct.delete(deletions)));
    await once(call.signal, 'abort');
    throw new StoreError('aborted', 'the call was cancelled');
  };
  await move('a', 'cold');
  await landing;
  expect(await filesOn([hot, cold])).toEqual([[], ['a']]);
  expect(await text(driver, 'a')).toBe('precious');
});

test("a move's late copy does not take the file with it, where it can replace another move's", async () => {
  const [hot, cold] = [bucket(), bucket({ conditions: { put: false } })];
  await put(hot.direct, 'a', 'contents');
  const waiting = deferred();
  const wait = async (time) => (time < 1000 ? (waiting.resolve(), sleep(5)) : undefined);
  let second;
  justBefore(
    cold,
    (name, key) => name === 'put' && key === 'a',
    () => Promise.race([(second = tiersOf(hot, cold, { wait }).move('a', 'cold')), waiting.promise]),
  );
  await tiersOf(hot, cold).move('a', 'cold');
  await second;
  expect([await hot.files(), await cold.files()]).toEqual([[], ['a']]);
});
