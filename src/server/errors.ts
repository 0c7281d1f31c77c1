// The API's one error shape, and what each failure may tell the caller and the log.
import { isStoreError, NotSignedIn, type StoreErrorKind } from '../index.js';
import type { ErrorCode, Failure } from '../web/client/types.js';

export const STATUSES = {
  invalid: 400,
  'not-signed-in': 401,
  denied: 403,
  'read-only': 403,
  'not-found': 404,
  exists: 409,
  conflict: 409,
  'too-large': 413,
  'bad-range': 416,
  internal: 500,
  unsupported: 501,
  unavailable: 502,
  'no-space': 507,
} satisfies Record<ErrorCode, number>;

const CODES: Record<StoreErrorKind, ErrorCode> = {
  'not-found': 'not-found',
  'no-bucket': 'not-found',
  'no-upload': 'not-found',
  precondition: 'conflict',
  'source-changed': 'conflict',
  archived: 'conflict',
  // The bucket refuses the server's own credentials, which signing in cannot cure.
  unauthenticated: 'unavailable',
  denied: 'denied',
  'read-only': 'read-only',
  'key-too-long': 'invalid',
  'metadata-too-large': 'invalid',
  'object-too-large': 'too-large',
  'no-space': 'no-space',
  invalid: 'invalid',
  aborted: 'invalid',
  unsupported: 'unsupported',
  throttled: 'unavailable',
  unavailable: 'unavailable',
  timeout: 'unavailable',
};

export class HttpError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

export const notSignedIn = () => new HttpError('not-signed-in', 'Sign in first');
export const notFound = (path: string) => new HttpError('not-found', `"${path}" does not exist`);
export const alreadyExists = (path: string) => new HttpError('exists', `"${path}" already exists`);

/** For a write that may replace nothing, a failed condition means that something is there. */
export async function unlessExists<Value>(path: string, noClobber: boolean, write: Promise<Value>): Promise<Value> {
  try {
    return await write;
  } catch (error) {
    throw noClobber && isStoreError(error, 'precondition') ? alreadyExists(path) : error;
  }
}

/** Undefined for a fault of the server or the application, whose message is not for the caller. */
function explain(error: unknown, prefix: string): [ErrorCode, string] | undefined {
  if (error instanceof HttpError) return [error.code, error.message];
  if (error instanceof NotSignedIn) return explain(notSignedIn(), prefix);
  if (!isStoreError(error)) return undefined;
  // What `authorize` threw is the application's own, and so is the prefix.
  const message = error.message.replace(/(: authorize failed).*/s, '$1');
  return [CODES[error.kind], prefix ? message.replaceAll(prefix, '') : message];
}

export function failureOf(error: unknown, onFault: (error: unknown) => void, prefix = ''): Failure {
  const explained = explain(error, prefix);
  if (!explained) onFault(error);
  const [code, message] = explained ?? ['internal', 'The server failed. Its log has the cause'];
  return { code, status: STATUSES[code], message };
}

export function responseTo(error: unknown, onFault: (error: unknown) => void, prefix?: string): Response {
  const failure = failureOf(error, onFault, prefix);
  const headers = error instanceof HttpError ? error.headers : {};
  return Response.json({ error: failure }, { status: failure.status, headers });
}

/** An application's error may quote the credentials of the request, or a URL that has a password or a signature. */
export function describeFault(error: unknown, request?: Request): string {
  const sent = ['authorization', 'cookie'].flatMap((name) => request?.headers.get(name)?.split(/[\s;=]+/) ?? []);
  const text = (error instanceof Error ? error.stack : undefined) ?? String(error);
  return sent
    .filter((word) => word.length >= 8)
    .reduce((shown, word) => shown.replaceAll(word, '***'), text)
    .replace(/(?<=:\/\/)[^\s/]+(?=@)|(?<=:\/\/\S*\?)\S+/g, '***');
}
