// An upload is prepared, sent to the bucket or through the server, and confirmed.
import {
  generateKey,
  isStoreError,
  type KeySettings,
  type ObjectStat,
  type ObjectStore,
  type UploadPlan as StorePlan,
} from '../index.js';
import { ifFound } from '../store/errors.js';
import { newToken, TOKEN_NAME } from '../store/formats/write-token.js';
import { nameOf } from '../store/keys.js';
import { ignore } from '../support/promises.js';
import type { Entry, UploadPlan, UploadRequest } from '../web/client/types.js';
import { requireNoNamesake } from './changes.js';
import { entryFor, entryOf, recordFor } from './entries.js';
import { alreadyExists, HttpError, unlessExists } from './errors.js';
import { bodyOf } from './route.js';
import type { Caller, Service, UploadTicket, WriteGrant } from './service.js';

/** An upload that began before its link expired may take this much longer, in milliseconds. */
const TIME_TO_CONFIRM = 24 * 3600 * 1000;

type Wanted = Omit<UploadRequest, 'size'> & { size?: number; expiresIn: number };

type Sending = Pick<UploadPlan, 'parts' | 'member'> & Pick<UploadTicket, 'direct' | 'token'>;

function pathOf(path: string | undefined, settings: KeySettings): string {
  if (path !== undefined && settings.prefix !== undefined)
    throw new HttpError('invalid', 'Give path or folder, not both');
  return path ?? generateKey(settings);
}

function toBucket(plan: Exclude<StorePlan, { type: 'proxy' }>, size = 0): Sending {
  const parts = plan.type === 'parts' ? plan.parts : [{ url: plan.url, headers: plan.headers, start: 0, size }];
  return { parts, member: plan.member, direct: plan.ticket };
}

function toServer(caller: Caller, grant: WriteGrant, expires: Date): Sending {
  const token = newToken();
  const options = { ...grant.options, metadata: { ...grant.options.metadata, [TOKEN_NAME]: token } };
  const url = caller.urlFor(caller.service.writes.seal({ ...grant, options }, expires));
  return { parts: [{ url, headers: {}, start: 0, size: grant.size ?? 0 }], token };
}

/** With `single`, the plan has one part. */
export async function prepare(caller: Caller, wanted: Wanted, single = false): Promise<UploadPlan> {
  const { store, service, records, prefix, owner, request } = caller;
  const { path: given, folder, name, size, overwrite, direct, expiresIn: asked, ...options } = wanted;
  const named = pathOf(given, { prefix: folder, name, contentType: options.contentType });
  const noClobber = !overwrite && options.ifMatch === undefined;
  const expiresIn = records ? Math.min(asked, service.pendingFor) : asked;
  await store.authorize('write', named);
  if (given !== undefined) await requireNoNamesake(caller, named);

  // The store checks an upload that is to pass through too. A single link that goes unused leaves nothing behind.
  const mayLink = direct !== false && service.options.direct !== false;
  const how = mayLink ? { single, origin: request.headers.get('origin') ?? undefined } : { single: true };
  const planWith = (overwrite?: boolean) =>
    store.uploads.prepare(named, { ...options, ...how, size, overwrite, expiresIn });
  let plan = await unlessExists(named, noClobber, planWith(overwrite));
  // Not every store can make one link refuse to replace. Under a generated key, it could replace only its own upload.
  if (plan.type === 'proxy' && mayLink && single && given === undefined) plan = await planWith(true);
  const path = plan.key;
  const expires = new Date(Date.now() + expiresIn * 1000);
  const { parts, member, ...proof } =
    plan.type !== 'proxy' && mayLink
      ? toBucket(plan, size)
      : toServer(caller, { ...caller.grant(path), size, options: { ...options, noClobber } }, expires);

  service.sweepSometimes();
  const file = {
    key: caller.keyOf(path),
    name: name ?? nameOf(path),
    owner,
    size: size ?? 0,
    contentType: options.contentType,
  };
  const record = await records?.prepared(file, !noClobber, {
    prefix,
    ticket: proof.direct,
    generated: given === undefined,
  });
  const ticket = { prefix, path, owner, noClobber, recordId: record?.id, ...proof };
  return {
    path,
    ticket: service.uploads.seal(ticket, new Date(expires.getTime() + TIME_TO_CONFIRM)),
    direct: proof.direct !== undefined,
    expires: expires.toISOString(),
    member,
    parts,
    record: record && recordFor(caller, record),
  };
}

function wrongSize(size: number, expected: number): HttpError {
  return new HttpError(size > expected ? 'too-large' : 'invalid', `The upload must have ${expected} bytes`);
}

/** Fails before its end if the length is wrong, so that nothing is stored. */
async function* exactly(expected: number | undefined, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (expected !== undefined && size > expected) throw wrongSize(size, expected);
    yield chunk;
  }
  if (expected !== undefined && size < expected) throw wrongSize(size, expected);
}

export async function receive(service: Service, grant: WriteGrant, request: Request): Promise<Entry> {
  const { path, size, options } = grant;
  const length = request.headers.get('content-length');
  const declared = length === null ? size : Number(length);
  if (size !== undefined && declared !== size) throw wrongSize(declared ?? 0, size);
  const put = service.storeFor(grant).put(path, exactly(declared, bodyOf(request)), options);
  return entryOf(await unlessExists(path, options.noClobber ?? false, put));
}

async function ownTicket(caller: Caller, sealed: string): Promise<UploadTicket> {
  const ticket = caller.service.uploads.open(sealed);
  if (ticket.prefix !== caller.prefix || ticket.owner !== caller.owner) {
    throw new HttpError('denied', 'The upload was prepared by someone else');
  }
  await caller.store.authorize('write', ticket.path);
  return ticket;
}

async function received(store: ObjectStore, { path, token, noClobber }: UploadTicket): Promise<ObjectStat> {
  const stat = await ifFound(store.stat(path));
  if (stat && stat.metadata?.[TOKEN_NAME] === token) return stat;
  throw stat && noClobber ? alreadyExists(path) : new HttpError('not-found', `The upload of "${path}" has not arrived`);
}

export async function confirm(caller: Caller, sealed: string): Promise<Entry> {
  const { store, records } = caller;
  const ticket = await ownTicket(caller, sealed);
  const { path, direct, noClobber, recordId } = ticket;
  const known = recordId === undefined ? undefined : await records?.get(recordId);
  if (known?.status === 'deleted')
    throw new HttpError('not-found', 'The upload was aborted or swept, or its file deleted');
  const arriving = direct ? unlessExists(path, noClobber, store.uploads.confirm(direct)) : received(store, ticket);
  const stat = await arriving.catch(async (error: unknown) => {
    // Another writer has won, so the parts are of no use.
    const hasLost = error instanceof HttpError ? error.code === 'exists' : isStoreError(error, 'precondition');
    if (hasLost) await abort(caller, sealed).catch(ignore);
    throw error;
  });
  const key = caller.keyOf(path);
  if (!records || !known) {
    await caller.notify('onConfirm', { key });
    return entryOf(stat);
  }
  const record = await records.confirmed(known, stat);
  if (record) await caller.notify('onConfirm', { key, record });
  return entryFor(caller, stat, record ?? (await records.get(known.id)));
}

export async function abort(caller: Caller, sealed: string): Promise<void> {
  const { direct, recordId } = await ownTicket(caller, sealed);
  if (direct) await caller.store.uploads.abort(direct);
  const record = recordId === undefined ? undefined : await caller.records?.get(recordId);
  if (record?.status === 'pending') await caller.records?.deleted(record);
}
