// What others set on an object, and how a write that continues the object keeps it. S3 gives each put, copy and upload
// the bucket's defaults unless the request names something else.
import type { Call, CopyOptions, ObjectProperties, UploadChoices } from '../../store/driver.js';
import { isStoreError, type StoreError } from '../../store/errors.js';
import type { ReplyHead } from '../network/reply-parser.js';
import type { Context, Headers } from './context.js';
import { isRejection, type Refusal } from './failures.js';
import { versionIdOf } from './objects.js';
import { AMAZON, isDirectoryBucket } from './presets.js';
import { Acls, fetchTags, setTags } from './subresources.js';

type Values = ObjectProperties['values'];

interface Property {
  name: string;
  /** The headers that show it in a HEAD. Unless it is `fetched`, the same ones set it on a write. */
  shownBy: readonly string[];
  /** It takes a request of its own to read. */
  fetched?: boolean;
  ofOldBytes?: boolean;
  /** More people could read an object without it, so the write fails sooner than go without. */
  guardsAccess?: boolean;
  /** What the credentials need to carry it. */
  rights?: string;
}

const SSE = 'x-amz-server-side-encryption';
const KMS_KEY = `${SSE}-aws-kms-key-id`;
const REDIRECT = 'x-amz-website-redirect-location';
const TAG_COUNT = 'x-amz-tagging-count';
const TAGS = 'x-amz-tagging';
const CLASS = 'x-amz-storage-class';
const TAGGING_TRIES = 3;
const ARCHIVE_CLASSES = ['GLACIER', 'DEEP_ARCHIVE'];

/**
 * A write that the store rejects is sent again without each of these in turn, but for those that guard access.
 *
 * Object Lock's retention and legal hold are not here. They belong to one version, which stays locked in the bucket,
 * and to pass them on would make each save of a file another version that nobody can delete.
 */
export const CARRIED = [
  { name: 'ACL', shownBy: [], fetched: true, rights: 's3:GetObjectAcl and s3:PutObjectAcl' },
  { name: 'tags', shownBy: [TAG_COUNT], fetched: true, rights: 's3:GetObjectTagging and s3:PutObjectTagging' },
  { name: 'storage class', shownBy: [] },
  { name: 'archive class', shownBy: [], ofOldBytes: true },
  { name: 'website redirect', shownBy: [REDIRECT] },
  { name: 'managed encryption', shownBy: [SSE] },
  {
    name: 'KMS key',
    shownBy: [SSE, KMS_KEY, `${SSE}-bucket-key-enabled`],
    guardsAccess: true,
    rights: 'kms:Decrypt and kms:GenerateDataKey',
  },
] as const satisfies readonly Property[];

type Name = (typeof CARRIED)[number]['name'];
type Load = Partial<Record<Name, Headers>>;

const SHOWN = [...new Set(CARRIED.flatMap(({ shownBy }): readonly string[] => shownBy))];
const propertyNamed = (name: Name): Property => CARRIED.find((one) => one.name === name) as Property;

/** The object that a write continues. Without `values`, no HEAD was made. */
export interface Origin {
  key: string;
  values?: Values;
}

export function valuesIn({ headers }: ReplyHead): Values {
  const values: Record<string, string> = {};
  for (const name of SHOWN) {
    const value = headers.get(name);
    if (value) values[name] = value;
  }
  return values;
}

export const usesKms = (values: Values) => values[SSE]?.startsWith('aws:kms') ?? false;

/** Whether a copy that names nothing would lose something that only a HEAD of its source shows. */
export const needsNaming = (values: Values) => usesKms(values) || REDIRECT in values;

export const shareKey = (a: Values, b: Values) => a[SSE] === b[SSE] && a[KMS_KEY] === b[KMS_KEY];

function pick(values: Values, name: Name): Headers {
  return Object.fromEntries(Object.entries(values).filter(([header]) => propertyNamed(name).shownBy.includes(header)));
}

const nameOfClass = (storageClass: string): Name =>
  ARCHIVE_CLASSES.includes(storageClass) ? 'archive class' : 'storage class';

