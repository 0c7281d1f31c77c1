import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { withReport } from '../../src/cli/objects/progress.js';
import { timeLeft } from '../../src/cli/output.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('the time left follows the recent pace', () => {
  const estimate = timeLeft();
  const after = (seconds, done, left) => (vi.advanceTimersByTime(seconds * 1000), estimate(done, left));
  expect(after(1, 0, 100)).toBe('');
  expect(after(9, 10, 90)).toBe(', 1m 30s left');
  expect(after(60, 10, 90)).toBe(', 10m 21s left');
  after(30, 20, 7300);
  expect(after(30, 50, 7270)).toBe(', 2h 1m left');
});

test('a progress bar shows it, as a lower bound until every file is listed', async () => {
  const drawn = [];
  const stderr = { isTTY: true, columns: 80, write: (text) => drawn.push(text) };
  const spy = vi.spyOn(process, 'stderr', 'get').mockReturnValue(stderr);
  await withReport({ json: true }, {}, async (report) => {
    report.expect(100 << 20);
    report.advance(1 << 20);
    vi.advanceTimersByTime(200);
    report.listed();
    vi.advanceTimersByTime(200);
  }).finally(() => spy.mockRestore());
  expect(drawn[0]).toContain('0 of 1 file, 1.0 MiB of 100.0 MiB, over 20s left');
  expect(drawn[1]).toContain('100.0 MiB, 40s left');
});
