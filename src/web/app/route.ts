// Where the user is. It is kept in the URL's fragment, so that Back, reloading and bookmarks work.
import { useSyncExternalStore } from 'react';

export interface Route {
  store?: string;
  /** Another bucket of the store's account. */
  bucket?: string;
  path?: string;
  page?: string;
}

export function hrefOf(route: Route): string {
  const given = Object.entries(route).filter((pair): pair is [string, string] => Boolean(pair[1]));
  return `#${new URLSearchParams(given).toString().replaceAll('%2F', '/')}`;
}

export function go(route: Route): void {
  location.hash = hrefOf(route);
}

function subscribe(listener: () => void) {
  addEventListener('hashchange', listener);
  return () => removeEventListener('hashchange', listener);
}

export function useRoute(): Route {
  return Object.fromEntries(new URLSearchParams(useSyncExternalStore(subscribe, () => location.hash).slice(1)));
}
