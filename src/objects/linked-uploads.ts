// An upload that someone else sends straight to the bucket, in one PUT or in parts. The ticket holds all its state, so
// any process can confirm it.
import type { Call, DescribedObject, Driver, LinkedWrite, SignedLink, WriteOptions } from '../store/driver.js';
import { ifFound, isStoreError, requireExpected, StoreError } from '../store/errors.js';
import { withEntry } from '../store/formats/details.js';
import { newToken, TOKEN_NAME } from '../store/formats/write-token.js';
import { known, presenceOf } from '../store/outcome.js';
import { mapConcurrently } from '../support/concurrency.js';
import { ignore } from '../support/promises.js';
import { piecesOf } from '../support/ranges.js';
import { MiB } from '../support/units.js';
import { signedLink } from './links.js';

const PART_SIZE = 16 * MiB;
/** Every part's link is in the plan, so a large file gets large parts. */
const MOST_PARTS = 1000;
/** S3's limit, and about Azure's. */
const LARGEST_PUT = 5000 * MiB;
const PARALLEL_LINKS = 16;

export interface PutLink {
  url: string;
  /** The PUT must carry these. */
  headers: Record<string, string>;
}

export interface UploadPart extends PutLink {
  start: number;
  size: number;
}

export interface LinkedPlan {
  key: string;
  expires: Date;
  /** On a pool, the member that takes the file. */
  member?: string;
  /** For `confirm` and `abort`. It holds no secret and is not signed. */
  ticket: string;
}

export type UploadPlan =
  | ({ type: 'single' } & LinkedPlan & PutLink)
  | ({ type: 'parts'; parts: UploadPart[] } & LinkedPlan)
  /** No link can be used, so the bytes must pass through `put`. */
  | { type: 'proxy'; key: string; reason: string };

export interface PlanSettings extends Pick<WriteOptions, 'details' | 'expect' | 'choices'> {
  /** Without it there is one link, for any length. */
  size?: number;
  seconds: number;
  /** Never plans parts. */
  single?: boolean;
  partSize?: number;
  /** Why the sender could not use such a link, if it could not. */
  objection?: (link: SignedLink) => Promise<string | undefined>;
}

export interface Ticket extends Pick<WriteOptions, 'details' | 'expect' | 'choices'> {
  key: string;
  size?: number;
  multipart?: { id: string; partSize: number };
}

const encodeTicket = (ticket: Ticket) => Buffer.from(JSON.stringify(ticket)).toString('base64url');

export function decodeTicket(encoded: string): Ticket {
  try {
    const ticket = JSON.parse(Buffer.from(encoded, 'base64url').toString()) as Ticket;
    const { key, size = 0, details, multipart } = ticket;
    const hasParts = !multipart || (typeof multipart.id === 'string' && size <= multipart.partSize * MOST_PARTS);
    if (typeof key === 'string' && Number.isSafeInteger(size) && details.metadata[TOKEN_NAME] && hasParts)
      return ticket;
  } catch {
    // Reported below.
  }
  throw new StoreError('invalid', 'the ticket is not one that prepare gave');
}

/** An empty file is one empty part. */
function partsOf(size: number, partSize: number) {
  const spans = size === 0 ? [[0, 0] as const] : [...piecesOf([0, size], partSize)];
  return spans.map(([start, end], index) => ({ number: index + 1, start, size: end - start }));
}

function partSizeFor(driver: Driver, { size = 0, partSize = PART_SIZE }: PlanSettings): number {
  const { minPartSize, maxPartSize, maxParts } = driver.capabilities.multipart;
  return Math.min(Math.max(partSize, minPartSize, Math.ceil(size / Math.min(maxParts, MOST_PARTS))), maxPartSize);
}

async function requireAcceptable(driver: Driver, key: string, { size = 0, expect }: PlanSettings, call: Call) {
  const { writable, maxObjectSize } = driver.capabilities;
  if (!writable) throw new StoreError('read-only', 'the store is read-only');
  if (size > maxObjectSize) throw new StoreError('object-too-large', `the store takes ${maxObjectSize} bytes at most`);
  driver.guard?.checkSize(key, size);
  if (expect !== undefined) requireExpected(key, expect, known(await presenceOf(driver, key, call))?.version);
}

