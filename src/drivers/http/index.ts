// http:// and https:// sources.
import { createHash } from 'node:crypto';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { unescape } from 'node:querystring';
import { UserError } from '../../support/user-error.js';
import { isStoreError } from '../../store/errors.js';
import type { Provider } from '../../store/provider.js';
import { createClient } from '../exchange.js';
import { refuseOtherOptions } from '../settings.js';
import { HttpDriver } from './driver.js';
import { shown, Site } from './site.js';

const PROBE_TIMEOUT_MS = 10_000;
const CREDENTIALS_HELP = 'An HTTP source takes credentials from --header, or from user:password@ in its URL';

export const connect: Provider = async (source) => {
  refuseOtherOptions(source, ['header', 'caBundle', 'anonymous']);
  const { scheme, location, options } = source;
  if (!URL.canParse(`${scheme}://${location}`)) {
    throw new UserError(`The source is not a valid URL. Write it as ${scheme}://host/path`);
  }
  const url = new URL(`${scheme}://${location}`);
  const headers = { ...basicAuthorization(url), ...Object.fromEntries((options.header ?? []).map(parseHeader)) };
  url.username = url.password = url.hash = '';

  const site = new Site(createClient(url.origin, options), url.origin, headers);
  if (!url.pathname.endsWith('/') && (await isDirectory(site, url))) url.pathname += '/';
  const onlyFile = unescape(url.pathname.slice(url.pathname.lastIndexOf('/') + 1)).replace(/[/\0]/g, '_');
  // A query may choose the content, and may be a secret.
  const query = url.search && `?${createHash('sha256').update(url.search).digest('hex').slice(0, 16)}`;
  return {
    driver: new HttpDriver(site, url, onlyFile || undefined),
    prefix: '',
    identity: shown(url) + query,
    credentialsHelp: CREDENTIALS_HELP,
  };
};

async function isDirectory(site: Site, url: URL): Promise<boolean> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), PROBE_TIMEOUT_MS);
  try {
    return (await site.stat(url, { signal: stalled.signal, onProgress: () => timer.refresh() })) === 'directory';
  } catch (error) {
    site.close();
    if (!isStoreError(error)) throw error;
    const reason = error.kind === 'aborted' ? `no answer from ${url.host}` : error.message;
    const remedy = isStoreError(error, 'unauthenticated', 'denied') ? CREDENTIALS_HELP : 'Check the URL';
    throw new UserError(`Cannot open ${shown(url)}: ${reason}. ${remedy}`, { cause: error });
  } finally {
    clearTimeout(timer);
  }
}

function basicAuthorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}` };
}

function parseHeader(line: string, index: number): [string, string] {
  const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(line) ?? [];
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new UserError(`--header number ${index + 1} must be one line of the form "Name: value"`);
  }
  return [name.toLowerCase(), value.trim()];
}
