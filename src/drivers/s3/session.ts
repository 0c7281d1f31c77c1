// Sends commands through the SDK, and handles changes of credentials and region during a mount.
import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import type { LinkRequest, SignedLink } from '../../store/driver.js';
import { StoreError, unlessAborted } from '../../store/errors.js';
import { cannotSign } from '../../store/links.js';
import type { Log } from '../../support/log.js';
import { GatewayReply } from '../gateway.js';
import type { HttpClient, Reply } from '../network/client.js';
import { sendDirectly, type DirectRequest } from './direct.js';
import { Refusal, sendAgain } from './failures.js';
import { plainUrl, presign } from './links.js';
import { isStoresOwn } from './provenance.js';
import { sdk } from './sdk.js';
import { adaptClient, createRequestHandler, EXCHANGE, Exchange, type Transfer } from './transport.js';
import { Xml } from './xml.js';

export interface SessionOptions {
  bucket: string;
  endpoint: URL | undefined;
  region: string;
  profile: string | undefined;
  anonymous: boolean;
  requesterPays: boolean;
  http: HttpClient;
  log: Log;
  onRegionFound(region: string): void;
}

/** Sends one command, whose input must include `common`. */
type Dispatch<T> = (client: S3Client, common: { Bucket: string; [EXCHANGE]: Exchange }) => Promise<T>;

/** For this long after credentials expire, calls wait for new ones. After that they fail at once. */
const RENEWAL_GRACE = 30_000;

export const isRegionName = (name: string) => /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i.test(name);

const PAYER = { 'x-amz-request-payer': 'requester' };

const ANONYMOUS: S3ClientConfig = {
  credentials: { accessKeyId: '', secretAccessKey: '' },
  signer: { sign: (request) => Promise.resolve(request) },
};

/** A copy or a completion may fail after its 200 has been sent. */
const isRefusal = ({ status, body }: Reply) => status >= 300 || /<\/Error>\s*$/.test(body.subarray(-32).toString());

/** A value that changes when the credentials do. */
async function credentialsOf(client: S3Client): Promise<string> {
  try {
    const { accessKeyId, secretAccessKey, sessionToken = '' } = await client.config.credentials();
    return `${accessKeyId} ${secretAccessKey} ${sessionToken}`;
  } catch (error) {
    // A failed credential_process is reported with its command line and its output, which may be secret.
    const reason = (error as Error).message.replace(/^Command failed.*/s, 'the credential_process failed');
    throw new StoreError('unauthenticated', `no credentials were found (${reason})`);
  }
}

export class Session {
  private client: S3Client;
  private region: string;
  private renewal: Promise<string | undefined> | undefined;
  private expiredSince: number | undefined;

  constructor(private readonly options: SessionOptions) {
    this.region = options.region;
    this.client = this.createClient();
  }

  async requireCredentials(): Promise<void> {
    await credentialsOf(this.client);
  }

  async request(subject: string, request: DirectRequest, transfer: Transfer): Promise<Reply> {
    const dispatch: Dispatch<void> = (client, common) => sendDirectly(client, this.options, request, common[EXCHANGE]);
    return (await this.send(subject, { ...transfer, raw: true }, dispatch)).reply;
  }

  /** `subject` says what the request is for, as in `the store refused SUBJECT`. */
  async send<T>(subject: string, transfer: Transfer, dispatch: Dispatch<T>): Promise<{ output: T; reply: Reply }> {
    const { client, region, options } = this;
    const signal = transfer.call?.signal;
    const payer = options.requesterPays ? PAYER : undefined;
    const exchange = new Exchange(payer ? { ...transfer, headers: { ...transfer.headers, ...payer } } : transfer);
    const common = { Bucket: options.bucket, [EXCHANGE]: exchange };
    let credentials: string | undefined;

    const attempt = async () => {
      try {
        credentials = await credentialsOf(client);
        const output = await dispatch(client, common);
        if (exchange.reply && !isRefusal(exchange.reply) && this.isOwn(exchange, exchange.reply)) {
          this.expiredSince = undefined;
          return { output, reply: exchange.reply };
        }
      } catch (error) {
        if (credentials === undefined) throw await this.afterRejection(error as StoreError, undefined, true);
        if (exchange.failure !== undefined) throw exchange.failure as Error;
        if (!exchange.reply) throw new StoreError('invalid', `cannot ask the store ${subject}: ${String(error)}`);
      }
      throw await this.afterRefusal(subject, exchange, { region, credentials });
    };
    // The SDK cannot be interrupted while it looks for credentials. If it goes on, the handler sees the signal and stops.
    return unlessAborted(attempt, signal);
  }

