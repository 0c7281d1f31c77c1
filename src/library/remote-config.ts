// Fetches a config file from a URL, over the drivers' HTTP client, which knows the proxy variables.
import { unescape } from 'node:querystring';
import { withoutUrlSecrets } from '../config/query.js';
import { decodeText } from '../config/text-file.js';
import { createClient, exchange, kindOfStatus } from '../drivers/exchange.js';
import { isStoreError, StoreError } from '../store/errors.js';
import { UserError } from '../support/user-error.js';

const FETCH_TIMEOUT_MS = 15_000;

export interface RemoteConfig {
  url: string;
  headers?: Record<string, string>;
  caBundle?: string;
}

function headersFor({ username, password }: URL, given: Record<string, string> = {}): Record<string, string> {
  const user = Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64');
  return {
    ...((username || password) && { authorization: `Basic ${user}` }),
    ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value])),
  };
}

/** It follows no redirect, which would take the headers to another host. */
export async function fetchConfig({ url: text, headers, caBundle }: RemoteConfig, stop?: AbortSignal): Promise<string> {
  if (!URL.canParse(text)) throw new UserError('config is not a valid URL');
  const [url, name] = [new URL(text), withoutUrlSecrets(text)];
  const client = createClient(url.origin, { caBundle });
  const timeout = AbortSignal.timeout(FETCH_TIMEOUT_MS);
  const call = { signal: stop ? AbortSignal.any([stop, timeout]) : timeout };
  try {
    const { status, body } = await exchange(client, { method: 'GET', url, headers: headersFor(url, headers), call });
    if (status !== 200) throw new StoreError(status < 400 ? 'invalid' : kindOfStatus(status), `HTTP ${status}`);
    return decodeText(body, name);
  } catch (error) {
    if (!isStoreError(error)) throw error;
    const cause = timeout.aborted ? new StoreError('timeout', 'no answer') : error;
    throw new UserError(`Cannot fetch the config file ${name} (${cause.message})`, { cause });
  } finally {
    client.close();
  }
}
