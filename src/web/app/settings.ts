// What the browser remembers for this server. Where storage is blocked, it lasts as long as the page.
import { useSyncExternalStore } from 'react';
import type { Theme } from '../react/index.js';

interface Settings {
  token?: string;
  theme?: Theme;
  view?: 'list' | 'grid';
}

const KEY = 'bucketmount';
const listeners = new Set<() => void>();

function load(): Settings {
  try {
    return { ...(JSON.parse(localStorage.getItem(KEY) ?? '{}') as Settings) };
  } catch {
    return {};
  }
}

let settings = load();

export function remember(changes: Settings): void {
  settings = { ...settings, ...changes };
  for (const listener of listeners) listener();
  try {
    localStorage.setItem(KEY, JSON.stringify({ ...load(), ...changes }));
  } catch {
    // It is still kept in memory.
  }
}

function subscribe(listener: () => void) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export const useSettings = () => useSyncExternalStore(subscribe, () => settings);
