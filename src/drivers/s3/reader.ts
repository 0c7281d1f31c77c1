// The calls that change nothing: head, list and read.
import type { Log } from '../../support/log.js';
import type { ByteRange, Call, DescribedObject, ListPage, ListRequest, ObjectRef, Sink } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { directoryOf, isDirectoryKey } from '../../store/keys.js';
import { GatewayReply } from '../gateway.js';
import { Refusal } from './failures.js';
import type { ReplyHead } from '../network/reply-parser.js';
import {
  checkRead,
  describeObject,
  formatRange,
  malformed,
  parseListing,
  reportChecksum,
  versionOf,
  wasInflated,
} from './objects.js';
import { listPartialPrefix } from './partial-prefix.js';
import { isDirectoryBucket } from './presets.js';
import { mayBeStaticPage } from './provenance.js';
import type { Session } from './session.js';
import type { Transfer } from './transport.js';

const PAGE_SIZE = 1000;

class Inflated extends StoreError {
  constructor(key: string) {
    super('unsupported', `the store will not send "${key}" as it is stored`);
  }
}

function isUnexplained(error: unknown): boolean {
  if (error instanceof GatewayReply) return [400, 403, 404].includes(error.status);
  return error instanceof Refusal && [400, 403].includes(error.status);
}

export class Reader {
  constructor(
    private readonly session: Session,
    /** Sent with every read: the SSE-C key headers. */
    private readonly headers: Record<string, string>,
    private readonly log: Log,
  ) {}

  async head(key: string, call?: Call): Promise<DescribedObject> {
    return (await this.inspect(key, call)).object;
  }

  /** As `head`, with more request headers, and with the reply. */
  async inspect(
    key: string,
    call?: Call,
    headers: Record<string, string> = {},
  ): Promise<{ object: DescribedObject; reply: ReplyHead }> {
    const send = () => this.asStored('HEAD', key, { call, headers: { ...this.headers, ...headers } });
    const head = await send().catch(async (error: unknown) => {
      if (!isUnexplained(error)) throw error;
      await this.listed(key, call);
      // The cause may have passed, as when another call has renewed the token that this one was signed with.
      return send();
    });
    const object = describeObject(key, head);
    if (!mayBeStaticPage(head) || ((await this.listed(key, call)) ?? object).version === object.version) {
      return { object, reply: head };
    }
    throw new GatewayReply(`to read "${key}"`, head.status);
  }

  list(request: ListRequest, call?: Call): Promise<ListPage> {
    if (isDirectoryKey(request.prefix) || !isDirectoryBucket(this.session.bucket)) return this.listPage(request, call);
    return listPartialPrefix((whole) => this.listPage(whole, call), request);
  }

  private async listPage(
    { prefix, recursive, cursor, startAfter, limit = PAGE_SIZE }: ListRequest,
    call?: Call,
  ): Promise<ListPage> {
    const query = {
      'list-type': '2',
      prefix,
      delimiter: recursive ? undefined : '/',
      'continuation-token': cursor,
      'start-after': cursor === undefined ? startAfter || undefined : undefined,
      'max-keys': String(Math.min(limit, PAGE_SIZE)),
      // XML alone cannot carry every key: it turns CR into LF, and has no form for most control characters.
      'encoding-type': 'url',
    };
    const subject = prefix ? `to list "${prefix}"` : 'to list the bucket';
    const reply = await this.session.request(subject, { method: 'GET', key: '', query }, { call });
    return parseListing(reply.body, (key) => this.log.warn({ key }, 'skipped a key that is not UTF-8'));
  }

  /** The version is checked on the reply. `If-Match` would add nothing, and stores disagree on how to write it. */
  async read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    let missing = range.length;
    const take: Sink = (chunk) => {
      if (chunk.length > missing) throw malformed(`holds more of "${object.key}" than we asked for`);
      missing -= chunk.length;
      sink(chunk);
    };
    const receive = (head: ReplyHead) => {
      if (head.status >= 300) return undefined;
      if (mayBeStaticPage(head) && versionOf(head.headers.get('etag')) !== object.version) {
        throw new GatewayReply(`to read "${object.key}"`, head.status);
      }
      checkRead(head, object, range);
      reportChecksum(head, call);
      return take;
    };
    // S3 states a checksum only when asked, and never for a range.
    const wantsChecksum = call?.onChecksum && range.length === object.size;
    const extent: Record<string, string> = wantsChecksum
      ? { 'x-amz-checksum-mode': 'ENABLED' }
      : { range: formatRange(range) };
    const headers = { ...this.headers, ...extent };
    await this.asStored('GET', object.key, { call, headers, receive }, object.versionId);
    if (missing > 0) throw malformed(`lacks ${missing} bytes of "${object.key}"`);
  }

  /** Accepts gzip only after a store has inflated an object: accepting it always invites one to compress others. */
  private async asStored(
    method: 'GET' | 'HEAD',
    key: string,
    transfer: Transfer,
    versionId?: string,
  ): Promise<ReplyHead> {
    const send = (sent: Transfer) =>
      this.session.request(`to read "${key}"`, { method, key, query: { versionId } }, sent);
    const receive = (head: ReplyHead) => {
      if (head.status < 300 && wasInflated(head)) throw new Inflated(key);
      return transfer.receive?.(head);
    };
    try {
      return await send({ ...transfer, receive });
    } catch (error) {
      if (!(error instanceof Inflated)) throw error;
      return send({ ...transfer, receive, unsignedHeaders: { 'accept-encoding': 'gzip' } });
    }
  }

  /**
   * Diagnoses a refused HEAD, which has no error body. The credentials may have expired, a gateway may have answered,
   * or the key may be missing, which S3 reports as 403 without list permission on the bucket. A listing tells which,
   * and this throws what it finds. Undefined if the listing is inconclusive.
   */
  private async listed(key: string, call?: Call): Promise<ObjectRef | undefined> {
    // A directory bucket cannot be asked for one key. Its directory's listing still shows what else is wrong.
    const prefix = isDirectoryBucket(this.session.bucket) ? directoryOf(key) : key;
    const page = await this.listPage({ prefix, recursive: true, limit: 1 }, call).catch((error: unknown) => {
      if (!isStoreError(error, 'denied', 'invalid')) throw error;
      return undefined;
    });
    if (isDirectoryBucket(this.session.bucket)) return undefined;
    if (page && page.objects[0]?.key !== key && (page.objects.length > 0 || page.cursor === undefined)) {
      throw new StoreError('not-found', `"${key}" does not exist`);
    }
    return page?.objects[0];
  }
}
