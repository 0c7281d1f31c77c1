// Requests to one web server: its credentials, its redirects, and the size and version of a file on it.
import { KiB } from '../../support/units.js';
import type { Call, DescribedObject, ObjectHeaders } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import {
  ENOUGH,
  exchange,
  extentOf,
  holdsContent,
  type HttpClient,
  kindOfStatus,
  type Reply,
  type ReplyHead,
  type Request,
} from '../exchange.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** How servers refuse HEAD alone. A URL that is signed for GET gives 403. */
const HEAD_REFUSALS = new Set([400, 403, 405, 501]);
/** Reading this much of an unwanted reply costs less than a new connection. */
const WORTH_DRAINING = 64 * KiB;

type Headers = Record<string, string>;

export interface Answer extends Reply {
  /** Where the redirects led. */
  url: URL;
}

export type FileFacts = Omit<DescribedObject, 'key'>;

export class Site {
  constructor(
    private readonly client: HttpClient,
    private readonly origin: string,
    /** Sent to `origin` only. */
    private readonly secretHeaders: Headers,
  ) {}

  /** Follows no redirect. */
  send(request: Request): Promise<Reply> {
    const secrets = request.url.origin === this.origin ? this.secretHeaders : {};
    const headers = { 'user-agent': 'bucketmount', ...secrets, 'accept-encoding': 'identity', ...request.headers };
    return exchange(this.client, { ...request, headers });
  }

  async request(request: Request): Promise<Answer> {
    let { url } = request;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const reply = await this.send({ ...request, url });
      const location = reply.headers.get('location');
      if (!REDIRECTS.has(reply.status) || location === undefined) return { ...reply, url };
      url = redirected(url, location);
    }
    throw new StoreError('invalid', `${shown(request.url)} redirects more than ${MAX_REDIRECTS} times`);
  }

  /** Tries increasingly expensive requests until one reveals the size. `at` is where the redirects led. */
  async stat(url: URL, call?: Call): Promise<{ facts: FileFacts; at: URL } | 'directory'> {
    // Servers show that a name is a directory by redirecting to it with a final slash.
    const isDirectory = (answer: Answer) => answer.url.pathname === `${url.pathname}/`;
    let answer = await this.request({ method: 'HEAD', url, headers: {}, call });
    const needsGet = answer.status === 200 ? extentOf(answer).size === undefined : HEAD_REFUSALS.has(answer.status);
    let counted = 0;
    const receive = (head: ReplyHead) => {
      if (!holdsContent(head)) return undefined;
      const { start, end, size } = extentOf(head);
      if (size !== undefined && end - start > WORTH_DRAINING) throw ENOUGH;
      counted = 0;
      return (chunk: Uint8Array) => {
        counted += chunk.length;
        call?.onProgress?.();
      };
    };
    if (needsGet && !isDirectory(answer)) {
      answer = await this.request({ method: 'GET', url, headers: { range: 'bytes=0-0' }, call, receive });
      if (answer.status === 416 || (answer.status === 206 && extentOf(answer).size === undefined)) {
        answer = await this.request({ method: 'GET', url, headers: {}, call, receive });
      }
    }
    if (isDirectory(answer)) return 'directory';
    if (!holdsContent(answer)) throw failure(answer, url);
    return { facts: factsOf(answer, extentOf(answer).size ?? counted), at: answer.url };
  }

  close(): void {
    this.client.close();
  }
}

function redirected(from: URL, location: string): URL {
  const url = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (url?.protocol === 'https:' || url?.protocol === from.protocol) return url;
  throw new StoreError('invalid', `${shown(from)} redirects to an address that is malformed or less secure`);
}

/** The size, then the ETag or else Last-Modified, where the server sends one. */
export function versionOf({ headers }: ReplyHead, size: number): string {
  return `${size} ${headers.get('etag') ?? headers.get('last-modified') ?? ''}`;
}

/** Asks the server to refuse any other version. A weak ETag never satisfies If-Match, so only we compare those. */
export function conditionFor(version: string): Headers {
  const validator = version.slice(version.indexOf(' ') + 1);
  if (validator.startsWith('"')) return { 'if-match': validator };
  return validator.endsWith(' GMT') ? { 'if-unmodified-since': validator } : {};
}

function factsOf(reply: ReplyHead, size: number): FileFacts {
  const headers: ObjectHeaders = {
    contentType: reply.headers.get('content-type'),
    contentEncoding: reply.headers.get('content-encoding'),
    contentLanguage: reply.headers.get('content-language'),
    contentDisposition: reply.headers.get('content-disposition'),
    cacheControl: reply.headers.get('cache-control'),
  };
  return {
    version: versionOf(reply, size),
    size,
    modified: Date.parse(reply.headers.get('last-modified') ?? '') || 0,
    details: { headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value)), metadata: {} },
  };
}

/** Without the query, which may hold a signature. */
export function shown(url: URL): string {
  return url.origin + url.pathname;
}

export function failure({ status }: ReplyHead, url: URL): StoreError {
  return new StoreError(kindOfStatus(status), `${shown(url)} answered HTTP ${status}`);
}
