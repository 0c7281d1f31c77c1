// A proxy or load balancer may answer in the store's place. Its reply says nothing about the object or the request.
import { StoreError } from '../store/errors.js';
import type { Reply } from './network/client.js';
import type { ReplyHead } from './network/reply-parser.js';

/** Statuses that mean the same from a gateway as from the store, or that only a store sends. */
const UNAMBIGUOUS_STATUSES = new Set([401, 412, 413, 414, 416, 429, 503]);

export class GatewayReply extends StoreError {
  constructor(
    subject: string,
    readonly status: number,
  ) {
    super('unavailable', `the reply to the request ${subject} (status ${status}) is not the store's own`);
  }
}

/** Whether a gateway turned down this kind of request, so that another kind may pass. */
export function blocksRequest(error: unknown): boolean {
  return error instanceof GatewayReply && [400, 403, 405, 501].includes(error.status);
}

/** Whether an error status is to be believed only with evidence that the store itself sent it. */
export const needsProvenance = (status: number) => !UNAMBIGUOUS_STATUSES.has(status);

/** Whether the reply is an XML error document of the form that all providers share. Not enough to prove a 404. */
export const holdsXmlRefusal = ({ status, body }: Reply) => status !== 404 && body.includes('</Error>');

export const isHtml = ({ headers }: ReplyHead) => /^text\/html/i.test(headers.get('content-type') ?? '');

/** Whether the body is anything but blank or an XML document. */
export function holdsPage({ body }: Reply): boolean {
  const start = body.toString('utf8', 0, 512).trimStart();
  return start !== '' && (!start.startsWith('<') || /<(!doctype|html|head|body|h1)[\s>]/i.test(start));
}
