import { createInterface } from 'node:readline';
import type { Values } from '../../config/table.js';
import { bucketExists, clearStore, createBucket, deleteBucket, listBuckets } from '../../objects/buckets.js';
import type { Location } from '../../objects/location.js';
import { UserError } from '../../support/user-error.js';
import type { Intent } from './locator.js';
import type { CONFIRM_OPTIONS } from './options.js';
import { withReport } from './progress.js';
import type { Session } from './session.js';

interface Operands {
  bucket: string;
}
type Options = Values<typeof CONFIRM_OPTIONS>;

/** A placeholder: a driver needs a bucket name, although the call that lists buckets does not use it. */
const ANY_BUCKET = 'bucketmount';

async function locate(session: Session, typed: string, intent?: Intent): Promise<Location & { bucket: string }> {
  const at = await session.locator.locateBucket(typed, intent);
  if (at.key !== '') throw new UserError(`${at.show(at.key)} is a path in a bucket. Name the bucket alone`);
  return { ...at, bucket: at.show('').replace(/\/$/, '') };
}

async function confirm({ call }: Session, question: string, { yes }: Options): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new UserError(`${question} There is no terminal to ask on: give --yes`);
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin, terminal: false, signal: call.signal });
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (!/^y(es)?$/i.test(String(answer.value).trim())) throw new UserError('Nothing was removed');
}

export async function list(session: Session, { store }: { store: string }): Promise<void> {
  const at = await session.locator.locateStore(store.replace(/(?<=^\w+:\/\/)(?=\?|$)/, ANY_BUCKET));
  for (const name of await listBuckets(at.store.driver, session.call)) session.print({ name }, name);
}

export async function create(session: Session, operands: Operands): Promise<void> {
  const { store, bucket } = await locate(session, operands.bucket);
  await createBucket(store.driver, session.call);
  session.print({ action: 'created', bucket }, `Created ${bucket}`);
}

export async function exists(session: Session, operands: Operands): Promise<void> {
  session.failureCode = 2;
  const { store, bucket } = await locate(session, operands.bucket);
  const found = await bucketExists(store.driver, session.call);
  session.print({ bucket, exists: found }, `${bucket} ${found ? 'exists' : 'does not exist'}`);
  if (!found) session.exitCode = 1;
}

export async function clear(session: Session, operands: Operands, options: Options): Promise<void> {
  const at = await locate(session, operands.bucket, 'remove');
  await confirm(session, `Remove every version of every object in ${at.store.label}, for good?`, options);
  await withReport(session, {}, (report) => clearStore(at, report, session.call));
}

export async function remove(session: Session, operands: Operands, options: Options): Promise<void> {
  const { store, bucket } = await locate(session, operands.bucket);
  await confirm(session, `Delete the bucket ${store.label}?`, options);
  await deleteBucket(store.driver, session.call);
  session.print({ action: 'deleted', bucket }, `Deleted ${bucket}`);
}
