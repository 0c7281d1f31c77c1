// Copies that keep attributes and symbolic links: on a disk as they are, and in a store as a mount records them.
import { lstatSync, statSync } from 'node:fs';
import type { FileSettings, PlainFiles } from '../../drivers/local/plain-files.js';
import type { Call, DescribedObject, Driver, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { S_IFLNK } from '../../store/formats/mode.js';
import { inlineLinkTarget, nanosecondsOf } from '../../store/formats/posix-metadata.js';
import { isDirectoryKey } from '../../store/keys.js';
import { readInto } from '../../transfer/payloads.js';
import { diskOf, type Ends } from '../location.js';
import type { Transfers } from '../transfers.js';
import { attributesOf, forCopy, metadataFor, requireDiskType, type Attributes } from './attributes.js';
import { checkTarget, copyObject, described, requireEmptyMarker, type WriteSettings } from './object.js';

export interface PreservedCopy {
  /** Undefined for a directory that already existed. */
  copy?: ObjectInfo;
  /** Applies a local directory's attributes. Call it after its entries are written, and before deleting the source. */
  finish?: () => Promise<void>;
}

export const PATH_MAX = 4096;

export const sameObject = () => new StoreError('invalid', 'the source and the destination are the same');

export async function linkTargetOf(driver: Driver, link: DescribedObject, call?: Call): Promise<Buffer> {
  const inline = inlineLinkTarget(link.details.metadata);
  if (inline !== undefined) return Buffer.from(inline);
  if (link.size === 0 || link.size >= PATH_MAX) throw new StoreError('invalid', 'it is a link with no valid target');
  const target = Buffer.alloc(link.size);
  await readInto(driver, link, { offset: 0, length: link.size }, [target], call);
  return target;
}

/** Such a link would replace the file that it leads to. */
function leadsTo(link: string, path: string): boolean {
  try {
    const [target, file] = [statSync(link), lstatSync(path)];
    return target.dev === file.dev && target.ino === file.ino;
  } catch {
    return false;
  }
}

/** The object's metadata, with the attributes of its file if it leaves a disk. */
export async function metadataToKeep({ from, to }: Ends, details: ObjectDetails): Promise<ObjectDetails['metadata']> {
  const leavesDisk = diskOf(from) !== undefined && from.store !== to.store;
  return { ...(leavesDisk && metadataFor(await attributesOf(from, details))), ...details.metadata };
}

/** Writes a file, a directory or a link. `size` is set if the copy's differs from the object's, as a link's may. */
export async function restoreOnDisk(
  transfers: Transfers,
  { from, object, to }: Ends & { object: DescribedObject },
  files: PlainFiles,
  settings: FileSettings & { attributes: Attributes },
  call: Call,
  onBytes?: (bytes: number) => void,
): Promise<PreservedCopy & { copy: ObjectInfo; size?: number }> {
  const { driver } = from.store;
  const attributes = { ...settings.attributes, mtime: settings.attributes.mtime ?? nanosecondsOf(object.modified) };
  requireDiskType(attributes);
  if (isDirectoryKey(object.key)) {
    const copy = await files.makeDirectory(to.key, attributes.permissions);
    return { copy, finish: () => files.finishDirectory(to.key, attributes) };
  }
  const file = { ...settings, attributes, replacesLink: true };
  if (attributes.type === S_IFLNK) {
    if (from.files && leadsTo(from.files.pathOf(from.key), files.pathOf(to.key))) throw sameObject();
    const target = await linkTargetOf(driver, object, call);
    return { copy: await files.link(to.key, target, file), size: target.length };
  }
  return { copy: await files.write(to.key, file, (draft) => transfers.download(driver, object, draft, call, onBytes)) };
}

/** `copyObject` for `cp -a`. */
export async function archiveObject(
  transfers: Transfers,
  ends: Ends,
  settings: WriteSettings,
  call: Call,
  onBytes?: (bytes: number) => void,
): Promise<PreservedCopy> {
  const { from, to } = ends;
  requireEmptyMarker(ends.object);
  const object = await described(from.store.driver, ends.object, call);
  if (to.files) {
    if (!isDirectoryKey(to.key)) await checkTarget(to, settings.expect, call);
    const file = { expect: settings.expect, attributes: forCopy(await attributesOf(from, object.details)) };
    return restoreOnDisk(transfers, { ...ends, object }, to.files, file, call, onBytes);
  }
  const details = { ...object.details, metadata: await metadataToKeep(ends, object.details) };
  return { copy: await copyObject(transfers, { ...ends, object: { ...object, details } }, settings, call, onBytes) };
}
