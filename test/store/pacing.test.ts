// The wrappers over a modelled link, on a fake clock.
import { setMaxListeners } from 'node:events';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { cancelled, StoreError } from '../../src/store/errors.js';
import { withWrappers } from '../../src/store/wrappers/index.js';
import { failure, recordingLog } from './helpers.js';

const [KiB, MiB, GiB] = [2 ** 10, 2 ** 20, 2 ** 30];
const TIMEOUT = 60_000;
const ROUND_TRIP = 30;
const BYTES = Buffer.alloc(8 * MiB);
const DETAILS = { details: { headers: {}, metadata: {} } };

function wait(time, { signal } = {}) {
  return new Promise((resolve, reject) => {
    const abort = () => reject(cancelled());
    signal?.addEventListener('abort', abort);
    if (time < Infinity) setTimeout(() => resolve(signal?.removeEventListener('abort', abort)), time);
  });
}

async function settled(promise) {
  let done = false;
  promise.finally(() => (done = true)).catch(() => undefined);
  while (!done) await vi.advanceTimersToNextTimerAsync();
  return promise;
}

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

/** A store whose transfers share `rate` bytes a second. `before(name, call)` may delay or fail a request. */
function modelled({ rate = Infinity, before = () => undefined } = {}) {
  const link = { rate, moving: 0, inFlight: 0, peak: 0, sent: 0, starts: [] };
  async function cross(size, call, report) {
    link.moving++;
    try {
      // Transfers that start together share the link from their first byte.
      await Promise.resolve();
      for (let left = size; left > 0;) {
        const each = Math.min(link.rate / link.moving, 80e6);
        const bytes = Math.min(left, Math.ceil(each / 10));
        await wait((bytes / each) * 1000, call);
        [left, link.sent] = [left - bytes, link.sent + bytes];
        report(bytes);
      }
    } finally {
      link.moving--;
    }
  }
  const request = async (name, call, size = 0, report = undefined) => {
    link.starts.push(performance.now());
    link.peak = Math.max(link.peak, ++link.inFlight);
    try {
      await before(name, call);
      await cross(size, call, report);
      await wait(ROUND_TRIP, call);
      return { name };
    } finally {
      link.inFlight--;
    }
  };
  const acknowledge = (call) => (bytes) => (call.onSent(bytes), call.onProgress());
  const bare = {
    ...createMemoryDriver(),
    head: (_, call) => request('head', call),
    list: (_, call) => request('list', call),
    copy: (_, __, ___, call) => request('copy', call),
    completeUpload: (_, __, ___, call) => request('complete', call),
    put: (_, [body], __, call) => request('put', call, body.length, acknowledge(call)),
    read: (_, { length }, sink, call) => request('read', call, length, (bytes) => sink(BYTES.subarray(0, bytes))),
  };
  const driver = withWrappers(bare, { prefix: '', log: recordingLog(), timeout: TIMEOUT });
  const calls = {
    put: (size, call) => driver.put('a', [BYTES.subarray(0, size)], DETAILS, call),
    read: (length) => driver.read({ key: 'a' }, { offset: 0, length }, () => undefined),
    copy: (size = 1) => driver.copy({ key: 'a', size }, 'b', {}),
    complete: (size) => driver.completeUpload({ key: 'a' }, [{ size }], DETAILS),
    list: () => driver.list({ prefix: '' }),
    head: () => driver.head('a'),
  };
  return { link, ...calls };
}

const slowDown = () => new StoreError('throttled', 'SlowDown');

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe('a fast link', () => {
  test.for([
    ['put', 64, 4 * KiB, 0],
    ['put', 16, 8 * MiB, 0],
    ['copy', 256, 1, 0],
    ['read', 64, 8 * MiB, 0],
    ['put', 64, 64 * KiB, 1],
    ['put', 64, MiB, 1],
  ])('starts %s %i times with %i bytes, within %i round trips', async ([name, count, size, roundTrips]) => {
    const { link, [name]: call } = modelled();
    await settled(times(count, () => call(size)));
    expect(link.starts.at(-1) - link.starts[0]).toBeLessThanOrEqual(roundTrips * ROUND_TRIP);
  });

  test('a store that is slow to answer is not taken for a slow link', async () => {
    const { link, put } = modelled({ before: (_, call) => wait(5000, call) });
    await settled(times(64, () => put(100 * KiB)));
    link.peak = 0;
    await settled(times(64, () => put(100 * KiB)));
    expect(link.peak).toBe(64);
  });

  test('nor is a busy CPU, which lets each upload write one slice in each turn of a second', async () => {
    const busy = async (_, call) => {
      for (let turn = 0; turn < 4; turn++) await wait(1000, call).then(() => call.onSent(256 * KiB));
    };
    const { link, put } = modelled({ before: busy });
    await settled(times(64, () => put(2 * MiB)));
    expect(link.peak).toBe(64);
  });
});