async function planLinks(driver: Driver, key: string, settings: PlanSettings, call: Call): Promise<UploadPlan> {
  const { size, seconds, expect } = settings;
  // The token tells `confirm` that the object is this upload's.
  const details = withEntry(settings.details, TOKEN_NAME, newToken());
  const expires = new Date(Date.now() + seconds * 1000);
  const sign = (write: LinkedWrite) =>
    signedLink(driver, key, { seconds, upload: true, write: { ...write, keepsPolicy: true } }, call);

  const whole = await sign({ details, expect, choices: settings.choices, size });
  const { url, headers, member } = whole;
  const reason = await settings.objection?.(whole);
  if (reason) return { type: 'proxy', key, reason };
  const write = { details, expect, choices: { ...settings.choices, member } };
  const common = { key, expires, ...(member !== undefined && { member }) };
  const partSize = partSizeFor(driver, settings);
  const mayHaveParts = !settings.single && size !== undefined;
  // Where the store may ignore a link's condition, even a small file is a part: we check it as we complete the upload.
  // A pool's member would not see a file that another is given meanwhile.
  const isSafe = expect === undefined || (whole.enforcesCondition === true && !(mayHaveParts && member !== undefined));
  if (isSafe && (size ?? 0) <= (mayHaveParts ? partSize : LARGEST_PUT)) {
    return { type: 'single', ...common, url, headers, ticket: encodeTicket({ key, size, ...write }) };
  }
  if (!mayHaveParts) {
    return { type: 'proxy', key, reason: isSafe ? 'it is too large for one PUT' : 'one link might replace a file' };
  }

  const { id } = await driver.beginUpload(key, { ...write, linkedParts: true }, call);
  try {
    const parts = await mapConcurrently(partsOf(size, partSize), PARALLEL_LINKS, async ({ number, start, size }) => {
      const { url, headers } = await sign({ ...write, size, part: { id, number } });
      return { url, headers, start, size };
    });
    const ticket = encodeTicket({ key, size, ...write, multipart: { id, partSize } });
    return { type: 'parts', ...common, parts, ticket };
  } catch (error) {
    await driver.abortUpload({ key, id }).catch(ignore);
    throw error;
  }
}

export async function planUpload(driver: Driver, key: string, settings: PlanSettings, call: Call): Promise<UploadPlan> {
  await requireAcceptable(driver, key, settings, call);
  try {
    return await planLinks(driver, key, settings, call);
  } catch (error) {
    if (!isStoreError(error, 'unsupported')) throw error;
    return { type: 'proxy', key, reason: error.message };
  }
}

/** Completes the parts, if there are any, and gives the object. It may be called again. */
export async function confirmUpload(driver: Driver, ticket: Ticket, call: Call): Promise<DescribedObject> {
  const { key, size, details, expect, choices, multipart } = ticket;
  const look = () => ifFound(driver.head(key, { ...call, authoritative: true }));
  const isOurs = (object: DescribedObject) => object.details.metadata[TOKEN_NAME] === details.metadata[TOKEN_NAME];
  let found = await look();
  if (multipart && !(found && isOurs(found))) {
    const parts = partsOf(size ?? 0, multipart.partSize).map(({ number, size }) => ({ number, size, tag: '' }));
    const completion = driver.completeUpload({ key, id: multipart.id }, parts, { details, expect, choices }, call);
    const [outcome] = await Promise.allSettled([completion]);
    // A completion whose reply was lost fails against itself.
    found = await look();
    if (outcome.status === 'rejected' && !(found && isOurs(found))) throw outcome.reason;
  }
  if (!found || !isOurs(found)) {
    requireExpected(key, expect, found?.version);
    throw new StoreError('not-found', `the upload of "${key}" has not arrived`);
  }
  if (size !== undefined && found.size !== size)
    throw new StoreError('invalid', `"${key}" has ${found.size} bytes, where ${size} were due`);
  return found;
}