/** What to leave out after a refusal: each property alone, and then more and more of them. */
function fallbacks(load: Load): Name[][] {
  const names = CARRIED.map(({ name }) => name).filter((name) => load[name] && !propertyNamed(name).guardsAccess);
  return [...names.map((name) => [name]), ...names.slice(1).map((_, index) => names.slice(0, index + 2))];
}

function warnOfLoss({ warnOnce }: Context, name: Name, key: string | undefined, refusal: StoreError): void {
  const { rights } = propertyNamed(name);
  const cause = rights && refusal.kind === 'denied' ? `, which takes ${rights}` : '';
  warnOnce(name, `a changed or renamed object cannot keep its ${name}${cause}`, { key, reason: refusal.message });
}

export function headersOfChoices({ storageClass, acl }: UploadChoices = {}): Headers {
  return { ...(storageClass && { [CLASS]: storageClass }), ...(acl && { 'x-amz-acl': acl }) };
}

/** The properties of one write. */
export interface CarriedHeaders {
  /** Calls `send` with their headers, or with as many of them as the store accepts. */
  send<T>(send: (headers: Headers) => Promise<T>): Promise<T>;
  storageClass(): string | undefined;
  /** After a copy or a multipart upload, sets what the store may have ignored in the request. */
  finish(key: string, reply: ReplyHead, call: Call | undefined): Promise<void>;
}

export class Properties {
  private readonly acls: Acls;
  private readonly refusedClasses = new Set<string>();
  private askedForTags = false;
  /** From the store's options, which outrank what an object has. */
  readonly fixed: Headers;
  /** Whether the encryption is chosen for us. */
  readonly encrypts: boolean;

  constructor(
    private readonly context: Context,
    encryption: Headers,
    storageClass: string | undefined,
  ) {
    this.acls = new Acls(context);
    this.fixed = { ...encryption, ...(storageClass && { [CLASS]: storageClass }) };
    // A directory bucket takes no other encryption than its own.
    this.encrypts = Object.keys(encryption).length > 0 || isDirectoryBucket(context.bucket);
  }

  originOf({ inherit }: CopyOptions): Origin | undefined {
    return inherit?.properties.store === this.context.identity ? inherit.properties : undefined;
  }

  private classFor(options: CopyOptions, isCopy: boolean): string | undefined {
    const { storageClass: wish, inherit } = options;
    if (!wish || CLASS in this.fixed) return this.fixed[CLASS];
    const isRefused = this.refusedClasses.has(wish) || this.context.preset.writableClasses?.includes(wish) === false;
    const isOutdated = propertyNamed(nameOfClass(wish)).ofOldBytes && (inherit?.newBytes ?? !isCopy);
    return isRefused || isOutdated ? undefined : wish;
  }

  forUpload(options: CopyOptions, call: Call | undefined): Promise<CarriedHeaders> {
    return this.gather(options, this.originOf(options), false, call);
  }

  forCopy(options: CopyOptions, origin: Origin, call: Call | undefined): Promise<CarriedHeaders> {
    return this.gather(options, origin, true, call);
  }

  private async gather(
    options: CopyOptions,
    origin: Origin | undefined,
    isCopy: boolean,
    call?: Call,
  ): Promise<CarriedHeaders> {
    const mayDropTags = options.details !== undefined && this.context.preset.mayDropTags;
    const load = origin ? await this.loadOf(origin, { isCopy, mayDropTags, withoutAcl: options.withoutAcl }, call) : {};
    const storageClass = this.classFor(options, isCopy);
    if (storageClass && !(CLASS in this.fixed)) load[nameOfClass(storageClass)] = { [CLASS]: storageClass };

    let dropped: Name[] = [];
    const headersWithout = (names: Name[]): Headers => {
      const kept = CARRIED.flatMap(({ name }) => (names.includes(name) ? [] : Object.entries(load[name] ?? {})));
      const headers = { ...Object.fromEntries(kept), ...this.fixed, ...headersOfChoices(options.choices) };
      // A copy takes its source's tags by default, but Ceph drops them along with the old metadata.
      const namesTags = isCopy && (names.includes('tags') || TAGS in headers);
      return namesTags ? { ...headers, 'x-amz-tagging-directive': 'REPLACE' } : headers;
    };
    return {
      storageClass: () => headersWithout(dropped)[CLASS],
      finish: async (key, reply, last) => {
        const tags = headersWithout(dropped)[TAGS];
        if (mayDropTags && tags) await this.retag(key, versionIdOf(reply), tags, last);
      },
      send: (send) =>
        send(headersWithout(dropped)).catch(async (refusal: unknown) => {
          if (!isRejection(refusal)) throw refusal;
          for (const names of fallbacks(load)) {
            try {
              const result = await send(headersWithout(names));
              dropped = names;
              this.noteDropped(names, load, origin, refusal);
              return result;
            } catch (error) {
              if (!isRejection(error)) throw error;
            }
          }
          this.noteRefused(load, origin, refusal);
          throw refusal;
        }),
    };
  }

