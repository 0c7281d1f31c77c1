// Sends commands through the SDK, and handles changes of credentials, region and addressing during a mount.
import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import type { LinkRequest, SignedLink } from '../../store/driver.js';
import { isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import { cannotSign } from '../../store/links.js';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import { GatewayReply } from '../gateway.js';
import type { HttpClient, Reply } from '../network/client.js';
import { cannotGoVirtual, demandsVirtual, obstacleToVirtual, type Addressing } from './addressing.js';
import { isRegionName } from './aws-settings.js';
import type { Caller } from './caller.js';
import { sendDirectly, type DirectRequest } from './direct.js';
import { ExpressSessions } from './express.js';
import { Refusal, sendAgain } from './failures.js';
import { plainUrl, presign } from './links.js';
import { isDirectoryBucket } from './presets.js';
import { isStoresOwn } from './provenance.js';
import { sdk } from './sdk.js';
import { adaptClient, createRequestHandler, EXCHANGE, Exchange, type Transfer } from './transport.js';
import { Xml } from './xml.js';

export interface SessionOptions {
  bucket: string;
  endpoint: URL | undefined;
  addressing?: Addressing;
  region: string;
  profile: string | undefined;
  anonymous: boolean;
  requesterPays: boolean;
  http: HttpClient;
  caller?: Caller;
  log: Log;
  onRegionFound(region: string): void;
}

/** Sends one command, whose input must include `common`. */
type Dispatch<T> = (client: S3Client, common: { Bucket: string; [EXCHANGE]: Exchange }) => Promise<T>;

/** What a request was sent with, all of which may have changed by the time that it is refused. */
interface Used {
  region: string;
  pathStyle: boolean;
  credentials: string;
}

/** For this long after credentials expire, calls wait for new ones. After that they fail at once. */
const RENEWAL_GRACE = 30_000;

const PAYER = { 'x-amz-request-payer': 'requester' };

const ANONYMOUS: S3ClientConfig = {
  credentials: { accessKeyId: '', secretAccessKey: '' },
  signer: { sign: (request) => Promise.resolve(request) },
};

/** A copy or a completion may fail after its 200 has been sent. */
const isRefusal = ({ status, body }: Reply) =>
  status >= 300 || (body.length > 0 && /<\/Error>\s*$/.test(body.subarray(-32).toString()));

/** A value that changes when the credentials do. */
async function credentialsOf(client: S3Client): Promise<string> {
  try {
    const { accessKeyId, secretAccessKey, sessionToken = '' } = await client.config.credentials();
    return `${accessKeyId} ${secretAccessKey} ${sessionToken}`;
  } catch (error) {
    if (isStoreError(error)) throw error;
    // A failed credential_process is reported with its command line and its output, which may be secret.
    const reason = (error as Error).message.replace(/^Command failed.*/s, 'the credential_process failed');
    throw new StoreError('unauthenticated', `no credentials were found (${reason})`);
  }
}

export class Session {
  readonly bucket: string;
  private readonly express: ExpressSessions | undefined;
  private readonly watchers: ((reply: Reply) => void)[] = [];
  private client: S3Client;
  private region: string;
  private pathStyle: boolean;
  private renewal: Promise<string | undefined> | undefined;
  private expiredSince: number | undefined;

  constructor(private readonly options: SessionOptions) {
    const { bucket, endpoint, addressing = 'auto' } = options;
    this.bucket = bucket;
    this.region = options.region;
    this.pathStyle = addressing === 'auto' ? endpoint !== undefined : addressing === 'path';
    if (isDirectoryBucket(bucket) && !options.anonymous) {
      const request = { method: 'GET', key: '', query: { session: '' } } as const;
      this.express = new ExpressSessions((signal) =>
        this.request('a session (s3express:CreateSession)', request, { call: { signal }, sessionless: true }),
      );
    }
    this.client = this.createClient();
  }

  /** The watcher is shown each reply from now on, refusals too. */
  watchReplies(watcher: (reply: Reply) => void): void {
    this.watchers.push(watcher);
  }

  async requireCredentials(): Promise<void> {
    await credentialsOf(this.client);
  }

  async request(subject: string, request: DirectRequest, transfer: Transfer): Promise<Reply> {
    const pipeline = this.options.caller?.pipeline;
    if (pipeline)
      return (await this.send(subject, transfer, (client, common) => pipeline.send(client, request, common))).reply;
    const dispatch: Dispatch<void> = (client, common) => sendDirectly(client, this.options, request, common[EXCHANGE]);
    return (await this.send(subject, { ...transfer, raw: true }, dispatch)).reply;
  }

  /** `subject` says what the request is for, as in `the store refused SUBJECT`. */
  async send<T>(subject: string, transfer: Transfer, dispatch: Dispatch<T>): Promise<{ output: T; reply: Reply }> {
    const { client, region, pathStyle, options } = this;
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
          this.express?.noteAccepted(exchange);
          return { output, reply: exchange.reply };
        }
      } catch (error) {
        if (credentials === undefined) throw await this.afterRejection(error as StoreError, undefined, true);
        if (exchange.failure !== undefined) throw exchange.failure as Error;
        if (!exchange.reply) throw new StoreError('invalid', `cannot ask the store ${subject}: ${String(error)}`);
      } finally {
        if (exchange.reply) for (const watcher of this.watchers) watcher(exchange.reply);
      }
      throw await this.afterRefusal(subject, exchange, { region, pathStyle, credentials });
    };
    // The SDK cannot be interrupted while it looks for credentials. If it goes on, the handler sees the signal and stops.
    return unlessAborted(attempt, signal);
  }

  publicUrl(key: string): string {
    return plainUrl(this.client, this.options, this.region, key);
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
    const settings = { ...this.settings(), disableS3ExpressSessionAuth: this.options.anonymous };
    return this.options.caller?.plainClient?.(settings) ?? new sdk.S3Client(settings);
  }

  close(): void {
    this.options.http.close();
  }

  private createClient(): S3Client {
    const requestHandler = createRequestHandler(this.options.http);
    const client = adaptClient(new sdk.S3Client({ ...this.settings(), requestHandler, cacheMiddleware: true }));
    this.options.caller?.pipeline?.adapt(client);
    return this.express?.adapt(client) ?? client;
  }

  private settings(): S3ClientConfig & { ignoreCache: boolean; clientConfig: object } {
    const { endpoint, profile, anonymous, http, caller } = this.options;
    return {
      region: this.region,
      profile,
      endpoint: endpoint?.href,
      forcePathStyle: this.pathStyle,
      // These choose among Amazon's endpoints. If the environment sets one, the SDK would refuse an endpoint of ours.
      ...(endpoint && { useFipsEndpoint: false, useDualstackEndpoint: false }),
      ignoreConfiguredEndpointUrls: true,
      defaultsMode: 'legacy',
      // The default adds checksums and a chunked encoding that many compatible stores refuse, or store as data.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      // The SDK's sessions would not reach the requests that bypass its pipeline.
      disableS3ExpressSessionAuth: true,
      // Goes to the credential chain, which would otherwise read each file once for the life of the process.
      ignoreCache: true,
      // So does this: SSO, SSO-OIDC and STS then use our proxy and authorities. The metadata services take no handler.
      clientConfig: { requestHandler: createRequestHandler(http) },
      ...(anonymous && ANONYMOUS),
      ...caller?.config,
    };
  }

  private isOwn({ method }: Exchange, reply: Reply): boolean {
    return isStoresOwn(method, reply, this.options.endpoint);
  }

  private async afterRefusal(subject: string, exchange: Exchange, used: Used) {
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
    if (used.pathStyle && demandsVirtual(refusal)) return this.afterPathRefused(refusal);
    if (refusal.kind !== 'unauthenticated') return refusal;
    if (this.express?.noteRejected(exchange)) return sendAgain(refusal.message);
    return this.afterRejection(refusal, used.credentials, refusal.expired);
  }

  private afterPathRefused(refusal: Refusal): StoreError {
    const { bucket, endpoint, addressing, log } = this.options;
    const obstacle = obstacleToVirtual(bucket, endpoint);
    if (obstacle || addressing === 'path') return cannotGoVirtual(refusal, obstacle);
    if (this.pathStyle) {
      log.info('the store refuses path-style requests, so the bucket goes in the host name from now on');
      this.pathStyle = false;
      this.client = this.createClient();
    }
    return sendAgain(refusal.message);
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
    const { region, pathStyle } = this;
    const ask = this.options.caller?.renewCredentials;
    // A late refusal may be of credentials that have been replaced already.
    if (ask && rejected !== undefined && rejected === (await credentialsOf(this.client).catch(ignore)))
      await ask().catch(ignore);
    const candidate = this.createClient();
    const found = await credentialsOf(candidate).catch(() => undefined);
    if (found !== undefined && found !== rejected && region === this.region && pathStyle === this.pathStyle) {
      this.client = candidate;
      this.options.log.info('picked up new credentials');
    }
    return found;
  }
}
