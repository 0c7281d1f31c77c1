// The copy phase of a move. It verifies that the copy is complete and is not the source itself; the caller deletes.
import fs from 'node:fs/promises';
import { basename } from 'node:path';
import type { PlainFiles } from '../../drivers/local/plain-files.js';
import type { Call, DescribedObject, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { isStoreError, requireExpected, StoreError } from '../../store/errors.js';
import { newToken, TOKEN_NAME } from '../../store/formats/write-token.js';
import { isDirectoryKey } from '../../store/keys.js';
import { known, presenceOf } from '../../store/outcome.js';
import { ignore } from '../../support/promises.js';
import { mayBeSameObject, requireProof, type WriteMark } from '../../transfer/proof.js';
import { detailsFor } from '../details.js';
import { aliasesIn, diskOf, type Endpoint, type Ends } from '../location.js';
import type { Transfers } from '../transfers.js';
import { metadataToKeep, restoreOnDisk, sameObject, type PreservedCopy } from './archive.js';
import { attributesOf } from './attributes.js';
import { copyToStore, described, putMarker, requireEmptyMarker, type WriteSettings } from './object.js';

export type ProvenCopy = PreservedCopy & { copy: ObjectInfo };

/** The object at the destination before the move: null if there is none, undefined if HEAD is denied. */
type Replaced = DescribedObject | null | undefined;

const FUSE_SUPER_MAGIC = 0x65735546;

async function headDestination({ store, key }: Endpoint, call: Call): Promise<Replaced> {
  const presence = await presenceOf(store.driver, key, call);
  if (presence.kind === 'unknown' && isStoreError(presence.error, 'denied')) return undefined;
  return known(presence) ?? null;
}

/**
 * Whether a local end may be a FUSE mount of the other end. Versions and write marks cannot be compared through one.
 */
async function mayBeThroughMount({ from, object, to }: Ends, replaced: DescribedObject, call: Call): Promise<boolean> {
  if (replaced.size !== object.size || basename(from.key) !== basename(to.key)) return false;
  const paths = [from, to].flatMap((end) => diskOf(end)?.pathOf(end.key) ?? []);
  const systems = await Promise.all(paths.map((path) => fs.statfs(path).catch(ignore)));
  if (!systems.some((system) => system?.type === FUSE_SUPER_MAGIC)) return false;
  const [one, other] = await Promise.all(paths.map((path) => fs.stat(path).catch(ignore)));
  if (one?.dev === other?.dev) return false;
  if (!isDirectoryKey(from.key)) return true;
  // A non-empty directory is safe: each entry is checked, and the directory is kept if one is refused.
  const { objects, prefixes, cursor } = await from.store.driver.list({ prefix: from.key, limit: 2 }, call);
  return cursor === undefined && objects.length + prefixes.length < 2;
}

/** Refuses an impossible or forbidden move before anything is written. */
async function requireMovable(ends: Ends, { expect }: WriteSettings, call: Call): Promise<Replaced> {
  const { from, object, to } = ends;
  if (aliasesIn(from.store, to.store, to.key).includes(from.key)) throw sameObject();
  from.store.driver.guard?.check('delete', from.key);
  const replaced = await headDestination(to, call);
  if (replaced !== undefined && !isDirectoryKey(to.key)) requireExpected(to.key, expect, replaced?.version);
  if (replaced !== null) to.store.driver.guard?.check('delete', to.key);
  if (!replaced) return replaced;

  // A local file's version includes its inode, so equal versions mean the same file.
  if ((diskOf(from) ?? diskOf(to)) && mayBeSameObject(object, replaced.version)) throw sameObject();
  if (await mayBeThroughMount(ends, replaced, call)) {
    throw new StoreError('invalid', 'the destination may be the same file, seen through a mount, so both are left');
  }
  return replaced;
}

export class Move {
  constructor(
    private readonly transfers: Transfers,
    private readonly ends: Ends,
    private readonly settings: WriteSettings,
    private readonly call: Call,
    private readonly onBytes?: (bytes: number) => void,
  ) {}

  /** Resolves only if the source may be deleted. */
  async copy(): Promise<ProvenCopy> {
    const { ends, call } = this;
    const { from, object, to } = ends;
    requireEmptyMarker(object);
    const [replaced, source] = await Promise.all([
      requireMovable(ends, this.settings, call),
      described(from.store.driver, object, call),
    ]);
    const version = replaced && replaced.version;
    const needsMark = !to.files && mayBeSameObject(object, version);
    const mark = needsMark ? { name: TOKEN_NAME, value: newToken() } : undefined;
    const made: ProvenCopy & { size?: number } = to.files
      ? await this.toDisk(to.files, source)
      : { copy: await this.toStore(source, replaced, mark) };
    const { copy, size } = made;
    await requireProof(
      { store: from.store.driver, source: object, copy, size, origin: 'reply', mark, replaced: version },
      call,
    );
    return made;
  }

  private async toDisk(files: PlainFiles, source: DescribedObject): Promise<ProvenCopy & { size?: number }> {
    const { transfers, ends, call } = this;
    const file = {
      expect: this.settings.expect,
      attributes: await attributesOf(ends.from, source.details),
      durable: true,
    };
    return restoreOnDisk(transfers, { ...ends, object: source }, files, file, call, this.onBytes);
  }

  private async toStore(object: DescribedObject, replaced: Replaced, mark: WriteMark | undefined): Promise<ObjectInfo> {
    const { transfers, ends, settings, call } = this;
    const [{ to }, source] = [ends, object.details];
    const metadata = await metadataToKeep(ends, source);
    const marked = (details: ObjectDetails) =>
      mark ? { ...details, metadata: { ...details.metadata, [mark.name]: mark.value } } : details;

    if (!isDirectoryKey(object.key)) {
      const details = marked(detailsFor(to.key, settings, { ...source, metadata }));
      // The destination may be the source itself, so do not overwrite a newer write with these bytes.
      const expect = mark && replaced ? replaced.version : settings.expect;
      return copyToStore(transfers, { ...ends, object }, { details, expect }, call, this.onBytes);
    }
    // An existing directory keeps its own attributes.
    if (replaced && !mark) return replaced;
    if (replaced) return to.store.driver.put(to.key, [], { details: marked(replaced.details), preserved: true }, call);
    const written = await putMarker(to, marked(detailsFor(to.key, {}, { ...source, metadata })), call);
    return written ?? this.markerMadeMeanwhile(mark);
  }

  /** On a store with real directories, copying an entry may have created the directory concurrently. */
  private async markerMadeMeanwhile(mark: WriteMark | undefined): Promise<ObjectInfo> {
    const found = mark ? undefined : await headDestination(this.ends.to, this.call);
    if (found) return found;
    throw new StoreError('invalid', 'the directory at its new name cannot be told apart from it');
  }
}
