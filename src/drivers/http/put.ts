// Sends one file to a web server.
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { sizeOf, type Body, type Call, type ObjectInfo, type WriteOptions } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { encodeStrictly, headersOfDetails } from '../../store/links.js';
import { conditionFor, failure, shown, versionOf, type Site } from './site.js';

/** These say where the request goes and ends, which is the client's to say. */
const FRAMING = ['host', 'content-length', 'transfer-encoding', 'connection'];

function checked([name, value]: [string, string]): [string, string] {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    if (!FRAMING.includes(name.toLowerCase())) return [name.toLowerCase(), value];
  } catch {
    // Reported below, without the value, which may be a secret.
  }
  throw new StoreError('invalid', `the header ${JSON.stringify(name)} cannot be sent with that name and value`);
}

export async function putFile(
  site: Site,
  address: URL,
  body: Body,
  { details, expect, choices }: WriteOptions,
  call?: Call,
): Promise<Omit<ObjectInfo, 'key'>> {
  if (Object.keys(details.metadata).length > 0) {
    throw new StoreError('unsupported', 'a web server has no metadata: send it in headers of its own');
  }
  const { headers: own = {}, query = {} } = choices?.request ?? {};
  const url = new URL(address);
  // Appended as text: a signed query must keep its spelling.
  const added = Object.entries(query).map((pair) => pair.map(encodeStrictly).join('='));
  url.search = [url.search.slice(1), ...added].filter(Boolean).join('&');
  const headers = {
    ...headersOfDetails(details, ''),
    ...(expect === null ? { 'if-none-match': '*' } : expect && conditionFor(expect)),
    ...Object.fromEntries(Object.entries(own).map(checked)),
  };
  const reply = await site.send({ method: 'PUT', url, headers, body, call });
  if (reply.status >= 400) throw failure(reply, url);
  if (reply.status >= 300) throw new StoreError('invalid', `${shown(url)} redirects, which a PUT does not follow`);
  const size = sizeOf(body);
  return { size, version: versionOf(reply, size), modified: Date.now() };
}
