import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { cancelled, StoreError } from '../../src/store/errors.js';
import { withWrappers } from '../../src/store/wrappers/index.js';
import { contents, expectSameBytes, failure, kindOf, listAll, noise, put, readRange, recordingLog } from './helpers.js';

const TIMEOUT = 60_000;
const NO_CONDITIONS = { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false };

const outage = () => new StoreError('unavailable', 'the store is down');
const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const stall = ({ signal }) => new Promise((_, reject) => signal.addEventListener('abort', () => reject(cancelled())));

/** The layers over a memory store, whose calls pass through `intercept(name, args, proceed)` and are recorded. */
function stack(intercept = (name, args, proceed) => proceed(), { prefix = '', ...overrides } = {}) {
  const [store, calls] = [createMemoryDriver(overrides), []];
  const spied = { ...store };
  for (const name of ['head', 'list', 'read', 'put', 'copy', 'delete']) {
    spied[name] = async (...args) => {
      calls.push(name);
      return intercept(name, args, (given = args) => store[name](...given), calls.length);
    };
  }
  return { store, calls, driver: withWrappers(spied, { prefix, log: recordingLog(), timeout: TIMEOUT }) };
}

/** Runs the clock until the promise settles. */
async function settled(promise) {
  let done = false;
  promise.finally(() => (done = true)).catch(() => undefined);
  while (!done) await vi.advanceTimersByTimeAsync(10);
  return promise;
}