describe('a slow link', () => {
  test.for(['put', 'read'])(
    'carries few of %s at once, each only once, and more when it is fast again',
    async (name) => {
      const { link, [name]: call } = modelled({ rate: 250_000 });
      const size = name === 'put' ? MiB / 2 : MiB + 1;
      await settled(call(size));
      const all = times(16, () => call(size));
      await vi.advanceTimersByTimeAsync(10_000);
      expect(link.moving).toBeLessThan(10);
      await settled(all);
      expect(link).toMatchObject({ sent: 17 * size, starts: { length: 17 } });
      expect(performance.now() - link.starts[0]).toBeLessThan((link.sent / 250) * 1.05);

      link.rate = Infinity;
      await settled(times(64, () => call(2 * MiB)));
      link.peak = 0;
      await settled(times(64, () => call(2 * MiB)));
      expect(link.peak).toBe(64);
    },
  );

  test('lookups and small writes pass the uploads that wait, and a waiter can be cancelled', async () => {
    const { link, put, list } = modelled({ rate: 250_000 });
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    const uploads = times(40, () => failure(put(2 * MiB, { signal: controller.signal })));
    await settled(Promise.all([list(), put(100)]));
    expect(link.starts).toHaveLength(16 + 2);
    controller.abort();
    expect(new Set((await uploads).map(({ kind }) => kind))).toEqual(new Set(['aborted']));
  });

  test('a request that our own traffic holds up is not cut, but a dead one is', async () => {
    const delays = [TIMEOUT * 0.9, Infinity, 0];
    const { link, put, head } = modelled({
      rate: 25_000,
      before: (name, call) => name === 'head' && wait(delays.shift(), call),
    });
    const upload = put(4 * MiB);
    await settled(head());
    expect(delays).toHaveLength(2);
    await settled(head());
    expect([delays, link.moving]).toEqual([[], 1]);
    await settled(upload);
  });

  test('when it dies, the uploads that wait fail within the timeout too', async () => {
    const { link, put } = modelled({ before: (_, call) => wait(Infinity, call) });
    const errors = await settled(times(64, () => failure(put(MiB))));
    expect(new Set(errors.map(({ kind }) => kind))).toEqual(new Set(['timeout']));
    expect(performance.now() - link.starts[0]).toBeLessThan(TIMEOUT * 1.1);
  });

  test('behind a proxy that acknowledges everything, overdue replies reduce the uploads', async () => {
    const swallow = (_, call) => (call.onSent(MiB), wait(link.inFlight > 8 ? Infinity : 0, call));
    const { link, put } = modelled({ before: (name, call) => wait(50).then(() => swallow(name, call)) });
    expect(await settled(times(16, () => put(MiB)))).toHaveLength(16);
  });
});

describe('a store that throttles', () => {
  test('gets fewer requests at once, and all of them again afterwards', async () => {
    let [capacity, refusals] = [8, 0];
    const before = async () => {
      if (link.inFlight > capacity) throw (refusals++, await wait(1), slowDown());
    };
    const { link, copy } = modelled({ before });
    const work = () =>
      times(64, async () => {
        for (let round = 0; round < 10; round++) await copy();
      });
    await settled(work());
    expect(refusals).toBeLessThan(200);
    capacity = Infinity;
    await settled(work());
    link.peak = 0;
    await settled(times(64, () => copy()));
    expect(link.peak).toBe(64);
  });

  test('is named as the reason, even if the deadline cuts the last attempt', async () => {
    const { head } = modelled({ before: (_, call) => wait(14_000, call).then(() => Promise.reject(slowDown())) });
    expect((await settled(failure(head()))).message).toMatch(/^SlowDown \(gave up after \d+ attempts/);
  });

  test.for([
    [7000, 7000],
    [3_600_000, TIMEOUT / 2],
  ])('that asks for a pause of %i ms gets %i', async ([asked, given]) => {
    const before = (_, call) => link.starts.length === 1 && (call.onRetryAfter(asked), Promise.reject(slowDown()));
    const { link, head } = modelled({ before });
    await settled(head());
    expect(link.starts[1] - link.starts[0]).toBe(given);
  });
});

describe('a store that works in silence', () => {
  const taking = (time) => modelled({ before: (_, call) => wait(time, call) });

  test('has the whole timeout for a listing, and no more', async () => {
    expect(await settled(taking(TIMEOUT * 0.9).list())).toEqual({ name: 'list' });
    expect(await settled(failure(taking(TIMEOUT * 1.1).list()))).toMatchObject({ kind: 'timeout' });
  });

  test('a listing on a dead connection is overtaken by another, and then ended', async () => {
    const { link, list } = modelled({ before: (_, call) => wait(link.starts.length === 1 ? Infinity : 0, call) });
    await settled(list());
    await vi.advanceTimersByTimeAsync(0);
    expect([link.starts[1] - link.starts[0], link.inFlight, vi.getTimerCount()]).toEqual([TIMEOUT / 4, 0, 0]);
  });

  test.for(['copy', 'complete'])('has longer for a large %s', async (name) => {
    const { link, [name]: call } = taking(TIMEOUT * 10);
    await settled(call(4 * GiB));
    expect(link.starts).toHaveLength(1);
  });

  test.for(['copy', 'complete'])('has twice as long each time that a %s is tried again', async (name) => {
    const { [name]: call } = taking(TIMEOUT * 3);
    const outcome = () =>
      settled(
        call(MiB).then(
          () => 'done',
          ({ kind }) => kind,
        ),
      );
    expect([await outcome(), await outcome(), await outcome()]).toEqual(['timeout', 'timeout', 'done']);
    expect(await outcome()).toBe('timeout');
  });
});

test('a long upload that always fails at its end is sent five times, and the reason is told', async () => {
  const failAtEnd = async (_, call) => {
    for (let step = 0; step < 10; step++) await wait(10_000).then(call.onProgress);
    throw new StoreError('unavailable', 'InternalError');
  };
  const error = await settled(failure(modelled({ before: failAtEnd }).put(MiB)));
  expect(error.message).toBe('InternalError (gave up after 5 attempts)');
});
