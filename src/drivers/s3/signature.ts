// Signature Version 4 for S3's own requests. The SDK's signer gives the same result, at four times the CPU cost.
import type { AwsCredentialIdentity, HttpRequest } from '@smithy/types';
import { createHmac, hash } from 'node:crypto';
import { encodeStrictly } from '../../store/links.js';

/** Of the headers that we send, those that a proxy may change. */
const UNSIGNED = new Set(['user-agent', 'cache-control']);

const hmac = (key: string | Buffer, text: string) => createHmac('sha256', key).update(text).digest();

const BLOCK_SIZE = 64;
const DIGEST_SIZE = 32;

/** HMAC-SHA256 of texts of one length, as two one-shot hashes: `createHmac` spends longer on setting up than on hashing. */
function macFor(key: Buffer, length: number): (text: string) => string {
  const padded = (pad: number, room: number) =>
    Buffer.from(Uint8Array.from({ length: BLOCK_SIZE + room }, (_, at) => (key[at] ?? 0) ^ pad));
  const [inner, outer] = [padded(0x36, length), padded(0x5c, DIGEST_SIZE)];
  return (text) => {
    inner.write(text, BLOCK_SIZE);
    outer.write(hash('sha256', inner), BLOCK_SIZE, 'hex');
    return hash('sha256', outer);
  };
}

/** What the requests of one second share. */
interface Moment {
  second: number;
  secret: string;
  time: string;
  scope: string;
  signatureOf(canonicalRequest: string): string;
}

function canonicalQuery(query: HttpRequest['query'] = {}): string {
  return Object.keys(query)
    .sort()
    .map((name) => `${encodeStrictly(name)}=${encodeStrictly(String(query[name]))}`)
    .join('&');
}

export class Signer {
  private moment: Moment | undefined;

  constructor(private readonly region: string) {}

  /** Adds the signature to the request, which must have its `x-amz-content-sha256` and a path that is encoded. */
  sign(request: HttpRequest, { accessKeyId, secretAccessKey, sessionToken }: AwsCredentialIdentity, date: Date): void {
    const { headers } = request;
    const moment = this.momentOf(date, secretAccessKey);
    headers['x-amz-date'] = moment.time;
    if (sessionToken) headers['x-amz-security-token'] = sessionToken;

    const values = new Map<string, string>();
    for (const name in headers) values.set(name.toLowerCase(), headers[name] ?? '');
    const names = [...values.keys()].filter((name) => !UNSIGNED.has(name)).sort();
    let canonical = `${request.method}\n${request.path}\n${canonicalQuery(request.query)}\n`;
    for (const name of names) canonical += `${name}:${values.get(name)?.trim().replace(/\s+/g, ' ') ?? ''}\n`;
    const signed = names.join(';');
    canonical += `\n${signed}\n${values.get('x-amz-content-sha256') ?? ''}`;

    headers.authorization = `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${moment.scope}, SignedHeaders=${signed}, Signature=${moment.signatureOf(canonical)}`;
  }

  private momentOf(date: Date, secret: string): Moment {
    const second = Math.floor(date.getTime() / 1000);
    if (this.moment?.second === second && this.moment.secret === secret) return this.moment;
    const time = date.toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${time.slice(0, 8)}/${this.region}/s3/aws4_request`;
    const lead = `AWS4-HMAC-SHA256\n${time}\n${scope}\n`;
    const key = scope.split('/').reduce(hmac, Buffer.from(`AWS4${secret}`));
    const mac = macFor(key, Buffer.byteLength(lead) + 2 * DIGEST_SIZE);
    const signatureOf = (canonicalRequest: string) => mac(lead + hash('sha256', canonicalRequest));
    return (this.moment = { second, secret, time, scope, signatureOf });
  }
}
