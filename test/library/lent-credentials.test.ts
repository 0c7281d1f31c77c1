import { EventEmitter } from 'node:events';
import { afterEach, expect, test, vi } from 'vitest';
import { lendCredentials } from '../../src/daemon/lent-credentials.js';

const MINUTE = 60_000;

afterEach(() => vi.useRealTimers());

test('a daemon is sent new credentials before the old ones expire, for as long as it runs', async () => {
  vi.useFakeTimers();
  let issued = 0;
  const credentials = vi.fn(() => ({ accessToken: `token ${++issued}`, expiration: Date.now() + 60 * MINUTE }));
  const { sendable, lendTo } = await lendCredentials({ members: [{ credentials }, { credentials }] });
  expect(structuredClone(sendable).members[1].credentials.fields.accessToken).toBe('token 1');

  const sent = [];
  const daemon = Object.assign(new EventEmitter(), {
    connected: true,
    send: ({ fields }) => sent.push(fields.accessToken),
  });
  lendTo(daemon);
  await vi.advanceTimersByTimeAsync(54 * MINUTE);
  expect(sent).toEqual([]);
  credentials.mockRejectedValueOnce(new Error('down'));
  await vi.advanceTimersByTimeAsync(2 * MINUTE);
  expect(sent).toEqual(['token 1', 'token 2']);

  Object.assign(daemon, { connected: false }).emit('disconnect');
  await vi.advanceTimersByTimeAsync(120 * MINUTE);
  expect(credentials).toHaveBeenCalledTimes(3);
});
