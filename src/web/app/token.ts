// The printed link has the token in its fragment, which is never sent to a server. A cookie would also reach every other
// port of this host.
import { remember } from './settings.js';

export const tokenIn = (link: string): string | undefined =>
  new URLSearchParams(link.split('#')[1]).get('token') ?? undefined;

/** Also removes it from the address bar and the history. */
export function takeTokenFromLink(): void {
  const token = tokenIn(location.hash);
  if (token === undefined) return;
  const rest = new URLSearchParams(location.hash.slice(1));
  rest.delete('token');
  history.replaceState(null, '', rest.size > 0 ? `#${rest.toString()}` : location.pathname);
  remember({ token });
}
