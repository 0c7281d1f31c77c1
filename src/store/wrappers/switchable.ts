import type { Driver } from '../driver.js';
import { forwardTo } from './forward.js';

/** A driver that hands each call to whichever is current. All of them must offer the same calls. */
export function switchable(current: () => Driver): Driver {
  type Calls = Record<string, (...args: unknown[]) => unknown>;
  const driver = forwardTo(current());
  const calls = Object.entries(driver)
    .filter(([, member]) => typeof member === 'function')
    .map(([name]) => [name, (...args: unknown[]) => (current() as unknown as Calls)[name]?.(...args)] as const);
  return { ...driver, ...Object.fromEntries(calls) };
}
