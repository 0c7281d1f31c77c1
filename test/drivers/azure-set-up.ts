// An Azurite container behind a stand-in.
import { createBucket } from '../support/buckets.js';
import { NO_DETAILS, recordingLog } from '../store/helpers.js';
import { connectTo, standIn } from './http-stand-in.js';

export const refusal = (status, code) => ({ status, headers: { 'x-ms-error-code': code } });

export const withHeaders = (reply, headers) => ({ ...reply, headers: { ...reply.headers, ...headers } });

export async function setUp({ handle = undefined, tls = false, ...extra } = {}) {
  const bucket = await createBucket('azurite');
  const front = await standIn({ upstream: bucket.options.endpoint, handle, tls });
  const options = { ...bucket.options, endpoint: front.endpoint, caBundle: front.caBundle, ...extra };
  const log = recordingLog();
  const driver = await connectTo(bucket.url, options, log);
  front.requests.length = 0;
  return { ...bucket, front, options, log, driver };
}

export const hierarchical = async ({ query }, pass) =>
  query.restype === 'account' ? withHeaders(await pass(), { 'x-ms-is-hns-enabled': 'true' }) : undefined;

/** As to a data role, which may not ask for the account's kind. */
export const secretive = ({ query }) =>
  query.restype === 'account' ? refusal(403, 'AuthorizationPermissionMismatch') : undefined;

/** Writes `text` in one block, and gives the function that commits it. */
export async function stage(driver, key, text, options = { details: NO_DETAILS }) {
  const upload = await driver.beginUpload(key, options);
  const part = await driver.putPart(upload, 1, [Buffer.from(text)]);
  return () => driver.completeUpload(upload, [part], options);
}

/** The requests that a stand-in has seen since the last call, such as `PUT a?block`. */
export function drain(front) {
  const nameIn = (pathname) => pathname.split('/').slice(3).join('/');
  return front.requests
    .splice(0)
    .map(({ method, pathname, query }) => `${method} ${nameIn(pathname)}${query.comp ? `?${query.comp}` : ''}`);
}
