import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { cancelled, StoreError } from '../../src/store/errors.js';
import { withHedging } from '../../src/store/wrappers/hedging.js';
import { MiB } from '../../src/support/units.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** `plan` gives each request, by its key and its count for that key, a `wait` and perhaps an `error`. */
function setUp(plan) {
  const requests = [];
  function read({ key }, _range, sink, { signal }) {
    const count = requests.filter((request) => request.key === key).length;
    const { wait = 30, error } = plan(key, count) ?? {};
    requests.push({ key, signal });
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => (error ? reject(error) : resolve(sink(Buffer.from(`${key}${count}`)))), wait);
      signal.addEventListener('abort', () => (clearTimeout(timer), reject(cancelled())));
    });
  }
  const driver = withHedging({ ...createMemoryDriver(), read });
  async function fetch(key, call) {
    const chunks = [];
    await driver.read({ key }, { offset: 0, length: MiB }, (chunk) => chunks.push(String(chunk)), call);
    return chunks.join();
  }
  async function fetchAll(keys, call) {
    const results = Promise.all(keys.map((key) => fetch(key, call).catch(({ kind }) => kind)));
    await vi.runAllTimersAsync();
    return results;
  }
  return { requests, fetchAll };
}

test('a read that is slow beside its peers is sent again, and only the first answer counts', async () => {
  const { requests, fetchAll } = setUp((key, count) => key === 'a' && count === 0 && { wait: 1000 });
  expect(await fetchAll(['a', 'b', 'c'])).toEqual(['a1', 'b0', 'c0']);
  expect(requests.map(({ key, signal }) => key + (signal.aborted ? '!' : ''))).toEqual(['a!', 'b', 'c', 'a']);
});

test('the first request still counts if the second fails', async () => {
  const failure = { error: new StoreError('unavailable', 'down') };
  const { fetchAll } = setUp((key, count) => key === 'a' && (count === 0 ? { wait: 1000 } : failure));
  expect(await fetchAll(['a', 'b'])).toEqual(['a0', 'b0']);
});

test('a failure is passed on at once', async () => {
  const { requests, fetchAll } = setUp(() => ({ error: new StoreError('precondition', 'changed') }));
  expect([await fetchAll(['a']), requests.length]).toEqual([['precondition'], 1]);
});

test('a store that is slow for all gets no more requests', async () => {
  const { requests, fetchAll } = setUp(() => ({ wait: 2000 }));
  await fetchAll(['a', 'b', 'c']);
  expect(requests).toHaveLength(3);
});

test('hedges stay within a few percent of the reads', async () => {
  const keys = Array.from({ length: 200 }, (_, n) => `${n}:`);
  const { requests, fetchAll } = setUp((key) => parseInt(key) % 2 === 0 && { wait: 5000 });
  await fetchAll(keys);
  expect(requests.length - keys.length).toBeGreaterThan(0);
  expect(requests.length - keys.length).toBeLessThanOrEqual(12);
});

test('a signal ends both requests', async () => {
  const { requests, fetchAll } = setUp((key) => key === 'a' && { wait: 5000 });
  const controller = new AbortController();
  setTimeout(() => controller.abort(), 1000);
  expect(await fetchAll(['a', 'b'], { signal: controller.signal })).toEqual(['aborted', 'b0']);
  expect(requests.filter(({ signal }) => signal.aborted)).toHaveLength(2);
});

test('the last read of a stream is sent again, and a read with no peer is not', async () => {
  const { fetchAll } = setUp((key, count) => ['c', 'lone'].includes(key) && count === 0 && { wait: 1000 });
  expect(await fetchAll(['a', 'b', 'c'])).toEqual(['a0', 'b0', 'c1']);
  expect(await fetchAll(['lone'])).toEqual(['lone0']);
});
