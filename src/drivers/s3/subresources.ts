// An object's tags and ACL, which no HEAD shows, in the form of the headers that set them on a write.
import { LRUCache } from 'lru-cache';
import type { Call } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { encodeStrictly } from '../../store/links.js';
import { MiB } from '../../support/units.js';
import { blocksRequest } from '../gateway.js';
import type { ReplyHead } from '../network/reply-parser.js';
import type { Context, Headers } from './context.js';
import { Refusal } from './failures.js';
import { AMAZON, isDirectoryBucket } from './presets.js';
import { sdk } from './sdk.js';
import { Xml } from './xml.js';

const GRANT_HEADERS: Record<string, string> = {
  FULL_CONTROL: 'x-amz-grant-full-control',
  READ: 'x-amz-grant-read',
  READ_ACP: 'x-amz-grant-read-acp',
  WRITE: 'x-amz-grant-write',
  WRITE_ACP: 'x-amz-grant-write-acp',
};
const GRANTEES = { ID: 'id', URI: 'uri', EmailAddress: 'emailAddress' };

/** A store that does not know a subresource may send the object instead, or say that it is archived. */
async function fetchDocument({ session }: Context, key: string, name: string, root: string, call?: Call): Promise<Xml> {
  const unknown = () => new StoreError('unsupported', `the store has no ${name} for "${key}"`);
  const receive = ({ status, headers }: ReplyHead) => {
    if (status >= 300) return undefined;
    if (headers.has('etag') || Number(headers.get('content-length')) > MiB) throw unknown();
    return undefined;
  };
  // Such a store, or a proxy before it, must not be set to fetch gigabytes. For an empty object it then answers 416.
  const unsignedHeaders = key ? { range: `bytes=0-${MiB - 1}` } : undefined;
  const request = { method: 'GET', key, query: { [name]: '' } } as const;
  const { body } = await session
    .request(`to read the ${name} of "${key}"`, request, { call, receive, unsignedHeaders })
    .catch((error: unknown) => {
      throw isStoreError(error, 'archived', 'precondition') ? unknown() : error;
    });
  if (!body.includes(`<${root}`)) throw unknown();
  const xml = new Xml(body);
  if (!xml.closes(root)) throw new StoreError('unavailable', `the store's reply has only some of the ${name}`);
  return xml;
}

export async function fetchTags(context: Context, key: string, call?: Call): Promise<Headers> {
  const xml = await fetchDocument(context, key, 'tagging', 'Tagging', call);
  const pairs = [...xml.elements('Tag')].map((tag) =>
    ['Key', 'Value'].map((field) => encodeStrictly(tag.text(field) ?? '')).join('='),
  );
  return pairs.length > 0 ? { 'x-amz-tagging': pairs.join('&') } : {};
}

/** Takes the tags in the form of their header. */
export async function setTags(
  { session }: Context,
  object: { Key: string; VersionId?: string },
  tags: string,
  call?: Call,
) {
  const TagSet = Array.from(new URLSearchParams(tags), ([Key, Value]) => ({ Key, Value }));
  await session.send(`to tag "${object.Key}"`, { call, md5: true, raw: true }, (client, common) =>
    client.send(new sdk.PutObjectTaggingCommand({ ...common, ...object, Tagging: { TagSet } })),
  );
}

/** Nothing for the ACL that every new object gets, which gives only its owner full control. */
function grantHeaders(acl: Xml, owner: string): Headers {
  const grants = [...acl.elements('Grant')].map((grant) => {
    const [element = '', type] = Object.entries(GRANTEES).find(([name]) => grant.text(name)) ?? [];
    return { header: GRANT_HEADERS[grant.text('Permission') ?? ''], type, name: type && grant.text(element) };
  });
  if (grants.every(({ header, name }) => name === owner && header === GRANT_HEADERS.FULL_CONTROL)) return {};

  const headers: Headers = {};
  for (const { header, type, name } of grants) {
    // The header has no way to escape these, and a name must not be able to add a grantee.
    if (!header || !type || !name || /[",\p{Cc}]/u.test(name)) {
      throw new StoreError('invalid', 'the ACL has a grant that a header cannot hold');
    }
    headers[header] = [headers[header], `${type}="${name}"`].filter(Boolean).join(', ');
  }
  return headers;
}

/** Asks for an object's ACL only while the bucket may have any. */
const ACL_TRIES = 3;

export class Acls {
  /** Settled by the first write that continues an object. Those that come meanwhile wait for it. */
  private firstAnswer: Promise<unknown> | undefined;
  private inUse = true;
  private wasReadable = false;
  private readonly serverErrors = new LRUCache<string, number>({ max: 1000 });

  constructor(private readonly context: Context) {}

  async fetch(key: string, call?: Call): Promise<Headers> {
    const { preset, bucket } = this.context;
    if (!preset.hasAcls || isDirectoryBucket(bucket)) return {};
    while (this.firstAnswer && this.inUse) {
      const awaited = this.firstAnswer;
      await awaited;
      if (this.firstAnswer === awaited) return this.read(key, call);
    }
    if (!this.inUse) return {};

    const answer = this.askBucket(call).then(() => this.read(key, call));
    this.firstAnswer = answer.catch((error: unknown) => {
      if (isStoreError(error) && (error.retryable || error.kind === 'aborted')) this.firstAnswer = undefined;
    });
    return answer;
  }

  /** With ACLs disabled, Amazon still answers for each object, as if it had the default one. */
  private async askBucket(call?: Call): Promise<void> {
    if (this.context.preset !== AMAZON) return;
    try {
      const controls = await fetchDocument(this.context, '', 'ownershipControls', 'OwnershipControls', call);
      this.inUse = controls.text('ObjectOwnership') !== 'BucketOwnerEnforced';
    } catch (error) {
      if (!isStoreError(error, 'not-found', 'denied', 'unsupported', 'invalid') && !blocksRequest(error)) throw error;
    }
  }

  private async read(key: string, call?: Call): Promise<Headers> {
    if (!this.inUse) return {};
    try {
      const acl = await fetchDocument(this.context, key, 'acl', 'AccessControlPolicy', call);
      const [owner] = acl.elements('Owner');
      const id = owner?.text('ID');
      this.wasReadable = true;
      // MinIO gives every object the same ACL, which has no owner.
      if (id) return grantHeaders(acl, id);
    } catch (error) {
      if (error instanceof Refusal && error.status === 500) throw this.afterServerError(key, error);
      const isRefused = isStoreError(error, 'denied', 'invalid', 'unsupported') || blocksRequest(error);
      // Once one ACL has been read, a refusal says nothing about the other objects.
      if (this.wasReadable || !isRefused) throw error;
      this.inUse = false;
      if (isStoreError(error, 'denied')) throw error;
    }
    this.inUse = false;
    return {};
  }

  /** A store that always fails on one object's ACL must not keep the object from being written. */
  private afterServerError(key: string, error: Refusal): StoreError {
    const count = (this.serverErrors.get(key) ?? 0) + 1;
    this.serverErrors.set(key, count % ACL_TRIES);
    return count < ACL_TRIES ? error : new StoreError('invalid', error.message);
  }
}