  private async loadOf(
    { key, values }: Origin,
    { isCopy, mayDropTags, withoutAcl }: { isCopy: boolean; mayDropTags: boolean; withoutAcl?: boolean },
    call: Call | undefined,
  ): Promise<Load> {
    const { context } = this;
    const hasTags = Number(values?.[TAG_COUNT]) > 0;
    // Amazon hides the count from those who may not read tags. It refuses them a copy, but an upload would drop the
    // tags in silence, so the first one asks.
    const mayHideTags = context.preset === AMAZON && !isDirectoryBucket(context.bucket);
    const asks = hasTags || (mayDropTags && !values) || (mayHideTags && !isCopy && !this.askedForTags);
    this.askedForTags ||= asks;
    const [acl, tags] = await Promise.all([
      withoutAcl ? {} : this.orNothing('ACL', key, this.acls.fetch(key, call)),
      asks ? this.orNothing('tags', key, fetchTags(context, key, call)) : {},
    ]);
    const found: Load = { ACL: acl, tags };
    if (values) {
      found['website redirect'] = pick(values, 'website redirect');
      const encryption = usesKms(values) ? 'KMS key' : 'managed encryption';
      if (!this.encrypts) found[encryption] = pick(values, encryption);
    }
    const load: Load = Object.fromEntries(
      Object.entries(found).filter(([, headers]) => Object.keys(headers).length > 0),
    );
    if (isCopy && (hasTags || mayHideTags)) load.tags ??= {};
    return load;
  }

  private async orNothing(name: Name, key: string, fetching: Promise<Headers>): Promise<Headers> {
    try {
      return await fetching;
    } catch (error) {
      if (isStoreError(error, 'denied', 'invalid')) warnOfLoss(this.context, name, key, error);
      // If the object has gone, the write's own condition reports it.
      else if (!isStoreError(error, 'not-found', 'unsupported')) throw error;
      return {};
    }
  }

  /** The object stands whatever happens here, and a retry of the whole call would not come this far. */
  private async retag(Key: string, VersionId: string | undefined, tags: string, call: Call | undefined): Promise<void> {
    let failure: StoreError | undefined;
    for (let tries = 0; tries < TAGGING_TRIES && failure?.retryable !== false; tries++) {
      try {
        await setTags(this.context, { Key, VersionId }, tags, call);
        return;
      } catch (error) {
        if (!isStoreError(error)) throw error;
        failure = error;
      }
    }
    if (isRejection(failure)) warnOfLoss(this.context, 'tags', Key, failure);
    else this.context.log.warn({ key: Key, tags, reason: failure?.message }, 'could not give an object its tags');
  }

  private noteDropped(names: Name[], load: Load, origin: Origin | undefined, refusal: Refusal): void {
    for (const name of names) {
      const storageClass = load[name]?.[CLASS];
      if (storageClass && names.length === 1 && refusal.kind !== 'denied') this.refusedClasses.add(storageClass);
      warnOfLoss(this.context, name, origin?.key, refusal);
    }
  }

  private noteRefused(load: Load, origin: Origin | undefined, refusal: Refusal): void {
    if (refusal.kind !== 'denied' && !refusal.mentions(/kms/i)) return;
    for (const { name, guardsAccess, rights = '' } of CARRIED as readonly Property[]) {
      if (!guardsAccess || !(name in load)) continue;
      const message = `an object is not changed or renamed unless it can keep its ${name}, which takes ${rights}`;
      this.context.warnOnce(name, message, { key: origin?.key, reason: refusal.message });
    }
  }
}
