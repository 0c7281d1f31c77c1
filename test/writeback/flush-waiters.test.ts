import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { Change } from '../../src/writeback/queue/change.js';
import { FlushWaiters } from '../../src/writeback/queue/flush-waiters.js';

const TIMEOUT = 60_000;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A caller whose change failed once, and has since moved bytes for three timeouts. */
async function afterLongRetry() {
  const change = new Change('a', { kind: 'delete' });
  const pending = new Map([['a', change]]);
  const waiters = new FlushWaiters(pending, { expedite: () => undefined }, undefined, undefined, TIMEOUT);
  const caller = { outcome: 'waiting' };
  waiters.wait(change).then(
    () => (caller.outcome = 'stored'),
    ({ message }) => (caller.outcome = message),
  );
  change.announce(new StoreError('unavailable', 'first failure'));
  for (let step = 0; step < 30; step++)
    await vi.advanceTimersByTimeAsync(TIMEOUT / 10).then(() => waiters.progressed());
  expect(caller.outcome).toBe('waiting');
  return { change, pending, caller };
}

test('a caller waits for a retry that moves bytes', async () => {
  const { change, pending, caller } = await afterLongRetry();
  pending.clear();
  change.announce();
  await vi.advanceTimersByTimeAsync(0);
  expect(caller.outcome).toBe('stored');
});

test('it gives up when that retry fails too', async () => {
  const { change, caller } = await afterLongRetry();
  change.announce(new StoreError('unavailable', 'second failure'));
  await vi.advanceTimersByTimeAsync(0);
  expect(caller.outcome).toBe('second failure');
});

test('it gives up when the bytes stop', async () => {
  const { caller } = await afterLongRetry();
  await vi.advanceTimersByTimeAsync(TIMEOUT / 4);
  expect(caller.outcome).toBe('first failure');
});
