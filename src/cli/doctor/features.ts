// What `doctor --write` tries: each thing that a mount asks of a store, with the result read back.
import type { Capabilities, Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { examineConditions } from './conditions.js';
import { failed, ok, skipped, warning, type Examination, type Verdict } from './finding.js';
import { PLAIN, readBytes, Scratch } from './scratch.js';

const TEXT = 'Written by bucketmount doctor, and safe to delete.\n';
const MODE = '33188';

const allow = (what: string) => `Allow these credentials to ${what}`;
const wrongBytes = (what: string) =>
  failed(`${what} has the wrong bytes`, 'Do not mount this store. If a proxy or a cache is in front, go round it');

/** Follows the cursor, since a page may be empty. */
async function listAll(driver: Driver, prefix: string): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  let cursor: string | undefined;
  do {
    const page = await driver.list({ prefix, cursor });
    objects.push(...page.objects);
    ({ cursor } = page);
  } while (cursor);
  return objects;
}

async function examineWrite(scratch: Scratch): Promise<Verdict> {
  const written = await scratch.put(TEXT);
  const range = String(await readBytes(scratch.driver, written, 11, 11));
  return range === TEXT.slice(11, 22) ? ok('An object was written, and a range of it read') : wrongBytes('A range');
}

async function examineListing(scratch: Scratch): Promise<Verdict> {
  const { key } = await scratch.put(TEXT);
  const objects = await listAll(scratch.driver, key);
  if (objects.some((object) => object.key === key)) return ok('A new object is listed at once');
  return warning('A new object is not listed at once', 'Expect other mounts to see new files late');
}

async function examineMetadata(scratch: Scratch): Promise<Verdict> {
  const { key } = await scratch.put(TEXT, { details: { headers: {}, metadata: { mode: MODE } } });
  if ((await scratch.driver.head(key)).details.metadata.mode === MODE) return ok('Modes, owners and times are kept');
  return warning('The store drops metadata, and with it modes, times and symlinks', 'Mount with --attributes never');
}

async function examineCopy(scratch: Scratch): Promise<Verdict> {
  const { key } = await scratch.driver.copy(await scratch.put(TEXT), scratch.newKey(), {});
  return (await scratch.text(key)) === TEXT ? ok('The store copies, as a rename needs') : wrongBytes('A copy');
}

async function examineMultipart(scratch: Scratch): Promise<Verdict> {
  const { driver } = scratch;
  const upload = await scratch.beginUpload();
  await driver.completeUpload(upload, [await driver.putPart(upload, 1, [Buffer.from(TEXT)])], PLAIN);
  return (await scratch.text(upload.key)) === TEXT ? ok('Large files can go in parts') : wrongBytes('An upload');
}

async function examinePartCopy(scratch: Scratch): Promise<Verdict> {
  const { driver } = scratch;
  const lacking = ok('Not offered, so an edit of a large file sends all of it again');
  if (driver.capabilities.multipart.partCopy === 'none') return lacking;
  const [source, upload] = [await scratch.put(TEXT), await scratch.beginUpload()];
  try {
    const part = await driver.copyPart(upload, 1, source, { offset: 0, length: source.size });
    await driver.completeUpload(upload, [part], PLAIN);
  } catch (error) {
    if (isStoreError(error, 'unsupported')) return lacking;
    throw error;
  }
  return (await scratch.text(upload.key)) === TEXT ? ok('An upload can reuse stored bytes') : wrongBytes('A part');
}

export function judgeChecksums({ verifiesUploads }: Capabilities): Verdict {
  if (verifiesUploads)
    return { ...ok('Each upload carries a checksum for the store to verify'), uploadChecksums: true };
  const verdict =
    verifiesUploads === undefined
      ? skipped('Uploads to this kind of store carry no checksum')
      : warning(
          'The store verifies no checksum of an upload, so bytes that change on the way would be stored',
          'Leave out --checksums off if the store takes checksums, and reach it over HTTPS',
        );
  return { ...verdict, uploadChecksums: false };
}

const PROBES: [check: string, remedy: string, examine: (scratch: Scratch) => Promise<Verdict>][] = [
  ['listing', allow('list objects'), examineListing],
  ['metadata', allow('write and read objects with metadata'), examineMetadata],
  ['copy', `${allow('copy objects')}, or renames will fail`, examineCopy],
  ['multipart', `${allow('make multipart uploads')}, or large files will fail`, examineMultipart],
  ['part-copy', allow('copy parts of objects'), examinePartCopy],
  ['conditions', 'Put the other failures right first', examineConditions],
];

/** `driver` must pass conditions on unchanged, with no wrapper that emulates those that the store ignores. */
export async function examineFeatures(store: Examination, driver: Driver): Promise<void> {
  const scratch = new Scratch(driver);
  const remedy = `${allow('write and read objects')}, or mount with --read-only`;
  if (await store.run('write', remedy, () => examineWrite(scratch))) {
    for (const [check, remedy, examine] of PROBES) await store.run(check, remedy, () => examine(scratch));
    // After the writes, from which a driver learns that its store refuses checksums.
    store.note('checksums', judgeChecksums(driver.capabilities));
  }
  await store.run('delete', `${allow('delete objects and abort uploads')}. Remove any ${scratch.prefix}*`, async () => {
    await scratch.clear();
    const objects = await listAll(driver, scratch.prefix);
    if (objects.length > 0) throw new Error('Deleted objects are still listed');
    return ok('Nothing that was written is left');
  });
}
