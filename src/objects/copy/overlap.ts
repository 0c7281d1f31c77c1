// Detects, before a move writes anything, that its source and destination are one bucket or directory under two
// addresses. `proveCopy` catches a single object moved onto itself. This catches a directory moved into itself, and a
// composite that would delete the copy along with the source.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import type { Store } from '../../open/index.js';
import type { Call } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { directoryOf, isDirectoryKey, parentOf } from '../../store/keys.js';
import { known, presenceOf } from '../../store/outcome.js';
import { ignore } from '../../support/promises.js';
import { LOCAL, rootsOf, type Endpoint, type RootAlias } from '../location.js';

/** The part of a root that comes before its bucket. */
const SERVER = /^\w+:(?:\/\/)?(?:https?:\/\/)?[^/]*\//;

/** The ancestors of a local address, keyed by device and inode, which are the same through a bind mount. */
async function directoriesAbove(address: string): Promise<Map<string, string>> {
  const found = new Map<string, string>();
  for (let path = directoryOf(address.slice(LOCAL.length)); path !== ''; path = parentOf(path)) {
    const stats = await fs.stat(path, { bigint: true }).catch(ignore);
    if (stats) found.set(`${stats.dev}:${stats.ino}`, LOCAL + path);
  }
  return found;
}

async function sharedDirectories(source: string, destination: string): Promise<RootAlias[]> {
  const [sources, destinations] = await Promise.all([directoriesAbove(source), directoriesAbove(destination)]);
  return [...destinations].flatMap(([inode, inDestination]) => {
    const inSource = sources.get(inode) ?? inDestination;
    return inSource === inDestination ? [] : { inSource, inDestination };
  });
}

/** Writes an empty probe object through `writer`, checks whether `reader` sees it, and deletes it. */
async function isVisibleThrough(writer: Endpoint, reader: Endpoint, call: Call): Promise<boolean> {
  const { store, key } = writer;
  try {
    store.driver.guard?.check('delete', key);
    await store.driver.put(key, [], { details: { headers: {}, metadata: {} } }, call);
    try {
      await store.settle(call.signal);
      return known(await presenceOf(reader.store.driver, reader.key, call)) !== undefined;
    } finally {
      await store.driver.delete([{ key, permanent: true }]);
    }
  } catch (error) {
    // The probe is not permitted. `proveCopy` still checks each object.
    if (isStoreError(error, 'denied', 'read-only')) return false;
    throw error;
  }
}

/** Probes whether same-named buckets on two endpoints are one, but only if the move would then overlap itself. */
async function sharedBucket(from: Endpoint, fromRoot: string, to: Endpoint, toRoot: string, call: Call) {
  const [inSource, inDestination] = [SERVER.exec(fromRoot)?.[0], SERVER.exec(toRoot)?.[0]];
  if (inSource === undefined || inDestination === undefined || inSource === inDestination) return [];
  const [fromPath, toPath] = [fromRoot.slice(inSource.length), toRoot.slice(inDestination.length)];
  const [outer = '', inner = ''] = [fromPath + from.key, toPath + to.key].sort((a, b) => a.length - b.length);
  if (isDirectoryKey(from.key) ? !inner.startsWith(outer) : inner !== outer) return [];

  const probe = `${directoryOf(inner)}.bucketmount-probe-${randomBytes(8).toString('hex')}`;
  const source = { store: from.store, key: probe.slice(fromPath.length) };
  const destination = { store: to.store, key: probe.slice(toPath.length) };
  // Probe both ways for a composite: a mirror does not read from its backup, but does delete from it.
  const isShared =
    (await isVisibleThrough(destination, source, call)) ||
    (isComposite(from.store) && (await isVisibleThrough(source, destination, call)));
  return isShared ? [{ inSource, inDestination }] : [];
}

const isComposite = (store: Store) => store.roots.length > 1;

/** `from` and `to` must both be files, or both directories. */
export async function findRootAliases(from: Endpoint, to: Endpoint, call: Call): Promise<RootAlias[]> {
  const isProofEnough = !isDirectoryKey(from.key) && !isComposite(from.store) && !isComposite(to.store);
  if (isProofEnough) return [];
  const found: RootAlias[] = [];
  for (const fromRoot of rootsOf(from.store)) {
    for (const toRoot of rootsOf(to.store)) {
      const onDisk = [fromRoot, toRoot].filter((root) => root.startsWith(LOCAL)).length;
      if (onDisk === 2) found.push(...(await sharedDirectories(fromRoot + from.key, toRoot + to.key)));
      if (onDisk === 0 && from.store !== to.store)
        found.push(...(await sharedBucket(from, fromRoot, to, toRoot, call)));
    }
  }
  return found;
}
