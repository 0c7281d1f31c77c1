// `--follow-symlinks` for a store: shows each link that a mount recorded as the file that it leads to.
import { posix } from 'node:path';
import type { Call, DescribedObject, Driver, ObjectInfo } from '../../store/driver.js';
import { ifFound, StoreError } from '../../store/errors.js';
import { S_IFLNK } from '../../store/formats/mode.js';
import { decodeAttributes } from '../../store/formats/posix-metadata.js';
import { directoryOf, hasPathTricks, isDirectoryKey } from '../../store/keys.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { mapConcurrently } from '../../support/concurrency.js';
import type { Location } from '../location.js';
import { linkTargetOf, PATH_MAX } from './archive.js';

/** Linux's own limit for ELOOP. */
const MAX_LINKS = 40;
const PARALLEL_HEADS = 64;
const LEADS_NOWHERE = 'it is a symbolic link that leads to no file of its store';

const isLink = ({ key, details }: DescribedObject) =>
  decodeAttributes(details.metadata, isDirectoryKey(key)).type === S_IFLNK;

async function resolve(driver: Driver, link: DescribedObject, call?: Call): Promise<DescribedObject | undefined> {
  let object: DescribedObject | undefined = link;
  for (let followed = 0; object && isLink(object); followed++) {
    const target = String(await linkTargetOf(driver, object, call));
    const key: string = posix.join(directoryOf(object.key), target);
    if (followed === MAX_LINKS || target.startsWith('/') || hasPathTricks(key) || isDirectoryKey(key)) return undefined;
    object = await ifFound(driver.head(key, call));
  }
  return object;
}

/** A disk follows links by itself, if it was opened to. */
export function withLinksFollowed(at: Location): Location {
  if (at.files) return at;
  const inner = at.store.driver;
  const links = new Map<string, { version: string; target: string }>();
  const passedOver = new Map<string, string>();

  async function follow(object: DescribedObject, call?: Call): Promise<DescribedObject | undefined> {
    if (!isLink(object)) return object;
    const { key, version } = object;
    const file = await resolve(inner, object, call);
    if (file) links.set(key, { version, target: file.key });
    else passedOver.set(key, LEADS_NOWHERE);
    return file && { ...file, key };
  }

  async function followListed(object: ObjectInfo, call?: Call): Promise<ObjectInfo[]> {
    const { key, size, details } = object;
    if (size >= PATH_MAX || isDirectoryKey(key)) return [object];
    const described = details ? { ...object, details } : await ifFound(inner.head(key, call));
    const file = described && (await follow(described, call));
    return file ? [file] : [];
  }

  const driver: Driver = {
    ...forwardTo(inner),
    async head(key, call) {
      const file = await follow(await inner.head(key, call), call);
      if (!file) throw new StoreError('unsupported', LEADS_NOWHERE);
      return file;
    },
    async list(request, call) {
      const page = await inner.list(request, call);
      const objects = await mapConcurrently(page.objects, PARALLEL_HEADS, (object) => followListed(object, call));
      return { ...page, objects: objects.flat() };
    },
    read: (object, ...rest) => inner.read({ ...object, key: links.get(object.key)?.target ?? object.key }, ...rest),
    delete: (deletions, call) =>
      inner.delete(
        deletions.map((deletion) => ({ ...deletion, version: links.get(deletion.key)?.version ?? deletion.version })),
        call,
      ),
  };
  return { ...at, store: { ...at.store, driver }, passedOver };
}
