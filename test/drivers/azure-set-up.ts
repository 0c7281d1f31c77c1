// An Azurite container behind a stand-in.
import { createBucket } from '../support/buckets.js';
import { recordingLog } from '../store/helpers.js';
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
