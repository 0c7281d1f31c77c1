// S3 Express directory buckets take requests signed with five-minute keys, which CreateSession issues.
import type { S3Client } from '@aws-sdk/client-s3';
import type { AwsCredentialIdentity, HttpRequest, RequestSigner, RequestSigningArguments } from '@smithy/types';
import { StoreError } from '../../store/errors.js';
import { ignore } from '../../support/promises.js';
import type { Reply } from '../network/client.js';
import type { Exchange } from './transport.js';
import { Xml } from './xml.js';

interface Grant {
  keys: AwsCredentialIdentity;
  /** By our clock. */
  expires: number;
  /** The store has taken a request that was signed with it. */
  accepted: boolean;
}

/** The SDK's S3 signer. It sends the token as `x-amz-s3session-token`. */
interface SessionSigner extends RequestSigner {
  signWithCredentials(
    request: HttpRequest,
    keys: AwsCredentialIdentity,
    options?: RequestSigningArguments,
  ): Promise<HttpRequest>;
}

const LIFETIME = 300_000;
/** With less time left than this, a new session is fetched in the background. */
const RENEWAL_MARGIN = 60_000;
/** With less than this, a request might arrive too late, so it waits for the new one. */
const TRANSIT_MARGIN = 10_000;
/** CreateSession is shared, so no caller's signal ends it. */
const CREATION_TIMEOUT = 20_000;

const COMPASS: Record<string, string> = { n: 'north', s: 'south', e: 'east', w: 'west', c: 'central' };

/** `ap-northeast-1` for `b--apne1-az4--x-s3`. A zonal host name in the wrong region does not resolve, so none redirects. */
export function regionOfZone(bucket: string): string | undefined {
  const [, area, bearing, number] = /--([a-z]{2})([ns]?[ew]|[nsc])(\d)(?:-[a-z\d]+)+--xa?-s3$/.exec(bucket) ?? [];
  return bearing && `${area}-${bearing.replace(/./g, (letter) => COMPASS[letter] ?? '')}-${number}`;
}

function parseGrant({ headers, body }: Reply, asked: number): Grant {
  const xml = new Xml(body);
  const [accessKeyId, secretAccessKey] = [xml.text('AccessKeyId'), xml.text('SecretAccessKey')];
  const sessionToken = xml.text('SessionToken');
  if (!accessKeyId || !secretAccessKey || !sessionToken) {
    throw new StoreError('unavailable', "the store's reply to CreateSession has no keys");
  }
  // Both times are the store's, so a wrong clock here does no harm.
  const lifetime = Date.parse(xml.text('Expiration') ?? '') - Date.parse(headers.get('date') ?? '');
  const expires = asked + (lifetime > 0 ? lifetime : LIFETIME);
  return { keys: { accessKeyId, secretAccessKey, sessionToken }, expires, accepted: false };
}

export class ExpressSessions {
  private grant: Grant | undefined;
  private creation: Promise<Grant> | undefined;
  private readonly signedWith = new WeakMap<Exchange, Grant>();

  constructor(private readonly createSession: (signal: AbortSignal) => Promise<Reply>) {}

  /** Makes a client sign with the session's keys. Links keep the caller's own, so that they outlast the session. */
  adapt(client: S3Client): S3Client {
    const signerFor = client.config.signer;
    client.config.signer = async (scheme) => {
      const signer = (await signerFor(scheme)) as SessionSigner;
      const sign: RequestSigner['sign'] = (request, options) => this.sign(signer, request, options);
      return Object.assign(Object.create(signer) as SessionSigner, { sign });
    };
    return client;
  }

  noteAccepted(exchange: Exchange): void {
    const grant = this.signedWith.get(exchange);
    if (grant) grant.accepted = true;
  }

  /** Drops a rejected session. True if a new one may do better, which it will not if this one never worked. */
  noteRejected(exchange: Exchange): boolean {
    const grant = this.signedWith.get(exchange);
    if (grant === this.grant) this.grant = undefined;
    return grant?.accepted ?? false;
  }

  private async sign(signer: SessionSigner, request: HttpRequest, options?: RequestSigningArguments) {
    const exchange = request.body as Exchange;
    // CopyObject and UploadPartCopy may span two buckets, so no bucket's session can authorise them.
    if (exchange.transfer.sessionless || 'x-amz-copy-source' in request.headers) return signer.sign(request, options);
    const grant = await this.current().catch((error: unknown) => {
      exchange.failure = error;
      throw error;
    });
    this.signedWith.set(exchange, grant);
    return signer.signWithCredentials(request, grant.keys, options);
  }

  private async current(): Promise<Grant> {
    const { grant } = this;
    const left = (grant?.expires ?? 0) - Date.now();
    if (!grant || left < TRANSIT_MARGIN) return this.renew();
    // If this fails to the last, the calls that then wait for a session report why.
    if (left < RENEWAL_MARGIN) this.renew().catch(ignore);
    return grant;
  }

  private renew(): Promise<Grant> {
    return (this.creation ??= this.create().finally(() => (this.creation = undefined)));
  }

  private async create(): Promise<Grant> {
    const [asked, signal] = [Date.now(), AbortSignal.timeout(CREATION_TIMEOUT)];
    try {
      return (this.grant = parseGrant(await this.createSession(signal), asked));
    } catch (error) {
      throw signal.aborted ? new StoreError('unavailable', 'the store did not answer CreateSession') : error;
    }
  }
}
