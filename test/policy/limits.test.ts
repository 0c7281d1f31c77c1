// On a simulated clock.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withRetry } from '../../src/store/wrappers/retry.js';
import { expectSameBytes, kindOf, NO_DETAILS, noise, put, recordingLog } from '../store/helpers.js';
import { keysOf, policyOf, subject } from './subject.js';

const KiB = 1024;

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

/** How many simulated seconds the work takes. */
async function secondsFor(work) {
  const started = performance.now();
  let ended;
  const done = work.finally(() => (ended = performance.now()));
  done.catch(() => undefined);
  while (ended === undefined) await vi.advanceTimersByTimeAsync(10);
  await done;
  return (ended - started) / 1000;
}

const listings = (driver, count) => Promise.all(Array.from({ length: count }, () => driver.list({ prefix: '' })));

test('requests keep to the rate, and an idle hour buys no burst', async () => {
  const { driver } = subject(['max-requests=20']);
  expect(await secondsFor(listings(driver, 100))).toBeCloseTo(5, 0);
  await vi.advanceTimersByTimeAsync(3_600_000);
  expect(await secondsFor(listings(driver, 100))).toBeCloseTo(5, 0);
  await vi.advanceTimersByTimeAsync(1000);
  expect(await secondsFor(listings(driver, 1))).toBe(0);
});

test('each direction has the bandwidth, and a long read flows in slices', async () => {
  const { bucket, driver } = subject(['max-bandwidth=100KiB']);
  const bytes = noise(500 * KiB);
  const object = await put(bucket, 'down', bytes);
  const arrivals = new Set();
  const chunks = [];
  const read = driver.read(object, { offset: 0, length: bytes.length }, (chunk) => {
    arrivals.add(performance.now());
    chunks.push(Buffer.from(chunk));
  });
  expect(await secondsFor(Promise.all([read, put(driver, 'up', bytes)]))).toBeCloseTo(5, 0);
  expect(await secondsFor(put(driver, 'up', bytes))).toBeCloseTo(5, 0);
  expect(arrivals.size).toBe(5);
  expectSameBytes(Buffer.concat(chunks), bytes);
});

test('a wait for a limit is no stall, to a deadline below it or above it', async () => {
  const hasty = (driver) => withRetry(driver, { log: recordingLog(), timeout: 400, maxAttempts: 1 });
  const { driver } = subject(['max-bandwidth=1KiB'], { bucket: hasty(createMemoryDriver()) });
  const puts = ['a', 'b'].map((key) => put(hasty(driver), key, noise(5 * KiB)));
  expect(await secondsFor(Promise.all(puts))).toBeCloseTo(10, 0);
});

test.each([
  [['max-requests=1000'], 2.1],
  [[], 2],
])('a reload to %j holds for those who are waiting', async (options, seconds) => {
  const { driver, handle } = subject(['max-requests=1']);
  setTimeout(() => handle.update(policyOf(...options)), 2000);
  expect(await secondsFor(listings(driver, 100))).toBeCloseTo(seconds, 0);
});

test('a caller that gives up leaves the queue', async () => {
  const { bucket, driver } = subject(['max-bandwidth=1KiB']);
  const stop = new AbortController();
  const large = kindOf(driver.put('large', [noise(100 * KiB)], { details: NO_DETAILS }, { signal: stop.signal }));
  setTimeout(() => stop.abort(), 2000);
  expect(await secondsFor(put(driver, 'small', noise(KiB)))).toBeCloseTo(2, 0);
  expect(await large).toBe('aborted');
  expect(await keysOf(bucket)).toEqual(['small']);
});

test('no put, copy, upload or link makes a file over max-file-size', async () => {
  const bucket = { ...createMemoryDriver({ multipart: { minPartSize: 4 } }), sign: async () => ({}) };
  const { driver } = subject(['max-file-size=10'], { bucket });
  const options = { details: NO_DETAILS };
  const large = await put(bucket, 'large', noise(11));
  const upload = await driver.beginUpload('parts', options);
  const parts = [await driver.putPart(upload, 1, [noise(6)]), await driver.putPart(upload, 2, [noise(5)])];
  const calls = [
    () => put(driver, 'put', noise(11)),
    () => driver.copy(large, 'copy', {}),
    () => driver.putPart(upload, 3, [noise(4)]),
    () => driver.completeUpload(upload, parts, options),
  ];
  for (const call of calls) expect(await kindOf(call)).toBe('object-too-large');
  expect(await kindOf(driver.sign('link', { method: 'PUT' }))).toBe('denied');
  await put(driver, 'exact', noise(10));
  await driver.copy(large, 'large', options);
  expect(await keysOf(bucket)).toEqual(['exact', 'large']);
});