  publicUrl(key: string): string {
    return plainUrl(this.options, this.region, key);
  }

  async sign(key: string, link: LinkRequest, required: Record<string, string>): Promise<SignedLink> {
    const { client, options } = this;
    if (options.anonymous) throw cannotSign('it was opened with no credentials');
    await credentialsOf(client);
    const { expiration } = await client.config.credentials();
    if (expiration && expiration.getTime() < Date.now() + link.seconds * 1000) {
      options.log.warn(`the link ends early, with the credentials that signed it, at ${expiration.toISOString()}`);
    }
    return presign(client, options, key, link, { ...required, ...(options.requesterPays && PAYER) });
  }

  /** With the SDK's own transport and retries: ours would hold a whole download in memory. */
  plainClient(): S3Client {
    return new sdk.S3Client(this.settings());
  }

  close(): void {
    this.options.http.close();
  }

  private createClient(): S3Client {
    const requestHandler = createRequestHandler(this.options.http);
    return adaptClient(new sdk.S3Client({ ...this.settings(), requestHandler, cacheMiddleware: true }));
  }

  private settings(): S3ClientConfig & { ignoreCache: boolean } {
    const { endpoint, profile, anonymous } = this.options;
    return {
      region: this.region,
      profile,
      endpoint: endpoint?.href,
      forcePathStyle: endpoint !== undefined,
      ignoreConfiguredEndpointUrls: true,
      defaultsMode: 'legacy',
      // The default adds checksums and a chunked encoding that many compatible stores refuse, or store as data.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      disableS3ExpressSessionAuth: true,
      // Goes to the credential chain, which would otherwise read each file once for the life of the process.
      ignoreCache: true,
      ...(anonymous && ANONYMOUS),
    };
  }

  private isOwn({ method }: Exchange, reply: Reply): boolean {
    return isStoresOwn(method, reply, this.options.endpoint);
  }

  private async afterRefusal(subject: string, exchange: Exchange, used: { region: string; credentials: string }) {
    const reply = exchange.reply as Reply;
    const xml = new Xml(reply.body);
    const region = reply.headers.get('x-amz-bucket-region') ?? xml.text('Region') ?? used.region;
    if (region !== used.region && [301, 307, 400].includes(reply.status) && isRegionName(region)) {
      this.moveTo(region);
      return sendAgain(`the bucket is in the region ${region}, not ${used.region}`);
    }
    if (!this.isOwn(exchange, reply)) return new GatewayReply(subject, reply.status);
    const refusal = new Refusal(subject, reply.status, xml.text('Code'), xml.text('Message'));
    if (refusal.code === 'RequestTimeTooSkewed') {
      this.client.config.systemClockOffset = Date.parse(reply.headers.get('date') ?? '') - Date.now() || 0;
    }
    if (refusal.kind !== 'unauthenticated') return refusal;
    return this.afterRejection(refusal, used.credentials, refusal.expired);
  }

  private moveTo(region: string): void {
    if (region === this.region) return;
    this.options.log.info({ region }, "found the bucket's region");
    this.region = region;
    this.client = this.createClient();
    this.options.onRegionFound(region);
  }

  /** Looks for new credentials, and says whether the call is worth sending again. */
  private async afterRejection(error: StoreError, rejected: string | undefined, expired: boolean): Promise<StoreError> {
    this.renewal ??= this.renew(rejected).finally(() => (this.renewal = undefined));
    const found = await this.renewal;
    if (found !== undefined && found !== rejected)
      return new StoreError(error.kind, error.message, { retryable: true });
    if (!expired) return error;

    if (this.expiredSince === undefined) {
      this.expiredSince = Date.now();
      this.options.log.warn(
        'the credentials have expired; renew them where they came from, and they will be picked up',
      );
    }
    const retryable = Date.now() - this.expiredSince < RENEWAL_GRACE;
    return new StoreError('unauthenticated', `the credentials have expired: ${error.message}`, { retryable });
  }

  /** A new client runs the whole credential chain afresh. */
  private async renew(rejected: string | undefined): Promise<string | undefined> {
    const { region } = this;
    const candidate = this.createClient();
    const found = await credentialsOf(candidate).catch(() => undefined);
    if (found !== undefined && found !== rejected && region === this.region) {
      this.client = candidate;
      this.options.log.info('picked up new credentials');
    }
    return found;
  }
}
