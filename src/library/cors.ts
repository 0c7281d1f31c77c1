// Finds out whether a browser could use an upload link, by sending the preflight that it would. That takes no right to
// read the bucket's CORS rules, and works on every provider.
import { LRUCache } from 'lru-cache';
import { createClient, exchange } from '../drivers/exchange.js';
import type { SignedLink } from '../store/driver.js';

/** In milliseconds. */
const TIMEOUT = 20_000;
const answers = new LRUCache<string, Promise<string | undefined>>({ max: 1000, ttl: 60_000 });

const isLoopback = ({ hostname }: URL) => /^(127\.[\d.]+|\[::1\]|(.+\.)?localhost)$/.test(hostname);

async function preflight(url: URL, origin: string, names: string[]): Promise<string | undefined> {
  const client = createClient(url.origin, {});
  try {
    const asked = { origin, 'access-control-request-method': 'PUT', 'access-control-request-headers': names.join() };
    const call = { signal: AbortSignal.timeout(TIMEOUT) };
    const { status, headers } = await exchange(client, { method: 'OPTIONS', url, headers: asked, call });
    const allows = (what: string, value: string) =>
      (headers.get(`access-control-allow-${what}`) ?? '')
        .split(',')
        .some((item) => ['*', value.toLowerCase()].includes(item.trim().toLowerCase()));
    const isAllowed =
      allows('origin', origin) && allows('methods', 'PUT') && names.every((name) => allows('headers', name));
    return status < 300 && isAllowed
      ? undefined
      : `the bucket has no CORS rule that lets ${origin} PUT with ${names.join(', ')}`;
  } catch (error) {
    return `the bucket's CORS rules could not be tried: ${(error as Error).message}`;
  } finally {
    client.close();
  }
}

/** Why a page at `origin` could not PUT to the link, if it could not. */
export async function corsObjection(link: SignedLink, origin: string): Promise<string | undefined> {
  const [url, page] = [new URL(link.url), URL.canParse(origin) ? new URL(origin) : undefined];
  if (page?.origin !== origin) return 'the origin is not that of a web page';
  if (url.origin === origin) return undefined;
  if (isLoopback(url) && !isLoopback(page)) return "the bucket's address is local to this machine";
  if (page.protocol === 'https:' && url.protocol === 'http:' && !isLoopback(url)) return 'the bucket is not on https';
  const names = Object.keys(link.headers).sort();
  // Where the bucket is not in the host's name, it is the first part of the path.
  const question = JSON.stringify([url.origin, url.pathname.split('/').slice(1, -1)[0], origin, names]);
  const answer = answers.get(question) ?? preflight(url, origin, names);
  if (!answers.has(question)) answers.set(question, answer);
  return answer;
}
