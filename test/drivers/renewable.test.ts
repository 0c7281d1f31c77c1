import { afterEach, expect, test, vi } from 'vitest';
import { Renewable } from '../../src/drivers/renewable.js';

const MINUTE = 60_000;

afterEach(() => vi.useRealTimers());

test('a credential is renewed ahead of its expiry, and outlasts a renewal that fails', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: 0 });
  const renewable = new Renewable();
  let [calls, isDown] = [0, false];
  const fetch = async () => {
    calls++;
    if (isDown) throw new Error('down');
    return { value: calls, expires: Date.now() + 60 * MINUTE };
  };
  const at = async (minutes) => {
    vi.setSystemTime(minutes * MINUTE);
    const values = await Promise.all([renewable.current(fetch), renewable.current(fetch)]);
    await new Promise(setImmediate);
    return [...new Set(values), calls];
  };

  expect([await at(0), await at(54), await at(56), await at(57)]).toEqual([
    [1, 1],
    [1, 1],
    [1, 2],
    [2, 2],
  ]);
  isDown = true;
  expect([await at(112), await at(112.1), await at(113)]).toEqual([
    [2, 3],
    [2, 3],
    [2, 4],
  ]);
  await expect(at(116)).rejects.toThrow('down');
});
