// Tells whether two objects of one size have the same bytes, from their checksums or by reading them.
import { createHash } from 'node:crypto';
import { createDigest, type Checksum, type ChecksumAlgorithm } from '../../store/checksum.js';
import type { Call, Driver, ObjectInfo } from '../../store/driver.js';
import { shareContentId } from '../../store/versions.js';
import { planParts } from '../../transfer/part-plan.js';
import { payloadOfOrigin } from '../../transfer/payloads.js';
import { haveEqualBytes } from '../../transfer/relay.js';
import type { Span } from '../../support/ranges.js';

export interface Stored {
  driver: Driver;
  object: ObjectInfo;
  isOnDisk: boolean;
}

/** The checksum of the whole object that its store gave. An ETag may look like an MD5 and be none. */
function checksumOf({ checksum, contentId }: ObjectInfo): Checksum | undefined {
  const etag = contentId?.split(' ').find((id) => /^[\da-f]{32}$/.test(id));
  return etag ? { algorithm: 'md5', value: Buffer.from(etag, 'hex').toString('base64') } : checksum;
}

async function digestOf({ driver, object }: Stored, algorithm: ChecksumAlgorithm, [start, end]: Span, call: Call) {
  const digest = await createDigest(algorithm);
  await driver.read(object, { offset: start, length: end - start }, (chunk) => digest.update(chunk), call);
  return digest.finish();
}

/** Whether the object has the ETag that uploading the file would give it, in the parts that we and the AWS CLI use. */
async function hasMultipartEtag(file: Stored, { driver, object }: Stored, call: Call): Promise<boolean | undefined> {
  const parts = planParts(payloadOfOrigin(object), { ...driver.capabilities.multipart, partCopy: 'none' });
  if (!object.contentId?.split(' ').some((id) => id.endsWith(`-${parts.length}`))) return undefined;
  const etag = createHash('md5');
  for (const { span } of parts) etag.update(await digestOf(file, 'md5', span, call), 'base64');
  return shareContentId(`${etag.digest('hex')}-${parts.length}`, object.contentId);
}

/** What the two listings show. Undefined if they have no checksums of one kind. */
export function checksumsAgree(a: ObjectInfo, b: ObjectInfo): boolean | undefined {
  if (a.size === 0 || shareContentId(a.contentId, b.contentId)) return true;
  const one = checksumOf(a);
  const other = one && checksumOf(b);
  return one && one.algorithm === other?.algorithm ? one.value === other.value : undefined;
}

/** Like `checksumsAgree`, and reads what is on a disk. It makes no request. */
export async function agreeLocally(a: Stored, b: Stored, call: Call): Promise<boolean | undefined> {
  const listed = checksumsAgree(a.object, b.object);
  if (listed !== undefined || !(a.isOnDisk || b.isOnDisk)) return listed;
  if (a.isOnDisk && b.isOnDisk) return agreeInFull(a, b, call);
  const [file, other] = a.isOnDisk ? [a, b] : [b, a];
  const checksum = checksumOf(other.object);
  if (!checksum) return hasMultipartEtag(file, other, call);
  return checksum.value === (await digestOf(file, checksum.algorithm, [0, file.object.size], call));
}

export function agreeInFull(a: Stored, b: Stored, call: Call): Promise<boolean> {
  return haveEqualBytes([a.driver, a.object], [b.driver, b.object], call);
}