function seededRandom(seed) {
  const bytes = noise(65_536, seed);
  let at = 0;
  return () => bytes[at++ % bytes.length] / 256;
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe('retry', () => {
  test('backs off until the deadline, and then names the cause', async () => {
    const { driver, calls } = stack(() => Promise.reject(outage()));
    const started = Date.now();
    const error = await settled(failure(driver.head('a')));
    expect(error).toMatchObject({ kind: 'timeout', retryable: false, message: expect.stringContaining('is down') });
    expect(Date.now() - started).toBeGreaterThan(TIMEOUT * 0.9);
    expect(Date.now() - started).toBeLessThan(TIMEOUT + 20);
    expect(calls.length).toBeLessThan(35);
  });

  test('does not repeat what cannot succeed', async () => {
    const { driver, calls } = stack();
    expect([await kindOf(driver.head('missing')), calls]).toEqual(['not-found', ['head']]);
  });

  test('cuts a stalled attempt well before the deadline', async () => {
    const { driver } = stack((_, args, proceed, count) => (count === 1 ? stall(args.at(-1)) : proceed()));
    const started = Date.now();
    await settled(put(driver, 'a'));
    expect(Date.now() - started).toBeLessThan(TIMEOUT / 3);
  });

  test('lets a transfer that moves take longer than the deadline, and then be retried', async () => {
    const { driver, calls } = stack(async (_, args, proceed, count) => {
      for (let step = 0; step < 10; step++) await delay(TIMEOUT / 8).then(args.at(-1).onProgress);
      return count < 3 && !args.at(-1).signal.aborted ? Promise.reject(outage()) : proceed();
    });
    await settled(put(driver, 'a'));
    expect(calls).toHaveLength(3);
  });

  test('gives up on an upload that always fails at its end', async () => {
    const { driver } = stack((_, args) =>
      delay(1000)
        .then(args.at(-1).onProgress)
        .then(() => Promise.reject(outage())),
    );
    expect(await settled(kindOf(put(driver, 'a')))).toBe('timeout');
  });

  test.for(['an attempt', 'a pause'])('a signal ends %s at once', async (when) => {
    const { driver, calls } = stack((_, args) => (when === 'a pause' ? Promise.reject(outage()) : stall(args.at(-1))));
    const controller = new AbortController();
    const kind = kindOf(driver.head('a', { signal: controller.signal }));
    await vi.advanceTimersByTimeAsync(1);
    controller.abort();
    expect([await kind, calls.length, vi.getTimerCount()]).toEqual(['aborted', 1, 0]);
  });

  test('a batch delete reports just the keys that outlast the deadline', async () => {
    const { driver } = stack(() => new Map([['stuck', outage()]]));
    const failures = await settled(driver.delete([{ key: 'a' }, { key: 'stuck' }]));
    expect([...failures].map(([key, { kind }]) => [key, kind])).toEqual([['stuck', 'timeout']]);
  });

  test.for([1, 2, 3, 4, 5])('random faults change no result (seed %i)', async (seed) => {
    const random = seededRandom(seed);
    // Three stalls in one call would rightly use up its deadline.
    let stallsLeft = 2;
    const faulty = async (name, args, proceed) => {
      const roll = random();
      if (roll < 0.15) throw outage();
      if (roll < 0.17 && stallsLeft-- > 0) return stall(args.at(-1));
      if (name === 'read' && roll < 0.7) {
        await proceed(args.with(1, { ...args[1], length: 1 + Math.floor(args[1].length * random()) }));
        throw outage();
      }
      if (name !== 'delete') return proceed();
      const skipped = args[0].filter(() => random() < 0.3);
      await proceed(
        args.with(
          0,
          args[0].filter((deletion) => !skipped.includes(deletion)),
        ),
      );
      return new Map(skipped.map(({ key }) => [key, outage()]));
    };
    const { driver, store } = stack(faulty, { prefix: 'p/', conditions: NO_CONDITIONS, pageSize: 7 });
    const names = Array.from({ length: 30 }, (_, n) => `f${n}`).sort();
    const writeAndCopy = async (name) => {
      const object = await put(driver, `from/${name}`, noise(5000, name), { expect: null });
      expectSameBytes(
        await readRange(driver, await driver.copy(object, `to/${name}`, { expect: null })),
        noise(5000, name),
      );
      return object;
    };
    const sources = await settled(Promise.all(names.map(writeAndCopy)));
    expect((await settled(driver.delete(sources))).size).toBe(0);
    expect((await listAll(store, { prefix: '', recursive: true })).keys).toEqual(names.map((name) => `p/to/${name}`));
  });
});

describe('conditions', () => {
  test('each attempt is checked afresh', async () => {
    const interfere = (name, _, proceed, count) =>
      name === 'put' && count === 2 ? put(store, 'a', 'theirs').then(() => Promise.reject(outage())) : proceed();
    const { driver, store } = stack(interfere, { conditions: NO_CONDITIONS });
    expect(await settled(kindOf(put(driver, 'a', 'ours', { expect: null })))).toBe('precondition');
    expect(String(await contents(store, 'a'))).toBe('theirs');
  });

  test('cost nothing where the store enforces them', async () => {
    const { driver, calls } = stack();
    await driver.delete([await driver.copy(await put(driver, 'a', 'x', { expect: null }), 'b', { expect: null })]);
    expect(calls).toEqual(['put', 'copy', 'delete']);
  });

  test('a check is never answered by a request that was sent before it', async () => {
    const slowReply = (_, __, proceed) => proceed().finally(() => delay(100));
    const { driver, store } = stack(slowReply, { conditions: NO_CONDITIONS });
    const early = ['a', 'b', 'c', 'd', 'e'].map((key) => put(driver, key, 'x', { expect: null }));
    await vi.advanceTimersByTimeAsync(50);
    await put(store, 'f', 'theirs');
    expect(await settled(kindOf(put(driver, 'f', 'ours', { expect: null })))).toBe('precondition');
    await settled(Promise.all(early));
  });

  test('moving 900 files, 64 at a time, takes few checks, and none outside the prefix', async () => {
    const inPrefix = (name, [subject], proceed) => {
      if (name === 'list') expect(subject.prefix).toMatch(/^p\//);
      return delay(30).then(() => proceed());
    };
    const { driver, store, calls } = stack(inPrefix, { prefix: 'p/', conditions: NO_CONDITIONS });
    const sources = [];
    for (let n = 1000; n < 1900; n++) sources.push({ ...(await put(store, `p/from/${n}`, 'x')), key: `from/${n}` });
    await put(store, 'p/from/1500', 'changed');
    await put(store, 'p/to/1600', 'taken');

    const [queue, refused] = [sources.values(), {}];
    const mover = async () => {
      for (const source of queue) {
        await driver
          .copy(source, source.key.replace('from', 'to'), { expect: null })
          .catch(({ kind }) => (refused[source.key] = kind));
      }
    };
    await settled(Promise.all(Array.from({ length: 64 }, mover)));
    expect(refused).toEqual({ 'from/1500': 'source-changed', 'from/1600': 'precondition' });
    expect([...(await settled(driver.delete(sources))).keys()]).toEqual(['from/1500']);
    // With a HEAD for each check there would be 2,700.
    expect(calls.filter((name) => name === 'head' || name === 'list').length).toBeLessThan(100);
  });

  test.for([1, 2, 3])('shared checks agree with the store on scattered keys (seed %i)', async (seed) => {
    const random = seededRandom(seed);
    const { driver, store } = stack(undefined, { conditions: NO_CONDITIONS, pageSize: 9 });
    const letters = ['0', 'a', 'b', '-', '/', 'é', '\uff5e', '😀'];
    const keys = letters.flatMap((first) => ['', ...letters].map((second) => `d/${first}${second}`));
    const stored = keys.filter(() => random() < 0.5);
    for (const key of stored) await put(store, key);
    const asked = keys.filter(() => random() < 0.7);
    const failures = await settled(driver.delete(asked.map((key) => ({ key, version: 'stale' }))));
    expect([...failures.keys()]).toEqual(asked.filter((key) => stored.includes(key)));
  });
});
