// Links to files, and `store.uploads`.
import { HEADERS, statOf, type ObjectStat } from '../objects/details.js';
import { confirmUpload, decodeTicket, planUpload, type UploadPlan } from '../objects/linked-uploads.js';
import { needsSignature, plainLink, signedLink } from '../objects/links.js';
import type { Call, LinkedWrite, SignedLink } from '../store/driver.js';
import { requireExpected, StoreError } from '../store/errors.js';
import { known, presenceOf } from '../store/outcome.js';
import { callOf, requireCount } from './calls.js';
import { cleanKey, writeOptionsOf } from './choices.js';
import { millisecondsOf, withDefaults } from './defaults.js';
import { checked } from './options.js';
import type { Scope } from './scope.js';
import type { CallOptions, Link, LinkOptions, PrepareOptions, UrlOptions } from './types.js';
import { warnOnce } from './warnings.js';

const HOUR = 3600;
/** A shorter `expires` was most likely meant in seconds. */
const SUSPECT_BELOW = 60_000;

export interface UploadCalls {
  /** Says how someone else is to send a file. It replaces none unless `overwrite` or `ifMatch` is given. */
  prepare(key: string, options?: PrepareOptions): Promise<UploadPlan>;
  /** Completes the upload once its bytes are sent, and checks that they are there. It may be called again. */
  confirm(ticket: string, options?: CallOptions): Promise<ObjectStat>;
  /** Drops the parts that were sent, which are billed until then. */
  abort(ticket: string, options?: CallOptions): Promise<void>;
}

function secondsOf({ shared }: Scope, { expires, expiresIn }: Pick<LinkOptions, 'expires' | 'expiresIn'>): number {
  if (expires === undefined) return expiresIn ?? shared.defaults.expiresIn ?? HOUR;
  if (expiresIn !== undefined) throw new StoreError('invalid', 'give expires or expiresIn, not both');
  if (typeof expires === 'number' && expires < SUSPECT_BELOW) {
    warnOnce('expires is in milliseconds, so this link lasts less than a minute: expiresIn takes seconds');
  }
  return Math.round(millisecondsOf('expires', expires) / 1000);
}

/** Undefined if the link is to say no more than a content type, which every driver can sign. */
async function linkedWriteOf(
  scope: Scope,
  key: string,
  options: LinkOptions,
  call: Call,
): Promise<LinkedWrite | undefined> {
  const { size, contentType, metadata } = options;
  const { details, expect, choices } = writeOptionsOf(
    scope,
    key,
    withDefaults(scope.shared.defaults, { ...options, expires: undefined }),
  );
  const headers = { ...details.headers, contentType };
  const hasHeaders = HEADERS.some((name) => name !== 'contentType' && headers[name] !== undefined);
  const hasMetadata = metadata !== undefined || Object.keys(details.metadata).length > 0;
  if (expect === undefined && size === undefined && !choices && !hasHeaders && !hasMetadata) return undefined;
  if (expect !== undefined) requireExpected(key, expect, known(await presenceOf(scope.driver, key, call))?.version);
  return { details: { ...details, headers }, expect, choices, size };
}

export async function signedUrl(scope: Scope, key: string, options: LinkOptions): Promise<Link> {
  const [seconds, call] = [secondsOf(scope, options), callOf(options)];
  const expires = new Date(Date.now() + seconds * 1000);
  await scope.admit(options.upload ? 'write' : 'read', key);
  const write = options.upload ? await linkedWriteOf(scope, key, options, call) : undefined;
  const { url, headers, member } = await signedLink(scope.driver, key, { ...options, seconds, write }, call);
  return { url, headers, expires, ...(member !== undefined && { member }) };
}

export async function url(scope: Scope, key: string, options: UrlOptions): Promise<string> {
  const { driver, shared, store } = scope;
  const byDefault = shared.defaults.visibility === 'public' && !store.policy.options().public?.length;
  const isPublic = options.visibility ? options.visibility === 'public' : byDefault || driver.guard?.isPublic(key);
  if (!isPublic || needsSignature(options)) return (await signedUrl(scope, key, { ...options, upload: false })).url;
  await scope.admit('read', key);
  return plainLink(driver, key);
}

export function uploadCalls(scope: Scope): UploadCalls {
  const { driver } = scope;
  return {
    async prepare(named, given = {}) {
      const { size, single, partSize, overwrite, ifMatch, origin } = checked('uploads.prepare', given);
      const options = withDefaults(scope.shared.defaults, { ...given, noClobber: !overwrite && ifMatch === undefined });
      const key = cleanKey(named, options);
      if (size !== undefined && size !== 0) requireCount('size', size);
      if (partSize !== undefined) requireCount('partSize', partSize);
      await scope.admit('write', key);
      async function objection(link: SignedLink): Promise<string | undefined> {
        if (options.transform) return "the store's transform must see the bytes";
        return origin === undefined ? undefined : (await import('./cors.js')).corsObjection(link, origin);
      }
      const seconds = secondsOf(scope, { expiresIn: given.expiresIn });
      const settings = { ...writeOptionsOf(scope, key, options), size, single, partSize, seconds, objection };
      return planUpload(driver, key, settings, callOf(given));
    },

    async confirm(encoded, options) {
      const ticket = decodeTicket(encoded);
      await scope.admit('write', ticket.key);
      const object = await confirmUpload(driver, ticket, callOf(options));
      scope.announce('stored', ticket.key);
      return statOf(object);
    },

    async abort(encoded, options) {
      const { key, multipart } = decodeTicket(encoded);
      await scope.admit('write', key);
      if (multipart) await driver.abortUpload({ key, id: multipart.id }, callOf(options));
    },
  };
}
