import type { ErrorCode, Failure, Result } from './types.js';

export interface ClientOptions {
  /** Where the API is, such as `/api`. Outside a browser it must be absolute. */
  baseUrl: string;
  /** Sent as `Authorization: Bearer`. */
  token?: string;
  headers?: Record<string, string> | (() => Record<string, string> | Promise<Record<string, string>>);
  credentials?: 'omit' | 'same-origin' | 'include';
  fetch?: typeof fetch;
}

export interface CallOptions {
  signal?: AbortSignal;
}

/** A failed call. With the code `network` there was no answer, and `status` is 0. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly code: ErrorCode | 'network';
  readonly status: number;

  constructor({ code, status, message }: Omit<Failure, 'code'> & { code: ErrorCode | 'network' }) {
    super(message);
    this.code = code;
    this.status = status;
  }
}

export const noAnswer = () => new ApiError({ code: 'network', status: 0, message: 'The server cannot be reached' });

/** The value of one item of a batch. Throws its failure. */
export function valueOf<Value>(result: Result<Value> | undefined): Value {
  if (!result) throw new ApiError({ code: 'internal', status: 500, message: 'The answer lacks an item' });
  if (result.error) throw new ApiError(result.error);
  return result.value;
}

const CODES: Record<number, ErrorCode> = { 401: 'not-signed-in', 403: 'denied', 404: 'not-found', 413: 'too-large' };

function parse(text: string): { error?: Partial<Failure>; results?: unknown } | undefined {
  try {
    return JSON.parse(text) as object;
  } catch {
    return undefined;
  }
}

/** The answer may be a bucket's or a proxy's, which does not have our shape. */
export function failureOf(status: number, text: string): ApiError {
  const { code = CODES[status] ?? 'unavailable', message = `The request failed with status ${status}` } =
    parse(text)?.error ?? {};
  return new ApiError({ code, status, message });
}

interface Call extends CallOptions {
  query?: object;
  body?: object;
  headers?: Record<string, string>;
}

export class Connection {
  constructor(readonly options: ClientOptions) {}

  url(route: string, query: object = {}): string {
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
    return `${this.options.baseUrl.replace(/\/$/, '')}${route}${search && `?${search}`}`;
  }

  async send(method: string, route: string, { query, body, headers: own, signal }: Call): Promise<Response> {
    const { token, credentials, headers: given, fetch: send = fetch } = this.options;
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
      ...(typeof given === 'function' ? await given() : given),
      ...own,
    };
    try {
      return await send(this.url(route, query), { method, headers, body: JSON.stringify(body), credentials, signal });
    } catch (error) {
      throw signal?.aborted ? error : noAnswer();
    }
  }

  async json<Value>(method: string, route: string, call: Call): Promise<Value> {
    const response = await this.send(method, route, call);
    const text = await response.text();
    const answer = parse(text);
    // A batch in which every item failed has an error's status, and its results too.
    if (!answer || (!response.ok && !answer.results)) throw failureOf(response.status, text);
    return answer as Value;
  }

  get<Value>(route: string, { signal, ...query }: CallOptions & Record<string, unknown> = {}): Promise<Value> {
    return this.json('GET', route, { query, signal });
  }

  post<Value>(route: string, { signal, ...body }: CallOptions & Record<string, unknown>): Promise<Value> {
    return this.json('POST', route, { body, signal });
  }
}
