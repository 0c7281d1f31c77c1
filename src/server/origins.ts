// Refuses a foreign Host, which stops DNS rebinding, and a foreign Origin, which stops forged requests.
import { isIP } from 'node:net';
import { HttpError } from './errors.js';

/** No DNS answer can make these mean another site. */
const isLiteral = (name: string) => name === 'localhost' || isIP(name.replace(/^\[|\]$/g, '')) !== 0;

const hostOf = (origin: string) => (URL.canParse(origin) ? new URL(origin).host : undefined);

/** Gives the origin that the caller used to reach us. */
export function checkOrigins(request: Request, origins: readonly string[] = []): string {
  const url = new URL(request.url);
  const host = request.headers.get('host')?.toLowerCase() ?? url.host;
  const listed = (name: string | null) => origins.find((origin) => hostOf(origin) === name);
  if (!listed(host) && !isLiteral(host.replace(/:\d+$/, ''))) {
    throw new HttpError('denied', 'This host name is not among the origins that the server was given');
  }
  const origin = request.headers.get('origin');
  if (origin !== null && !origins.includes(origin) && (listed(host) || hostOf(origin) !== host)) {
    throw new HttpError('denied', 'Requests from this origin are not allowed');
  }
  return listed(request.headers.get('x-forwarded-host')) ?? listed(host) ?? `${url.protocol}//${host}`;
}
