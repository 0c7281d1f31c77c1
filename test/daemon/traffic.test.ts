import { afterEach, expect, test, vi } from 'vitest';
import { Traffic } from '../../src/daemon/monitoring/traffic.js';
import { StoreError } from '../../src/store/errors.js';

afterEach(() => void vi.restoreAllMocks());

test('a rate covers the last ten seconds, and a total all of them', () => {
  const clock = vi.spyOn(performance, 'now');
  const traffic = new Traffic(() => 'cat');
  for (let second = 100; second < 130; second++) {
    clock.mockReturnValue(second * 1000);
    traffic.moved('download', second < 125 ? 1000 : 3000);
  }
  clock.mockReturnValue(129_999);
  expect(traffic.report().bytesPerSecond).toEqual({ download: 2000, upload: 0 });
  clock.mockReturnValue(140_000);
  expect(traffic.report()).toMatchObject({ bytes: { download: 40_000 }, bytesPerSecond: { download: 0 } });
});

test('programs past the first 64 share one name, and no request goes uncounted', () => {
  let calls = 0;
  const traffic = new Traffic(() => `program-${calls++ % 100}`);
  for (let request = 0; request < 200; request++) traffic.began('list');
  const { programs } = traffic.report();
  expect(Object.keys(programs)).toHaveLength(65);
  expect([programs['program-63'].A, programs['(other)'].A]).toEqual([2, 72]);
});

test('an answer such as "not found" is no error', () => {
  const traffic = new Traffic(() => 'cat');
  for (const kind of ['denied', 'not-found', 'precondition']) traffic.ended('head', 0, new StoreError(kind, kind));
  const { errors, lastError } = traffic.report();
  expect([errors, lastError.message]).toEqual([{ denied: 1 }, 'denied']);
});
